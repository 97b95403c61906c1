package main

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/core"
)

const (
	signalInterval = 25 * time.Millisecond  // For each process.
	spawnInterval  = 100 * time.Millisecond // For the fleet.
)

// goesOnAfter waits that long, and reports false if the run ends first.
func goesOnAfter(over <-chan struct{}, length time.Duration) bool {
	select {
	case <-over:
		return false
	case <-time.After(length):
		return true
	}
}

// signalUntil signals the process and its threads in turn, and fails if no handler ran.
func (s *service) signalUntil(ctx context.Context, over <-chan struct{}, done *tally) error {
	pid := s.cmd.Process.Pid
	for turn := 0; goesOnAfter(over, signalInterval); turn++ {
		threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
		if err != nil {
			return fmt.Errorf("threads of %s: %w", s.name, err)
		}
		if turn%2 == 0 || len(threads) == 0 {
			err = s.cmd.Process.Signal(syscall.SIGWINCH)
		} else if thread, _ := strconv.Atoi(threads[random(len(threads))].Name()); thread > 0 {
			_ = syscall.Tgkill(pid, thread, syscall.SIGWINCH) // The thread may have ended.
		}
		if err != nil {
			return fmt.Errorf("signalling %s: %w", s.name, err)
		}
	}
	handled, err := core.Call[int64](ctx, s.control, "test/signals", nil)
	if err := expect(handled > 0, true, err); err != nil {
		return fmt.Errorf("whether %s handled a signal: %w", s.name, err)
	}
	done.signals.Add(handled)
	return nil
}

// spawnInTurn has each lasting process run a child.
func (f *fleet) spawnInTurn(ctx context.Context, over <-chan struct{}, done *tally) error {
	services := f.lastingServices()
	for turn := 0; goesOnAfter(over, spawnInterval); turn++ {
		s, status := services[turn%len(services)], random(100)
		got, err := core.Call[int](ctx, s.control, "test/spawn", status)
		if err := expect(got, status, err); err != nil {
			return fmt.Errorf("the status of %s's child: %w", s.name, err)
		}
		done.children.Add(1)
	}
	return nil
}
