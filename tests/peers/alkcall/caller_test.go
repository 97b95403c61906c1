//go:build peers

package alkcall_test

import (
	"slices"
	"testing"

	"github.com/alknet-go/alknet/core"
)

// alkcall ends a subscription, as if it were complete, when more items than this are unread.
const subscriberBacklog = 32

// order is the input of a relay operation: the request that alkcall is to make of us.
func order(operation string, input any) map[string]any {
	return map[string]any{"operation": operation, "input": input}
}

func TestAlkcallCalls(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		answers(t, l, "relay/call", order("go/double", 21), 42)
	})
}

func TestAlkcallSubscribes(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		for _, n := range []int{0, 1, subscriberBacklog} {
			answers(t, l, "relay/subscribe", order("go/count", n), upTo(n))
		}
	})
}

func TestAlkcallAborts(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		answers(t, l, "relay/abort", order("go/hold", nil), "holding")
		receive(l.ctx, t, l.stopped)
		must(t, l.Err())
	})
}

func TestAlkcallReadsErrors(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		failure := failsWith(t, l, "relay/call", order("go/fail", []int{7}), "OUT_OF_INK")
		equal(t, []any{failure.Message, failure.Retryable, string(failure.Details)}, []any{"the well is dry", true, "[7]"})
		failsWith(t, l, "relay/call", order("go/double", "one"), core.CodeInvalidInput)
		failsWith(t, l, "relay/subscribe", order("go/absent", nil), core.CodeNotFound)
	})
}

func TestAlkcallPublishes(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		for _, n := range []int{0, 2000} {
			answers(t, l, "relay/publish", order("go/sum", upTo(n)), n*(n-1)/2)
		}
		// alkcall reports a failed write in place of the answer, so the later items must be read.
		items := []any{"one"}
		for _, i := range upTo(2000) {
			items = append(items, i)
		}
		failsWith(t, l, "relay/publish", order("go/sum", items), core.CodeInvalidInput)
	})
}

func TestAlkcallImports(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		answers(t, l, "relay/import", []string{"go/double", "go/fail", "go/sum"},
			[]string{"imported/go/double", "imported/go/fail", "imported/go/sum"})
		answers(t, l, "imported/go/double", 21, 42)
		failsWith(t, l, "imported/go/fail", nil, "OUT_OF_INK")
		sums(l.ctx, t, l.Peer, "imported/go/sum", 100)

		described, err := l.Schema(l.ctx, "imported/go/sum")
		must(t, err)
		equal(t, string(described.PublishSchema), `{"type":"integer"}`)
	})
}

func TestAlkcallImportsAllButDuplexes(t *testing.T) {
	eachWay(t, func(t *testing.T, l *link) {
		names, err := core.Call[[]string](l.ctx, l.Peer, "relay/import", nil)
		must(t, err)
		equal(t, slices.Contains(names, "imported/go/chat"), false)
		streams(l.ctx, t, l.Peer, "imported/go/count", subscriberBacklog)
	})
}
