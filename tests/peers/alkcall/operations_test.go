//go:build peers

package alkcall_test

import (
	"context"
	"encoding/json"
	"errors"
	"iter"

	"github.com/alknet-go/alknet/core"
)

// register adds an operation of each type, for alkcall to call.
func (l *link) register() error {
	integer := json.RawMessage(`{"type":"integer"}`)
	return errors.Join(
		core.Handle(l.node, core.Operation{Name: "go/double", InputSchema: integer}, double),
		core.Handle(l.node, core.Operation{Name: "go/fail", Errors: []core.ErrorSpec{{Code: "OUT_OF_INK"}}}, fail),
		core.HandleSubscription(l.node, core.Operation{Name: "go/count"}, count),
		core.HandleSubscription(l.node, core.Operation{Name: "go/hold"}, l.hold),
		core.HandlePub(l.node, core.Operation{Name: "go/sum", PublishSchema: integer}, sum),
		core.HandleDuplex(l.node, core.Operation{Name: "go/chat"}, chat),
	)
}

func double(_ context.Context, n int) (int, error) { return 2 * n, nil }

func fail(_ context.Context, details json.RawMessage) (any, error) {
	return nil, &core.Error{Code: "OUT_OF_INK", Message: "the well is dry", Retryable: true, Details: details}
}

func count(_ context.Context, n int, emit func(int) error) error {
	for i := range n {
		if err := emit(i); err != nil {
			return err
		}
	}
	return nil
}

func (l *link) hold(ctx context.Context, _ any, emit func(string) error) error {
	if err := emit("holding"); err != nil {
		return err
	}
	<-ctx.Done()
	l.stopped <- struct{}{}
	return ctx.Err()
}

func sum(_ context.Context, _ any, items iter.Seq2[int, error]) (total int, _ error) {
	for item, err := range items {
		if err != nil {
			return 0, err
		}
		total += item
	}
	return total, nil
}

func chat(_ context.Context, _ any, items iter.Seq2[int, error], emit func(int) error) error {
	for item, err := range items {
		if err == nil {
			err = emit(item)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
