package transport

import (
	"context"
	"time"
)

// Race makes count attempts and returns the first that works, or else all of
// their errors. Each has a head start on the next, which ends early if it fails.
func Race[T interface{ Close() }](
	ctx context.Context, count int, headStart time.Duration, try func(ctx context.Context, i int) (T, error),
) (winner T, errs []error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		i     int
		value T
		err   error
	}
	outcomes := make(chan outcome)
	errs = make([]error, count)
	next := time.NewTimer(0)
	defer next.Stop()

	won := false
	for started, ended := 0, 0; ended < started || !won && started < count; {
		select {
		case <-next.C:
			if i := started; i < count && !won {
				started++
				next.Reset(headStart)
				go func() {
					value, err := try(ctx, i)
					outcomes <- outcome{i, value, err}
				}()
			}
		case o := <-outcomes:
			switch ended++; {
			case o.err != nil:
				errs[o.i] = o.err
				next.Reset(0)
			case won:
				o.value.Close()
			default:
				winner, won = o.value, true
				cancel()
			}
		}
	}
	if won {
		return winner, nil
	}
	return winner, errs
}
