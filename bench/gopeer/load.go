package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

var errWrongReply = errors.New("wrong reply")

func checkEcho(ctx context.Context, c client, text string) error {
	reply, err := c.echo(ctx, text)
	if err == nil && reply != text {
		return errWrongReply
	}
	return err
}

// window warms up and then measures, with measuring true meanwhile. It returns the seconds measured.
func window(duration time.Duration, measuring *atomic.Bool) float64 {
	time.Sleep(duration / 2)
	fmt.Println("warm")
	start := time.Now()
	measuring.Store(true)
	time.Sleep(duration)
	measuring.Store(false)
	return time.Since(start).Seconds()
}

func measureCalls(clients []client, text string, inFlight int, duration time.Duration) error {
	var (
		measuring, stopping atomic.Bool
		callers             sync.WaitGroup
		latencies           = make([][]time.Duration, inFlight)
		epoch               = time.Now()
	)
	ctx, stopBeside := context.WithCancel(context.Background())
	defer stopBeside()
	if full, ok := clients[0].(fullClient); ok && *beside != "" {
		go keepBusy(ctx, full, text)
	}
	for i := range inFlight {
		c := clients[i%len(clients)]
		call := func(ctx context.Context) error { return checkEcho(ctx, c, text) }
		if full, ok := c.(fullClient); ok && *document {
			call = full.echoOrder
		}
		callers.Go(func() {
			for last := time.Since(epoch); !stopping.Load(); {
				if err := call(context.Background()); err != nil {
					log.Fatal(err)
				}
				now := time.Since(epoch)
				if measuring.Load() {
					latencies[i] = append(latencies[i], now-last)
				}
				last = now
			}
		})
	}
	seconds := window(duration, &measuring)
	stopping.Store(true)
	stopBeside()
	callers.Wait()

	all := slices.Concat(latencies...)
	if len(all) == 0 {
		return errors.New("no call ended in time")
	}
	slices.Sort(all)
	fmt.Println(float64(len(all))/seconds, all[len(all)/2].Seconds()*1e6, all[len(all)*99/100].Seconds()*1e6)
	return nil
}

func keepBusy(ctx context.Context, c fullClient, text string) {
	var err error
	if *beside == "stream" {
		err = c.items(ctx, text, func(string) error { return nil })
	}
	for bulk := strings.Repeat("x", bulkSize); err == nil; {
		err = checkEcho(ctx, c, bulk)
	}
	if ctx.Err() == nil {
		log.Fatal(err)
	}
}

const bulkSize = 16 << 20

func measureStream(c fullClient, text string, duration time.Duration) error {
	var (
		measuring atomic.Bool
		seconds   float64
		count     int
	)
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go func() {
		seconds = window(duration, &measuring)
		stop()
	}()
	err := c.items(ctx, text, func(item string) error {
		if item != text {
			return errWrongReply
		}
		if measuring.Load() {
			count++
		}
		return nil
	})
	if ctx.Err() == nil {
		return fmt.Errorf("the stream ended: %w", err)
	}
	fmt.Println(float64(count)/seconds, 0, 0)
	return nil
}
