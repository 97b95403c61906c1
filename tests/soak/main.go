// Command soak keeps the test services of every language under mixed load while
// they restart, take signals, start children and lose their route, in a network
// namespace of its own. It fails on a wrong or missing result, on a handler that
// outlives its call, and on growing memory. `make soak` runs it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// A tally counts what a run has done.
type tally struct {
	connections, right, cut, restarts atomic.Int64
	signals, children, gaps           atomic.Int64
	memory                            growth // The largest, once the load has ended.
}

func main() {
	length := flag.Duration("time", 5*time.Minute, "how long the load lasts")
	connections := flag.Int("connections", 1000, "how many connections go straight to the servers")
	launcher := flag.String("serve", "tests/interop/serve", "the script that starts a test service")
	flag.Parse()
	if *length < shortestRun || *connections < 1 {
		fmt.Fprintf(os.Stderr, "soak: needs a connection, and at least %v to judge memory\n", shortestRun)
		os.Exit(2)
	}

	if os.Getenv(insideVariable) == "" {
		os.Exit(runInNamespace())
	}

	var done tally
	start := time.Now()
	err := soak(*launcher, *length, *connections, &done)
	summary := fmt.Sprintf("%v, %d connections, %d exchanges right, %d cut by %d restarts, %d signals handled, %d children, %d route gaps",
		time.Since(start).Round(time.Second), done.connections.Load(), done.right.Load(), done.cut.Load(), done.restarts.Load(),
		done.signals.Load(), done.children.Load(), done.gaps.Load())
	if err != nil {
		fmt.Printf("soak FAILED: %s: %q\n", summary, err)
		os.Exit(1)
	}
	fmt.Printf("soak ok: %s, most memory growth %v\n", summary, done.memory)
}

func soak(launcher string, length time.Duration, connections int, done *tally) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	if err := raiseLoopback(); err != nil {
		return err
	}
	f, err := newFleet(launcher)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	if err := f.start(ctx, connections); err != nil {
		return err
	}
	done.connections.Store(int64(connections + len(f.relays)))

	// Exchanges run under ctx, so those in flight when the time is up are still checked.
	loaded, cancel := context.WithTimeout(ctx, length)
	defer cancel()
	var workers sync.WaitGroup
	spawn := func(work func() error) {
		workers.Go(func() {
			if err := work(); err != nil {
				fail(err)
			}
		})
	}
	for _, c := range f.clients {
		spawn(func() error { return c.work(ctx, loaded.Done(), done) })
	}
	spawn(func() error { return f.restartInTurn(loaded.Done(), done) })
	spawn(func() error { return f.dropRouteInTurn(loaded.Done(), done) })
	spawn(func() error { return f.spawnInTurn(ctx, loaded.Done(), done) })
	for _, s := range f.lastingServices() {
		spawn(func() error { return s.signalUntil(ctx, loaded.Done(), done) })
	}
	spawn(func() (err error) {
		done.memory, err = watchMemory(loaded.Done(), f.lasting())
		return err
	})
	workers.Wait()
	if err := context.Cause(ctx); err != nil {
		return err
	}
	return f.awaitIdle(ctx)
}
