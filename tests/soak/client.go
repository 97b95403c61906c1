package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/alknet-go/alknet/core"
)

// A client makes one exchange after another with one server.
type client struct {
	route
	name   string
	server *service
	pause  time.Duration // The longest between two exchanges.

	reached   int64     // The server's generation at the last success.
	lostSince time.Time // Zero while it is being reached.
}

func (c *client) String() string { return c.name + " to " + c.server.name }

// work goes on past the end until the server has been reached after its last restart.
func (c *client) work(ctx context.Context, over <-chan struct{}, done *tally) error {
	for ctx.Err() == nil {
		select {
		case <-time.After(random(c.pause)):
		case <-ctx.Done():
			return nil
		}
		select {
		case <-over:
			if c.reached == c.server.generation.Load() {
				return nil
			}
		default:
		}
		if err := c.attempt(ctx, exchanges[random(len(exchanges))], done); err != nil {
			return err
		}
	}
	return nil
}

func (c *client) attempt(ctx context.Context, e exchange, done *tally) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	start, generation := time.Now(), c.server.generation.Load()
	err := e.run(ctx, c.route)
	if err == nil {
		if generation%2 == 0 {
			c.reached, c.lostSince = generation, time.Time{}
		}
		done.right.Add(1)
		return nil
	}
	if c.lostSince.IsZero() {
		c.lostSince = start
	}
	if restarted := c.reached != c.server.generation.Load(); !restarted || !isLoss(err) {
		return errors.Join(fmt.Errorf("%v: %s: %w", c, e.name, err), errors.Unwrap(err)) // A lost connection's message omits its cause.
	}
	if time.Since(c.lostSince) > patience {
		return fmt.Errorf("%v: no recovery from a restart: %w", c, err)
	}
	done.cut.Add(1)
	return nil
}

// isLoss reports whether a lost connection can explain err. It never explains a wrong result.
func isLoss(err error) bool {
	failure, ok := errors.AsType[*core.Error](err)
	return ok && (failure.Code == core.CodeInternal || failure.Code == core.CodeUnavailable)
}

func random[N int | time.Duration](limit N) N {
	return rand.N(limit) //nolint:gosec // It only varies the load.
}
