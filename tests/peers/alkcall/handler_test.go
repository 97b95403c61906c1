//go:build peers

package alkcall_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core"
)

func TestCall(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		equal(t, len(l.Extensions()), 0)
		for _, text := range []string{"", strings.Repeat("☃", 100_000)} {
			answers(t, l, "peer/echo", text, text)
		}
	})
}

func TestSubscribe(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		for _, n := range []int{0, 1, 2000} {
			streams(l.ctx, t, l.Peer, "peer/count", n)
		}
	})
}

func TestAbortSubscription(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		for _, err := range core.Subscribe[int](l.ctx, l.Peer, "peer/ticks", nil) {
			must(t, err)
			break
		}
		answers(t, l, "peer/event", nil, "cancelled")
	})
}

func TestErrors(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		failure := failsWith(t, l, "peer/fail", map[string]int{"tray": 2}, "OUT_OF_PAPER")
		equal(t, []any{failure.Message, failure.Retryable, string(failure.Details)}, []any{"the tray is empty", true, `{"tray":2}`})
		failsWith(t, l, "peer/absent", nil, core.CodeNotFound)
	})
}

func TestDiscovery(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		listed, err := l.Operations(l.ctx)
		must(t, err)
		for name, opType := range map[string]core.OperationType{
			"peer/echo": core.Query, "peer/count": core.Subscription, "peer/sum": core.Pub,
		} {
			if !slices.Contains(listed, core.OperationSummary{Name: name, Namespace: "peer", Type: opType}) {
				t.Errorf("no %s %s in %v", opType, name, listed)
			}
		}
		described, err := l.Schema(l.ctx, "peer/fail")
		must(t, err)
		equal(t, described.Errors, []core.ErrorSpec{{
			Code: "OUT_OF_PAPER", Description: "Nothing to print on", Schema: []byte(`{"type":"object"}`), HTTPStatus: new(503),
		}})
	})
}

func TestPublish(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		for _, n := range []int{0, 2000} {
			sums(l.ctx, t, l.Peer, "peer/sum", n)
		}
		sum, err := core.Publish[int](l.ctx, l.Peer, "peer/sum", nil)
		must(t, err)
		must(t, sum.Send("one"))
		_, err = sum.Finish()
		equal(t, core.CodeOf(err), core.CodeInvalidInput)
	})
}

// alkcall takes a broken stream for the end of the items, so the abort must reach it first.
func TestAbortPublication(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		for range 20 {
			sum, err := core.Publish[int](l.ctx, l.Peer, "peer/sum", nil)
			must(t, err)
			must(t, sum.Send(1))
			answers(t, l, "peer/event", nil, "started")
			sum.Abort()
			answers(t, l, "peer/event", nil, "cancelled")
		}
	})
}

func TestImport(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		names, err := l.Import(l.ctx, core.ImportOptions{Prefix: "rust", Shared: true, External: true})
		must(t, err)
		equal(t, slices.Contains(names, "rust/peer/echo"), true)

		local := l.node.Local()
		echoed, err := core.Call[int](l.ctx, local, "rust/peer/echo", 7)
		must(t, err)
		equal(t, echoed, 7)
		_, err = core.Call[any](l.ctx, local, "rust/peer/fail", nil)
		equal(t, core.CodeOf(err), "OUT_OF_PAPER")
		streams(l.ctx, t, local, "rust/peer/count", 100)
		sums(l.ctx, t, local, "rust/peer/sum", 100)
	})
}
