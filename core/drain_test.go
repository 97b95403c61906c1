package core_test

import (
	"context"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core"
)

// gate registers t/gated, which reports that it runs, waits for open, and then does its work.
func gate(t *testing.T, s *service, work func(context.Context) (raw, error)) (running <-chan struct{}, open func()) {
	entered, opened := make(chan struct{}, 1), make(chan struct{})
	check(t, core.Handle(s.Node, core.Operation{Name: "t/gated", Reach: []string{"*"}}, func(ctx context.Context, _ raw) (raw, error) {
		entered <- struct{}{}
		select {
		case <-opened:
			return work(ctx)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}))
	return entered, func() { close(opened) }
}

func inBackground(f func() error) <-chan error {
	outcome := make(chan error, 1)
	go func() { outcome <- f() }()
	return outcome
}

func TestDrainKeepsTheWorkersThatHandlersNeed(t *testing.T) {
	hub := newService(t, core.Config{})
	running, open := gate(t, hub, func(ctx context.Context) (raw, error) {
		return core.Call[raw](ctx, core.RequestFrom(ctx), "worker/t/echo", 1)
	})
	url := hub.listen(t)
	worker := must(newService(t, core.Config{}).Connect(t.Context(), url))
	must(receive(t, hub.peers).Import(t.Context(), core.ImportOptions{Prefix: "worker", Shared: true}))
	client := newService(t, core.Config{}).connect(t, url)

	called := inBackground(func() error { return errorOf(core.Call[raw](t.Context(), client, "t/gated", nil)) })
	receive(t, running)
	drained := inBackground(func() error { return hub.Drain(t.Context()) })
	eventually(t, "the worker has been told", func() bool { return worker.State() == core.StateReconnecting })
	open()
	check(t, receive(t, called))
	check(t, receive(t, drained))
}

func TestDrainWaitsForLocalCalls(t *testing.T) {
	s := newService(t, core.Config{})
	running, open := gate(t, s, func(context.Context) (raw, error) { return nil, nil })
	called := inBackground(func() error { return errorOf(core.Call[raw](t.Context(), s.Local(), "t/gated", nil)) })
	receive(t, running)
	drained := inBackground(func() error { return s.Drain(t.Context()) })
	eventually(t, "new calls are refused", func() bool {
		return core.CodeOf(errorOf(core.Call[raw](t.Context(), s.Local(), "t/echo", nil))) == core.CodeUnavailable
	})
	open()
	check(t, receive(t, called))
	check(t, receive(t, drained))
}

func TestDrainWaitsForACastOnItsWay(t *testing.T) {
	forSchemes(t, []string{"quic", "tls"}, func(t *testing.T, url string) {
		s := newService(t, core.Config{})
		p := newService(t, core.Config{}).connect(t, must(s.Listen(url)).URL())
		check(t, p.Cast(t.Context(), "t/echo", strings.Repeat("x", 4<<20)))
		check(t, s.Drain(t.Context()))
		equal(t, s.echoed.Load(), 1)
	})
}
