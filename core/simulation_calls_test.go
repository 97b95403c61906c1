package core_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/alknet-go/alknet/core"
)

// A job is the input of every simulated operation.
type job struct {
	ID    int           `json:"id"`
	Wait  time.Duration `json:"wait"`
	Items int           `json:"items"`
	Pad   string        `json:"pad"`
	Fail  bool          `json:"fail"`
	// Inner is for a nested call.
	Inner    *job `json:"inner,omitempty"`
	Continue bool `json:"continue"`
	// Deep may nest more than the receiver allows.
	Deep raw `json:"deep,omitempty"`
}

func pause(ctx context.Context, wait time.Duration) error {
	select {
	case <-time.After(wait):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// begin is each handler's first step.
func (w *world) begin(ctx context.Context, j job) error {
	w.mu.Lock()
	w.runs[j.ID]++
	w.mu.Unlock()
	if err := pause(ctx, j.Wait); err != nil || !j.Fail {
		return err
	}
	return &core.Error{Code: "FAILED"}
}

func (w *world) serve(n *core.Node) error {
	return errors.Join(
		core.Handle(n, core.Operation{Name: "s/call"}, func(ctx context.Context, j job) (item, error) {
			return item{j.ID, j.Pad}, w.begin(ctx, j)
		}),
		core.Handle(n, core.Operation{Name: "s/nest", Reach: []string{"s/*"}}, func(ctx context.Context, j job) (item, error) {
			if err := w.begin(ctx, j); err != nil {
				return item{}, err
			}
			var options []core.CallOption
			if j.Continue {
				options = append(options, core.WithContinueRunning())
			}
			return item{j.ID, j.Pad}, errorOf(core.Call[item](ctx, core.RequestFrom(ctx), "s/call", j.Inner, options...))
		}),
		core.HandleSubscription(n, core.Operation{Name: "s/items"}, func(ctx context.Context, j job, emit func(item) error) error {
			err := w.begin(ctx, j)
			for i := 0; i < j.Items && err == nil; i++ {
				err = emit(item{i, j.Pad})
			}
			return err
		}),
		core.HandlePub(n, core.Operation{Name: "s/count"}, func(ctx context.Context, j job, items iter.Seq2[item, error]) (int, error) {
			if err := w.begin(ctx, j); err != nil {
				return 0, err
			}
			return w.take(j, items, 0)
		}),
		core.HandleDuplex(n, core.Operation{Name: "s/echo"}, func(ctx context.Context, j job, items iter.Seq2[item, error], emit func(item) error) error {
			if err := w.begin(ctx, j); err != nil {
				return err
			}
			for next, err := range items {
				if err == nil {
					err = emit(next)
				}
				if err != nil {
					return err
				}
			}
			return nil
		}),
	)
}

// take checks that items come in order, and that only a whole stream ends cleanly.
func (w *world) take(j job, items iter.Seq2[item, error], pace time.Duration) (count int, err error) {
	for next, err := range items {
		if err != nil {
			return count, err
		}
		if next != (item{count, j.Pad}) {
			w.problem("item %d of call %d came as %d", count, j.ID, next.I)
		}
		count++
		time.Sleep(pace)
	}
	if count != j.Items {
		w.problem("call %d looked complete after %d of %d items", j.ID, count, j.Items)
	}
	return count, nil
}

func sendItems(j job, to interface {
	Send(any) error
	CloseSend() error
},
) {
	for i := range j.Items {
		if to.Send(item{i, j.Pad}) != nil {
			return
		}
	}
	_ = to.CloseSend()
}

// A callPlan is one call, with every random choice made.
type callPlan struct {
	job
	target  core.Target
	options []core.CallOption
	pace    time.Duration // of the consumer
}

func (w *world) checkOutput(p callPlan, output item, err error) error {
	if err == nil && output != (item{p.ID, p.Pad}) {
		w.problem("call %d got the output of %d", p.ID, output.I)
	}
	return err
}

// errCastSent is the outcome of a cast that is on its way, which does not mean that it has run.
var errCastSent = errors.New("sent")

func cast(p callPlan, operation string) error {
	s, err := core.Start(p.target, core.ShapeCast, operation, toJSON(p.job), nil, p.options...)
	if err == nil {
		_, err = s.Receive()
	}
	return err
}

// simulatedCalls each make one call, and return its outcome.
var simulatedCalls = []func(context.Context, *world, callPlan) error{
	func(ctx context.Context, w *world, p callPlan) error {
		output, err := core.Call[item](ctx, p.target, "s/call", p.job, p.options...)
		return w.checkOutput(p, output, err)
	},
	func(ctx context.Context, w *world, p callPlan) error {
		output, err := core.Call[item](ctx, p.target, "s/nest", p.job, p.options...)
		return w.checkOutput(p, output, err)
	},
	func(ctx context.Context, w *world, p callPlan) error {
		return errorOf(w.take(p.job, core.Subscribe[item](ctx, p.target, "s/items", p.job, p.options...), p.pace))
	},
	func(ctx context.Context, _ *world, p callPlan) error { // It takes the first item, and stops the producer.
		return errorOf(core.Call[item](ctx, p.target, "s/items", p.job, p.options...))
	},
	func(ctx context.Context, w *world, p callPlan) error {
		publication, err := core.Publish[int](ctx, p.target, "s/count", p.job, p.options...)
		if err != nil {
			return err
		}
		sendItems(p.job, publication)
		count, err := publication.Finish()
		if err == nil && count != p.Items {
			w.problem("call %d published %d items, and %d were counted", p.ID, p.Items, count)
		}
		return err
	},
	func(ctx context.Context, w *world, p callPlan) error {
		conversation, err := core.Converse[item](ctx, p.target, "s/echo", p.job, p.options...)
		if err != nil {
			return err
		}
		w.spawn(fmt.Sprint("the sender of call ", p.ID), func() { sendItems(p.job, conversation) })
		return errorOf(w.take(p.job, conversation.Items(), p.pace))
	},
	func(_ context.Context, _ *world, p callPlan) error {
		if err := cast(p, "s/call"); err != nil {
			return err
		}
		return errCastSent
	},
	func(_ context.Context, _ *world, p callPlan) error { // The server refuses it while it decodes it.
		p.Deep = raw(strings.Repeat("[", serverDepth) + strings.Repeat("]", serverDepth))
		if err := cast(p, "s/deep"); err != nil {
			return err
		}
		return errCastSent
	},
}
