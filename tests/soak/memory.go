package main

import (
	"fmt"
	"os"
	"slices"
	"time"
)

const (
	shortestRun = 30 * time.Second
	mebibyte    = 1 << 20
)

// A growth compares a process's resident bytes in the middle and the last third
// of a run. The first third is for heaps and pools to warm up.
type growth struct {
	process       string
	before, after int
}

// growthOf takes medians, which ignore where a collector is in its cycle.
func growthOf(process string, samples []int) growth {
	median := func(part []int) int { return slices.Sorted(slices.Values(part))[len(part)/2] }
	third := len(samples) / 3
	return growth{process, median(samples[third : 2*third]), median(samples[2*third:])}
}

func (g growth) bytes() int { return g.after - g.before }

func (g growth) excessive() bool { return g.bytes() > g.before/10+8*mebibyte }

func (g growth) String() string {
	return fmt.Sprintf("%.1f to %.1f MiB (%s)", float64(g.before)/mebibyte, float64(g.after)/mebibyte, g.process)
}

// watchMemory samples the processes until over is closed, and returns the largest growth.
func watchMemory(over <-chan struct{}, processes map[string]int) (growth, error) {
	samples := map[string][]int{}
	for ticks := time.Tick(time.Second); ; {
		select {
		case <-over:
			return judgeMemory(samples)
		case <-ticks:
		}
		for name, pid := range processes {
			resident, err := residentBytes(pid)
			if err != nil {
				return growth{}, fmt.Errorf("memory of %s: %w", name, err)
			}
			samples[name] = append(samples[name], resident)
		}
	}
}

func judgeMemory(samples map[string][]int) (largest growth, err error) {
	for name, series := range samples {
		if len(series) < 3 {
			return largest, fmt.Errorf("too few samples of %s's memory", name)
		}
		g := growthOf(name, series)
		if g.excessive() {
			return g, fmt.Errorf("memory grew from %v", g)
		}
		if largest.process == "" || g.bytes() > largest.bytes() {
			largest = g
		}
	}
	return largest, nil
}

func residentBytes(pid int) (int, error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err != nil {
		return 0, err
	}
	var mapped, resident int
	_, err = fmt.Sscan(string(text), &mapped, &resident)
	return resident * os.Getpagesize(), err
}
