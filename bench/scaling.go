package main

import (
	"cmp"
	"errors"
)

// mostScaling is linear growth, with a margin for noise and for the caches.
const mostScaling = 15

// A scaling is how time and peak memory grow with ten times as much of something.
type scaling struct {
	Name   string  `json:"name"`
	About  string  `json:"about"`
	Time   float64 `json:"time"`
	Memory float64 `json:"memory"`

	from  int
	setUp func(n int) (contender, work)
	// seconds is the time of the work that n multiplies.
	seconds func(n int, s sample) float64
}

func oneCall(_ int, s sample) float64     { return 1 / s.Rate }
func oneCallEach(n int, s sample) float64 { return float64(n) / s.Rate }
func serverStart(_ int, s sample) float64 { return s.serverStartup.Seconds() }

func (s *scaling) run() error {
	// The first size is the baseline, whose costs are nearly all fixed.
	sizes := [...]int{s.from / 100, s.from, s.from * 10}
	var times, memories [len(sizes)][]float64
	for range min(cmp.Or(*rounds, 3), 3) {
		for i, n := range sizes {
			c, w := s.setUp(n)
			found, err := c.sample(w, *duration*2)
			if err != nil {
				return err
			}
			times[i], memories[i] = append(times[i], s.seconds(n, found)), append(memories[i], found.peakMiB)
		}
	}
	var timeErr, memoryErr error
	s.Time, timeErr = factor(times)
	s.Memory, memoryErr = factor(memories)
	return errors.Join(timeErr, memoryErr)
}

// factor leaves out the fixed cost, which would hide growth that is worse than linear.
func factor(costs [3][]float64) (float64, error) {
	baseline, small, large := median(costs[0]), median(costs[1]), median(costs[2])
	if small <= baseline {
		return 0, errors.New("the smaller size cost no more than the baseline")
	}
	return (large - baseline) / (small - baseline), nil
}
