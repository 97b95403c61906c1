// Command gopeer is the benchmark's server and client in Go, for alknet and for
// grpc-go. Its arguments and output are those that every contender has: see
// the benchmark's contender.go.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"runtime/pprof"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

var payload = strings.Repeat("x", 100)

// An echo makes one call.
type echo func(ctx context.Context, text string) (string, error)

type library struct {
	serve   func() (address string, err error)
	connect func(address string) (echo, error)
	stall   func(address string, stdin *bufio.Reader) error
}

var libraries = map[string]library{
	"alknet": {serveAlknet, connectAlknet, stallAlknet},
	"grpc":   {serve: serveGRPC, connect: connectGRPC},
}

func main() {
	log.SetFlags(0)
	if err := run(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func run(args []string) error {
	usage := errors.New("usage: gopeer alknet|grpc serve | calls ADDRESS IN_FLIGHT MILLISECONDS | stall ADDRESS")
	if len(args) < 2 || libraries[args[0]].serve == nil {
		return usage
	}
	if prefix := os.Getenv("BENCH_PROFILE"); prefix != "" {
		file, err := os.Create(prefix + "." + args[0] + "." + args[1]) //nolint:gosec // The user names the file.
		if err = errors.Join(err, pprof.StartCPUProfile(file)); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}

	switch lib := libraries[args[0]]; {
	case args[1] == "serve":
		address, err := lib.serve()
		if err != nil {
			return err
		}
		fmt.Println(address)
		_, err = io.Copy(io.Discard, os.Stdin)
		return err
	case args[1] == "calls" && len(args) == 5:
		inFlight, inFlightErr := strconv.Atoi(args[3])
		duration, durationErr := time.ParseDuration(args[4] + "ms")
		call, err := lib.connect(args[2])
		if err = errors.Join(err, inFlightErr, durationErr); err != nil {
			return err
		}
		return measureCalls(call, inFlight, duration)
	case args[1] == "stall" && len(args) == 3 && lib.stall != nil:
		return lib.stall(args[2], bufio.NewReader(os.Stdin))
	}
	return usage
}

func measureCalls(call echo, inFlight int, duration time.Duration) error {
	var (
		done     atomic.Int64
		stopping atomic.Bool
		callers  sync.WaitGroup
		errs     = make([]error, inFlight)
	)
	for i := range inFlight {
		callers.Go(func() {
			for errs[i] == nil && !stopping.Load() {
				var reply string
				if reply, errs[i] = call(context.Background(), payload); errs[i] == nil && reply != payload {
					errs[i] = fmt.Errorf("wrong reply %q", reply)
				}
				done.Add(1)
			}
		})
	}
	time.Sleep(duration / 4)
	before, start := done.Load(), time.Now()
	time.Sleep(duration)
	rate := float64(done.Load()-before) / time.Since(start).Seconds()
	stopping.Store(true)
	callers.Wait()
	if err := errors.Join(errs...); err != nil {
		return err
	}
	fmt.Println(rate)
	return nil
}
