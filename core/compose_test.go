package core_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/alknet-go/alknet/core"
)

type invocation struct {
	Operation string `json:"operation"`
	Input     any    `json:"input"`
	Continue  bool   `json:"continue"`
}

func (i invocation) options() []core.CallOption {
	if i.Continue {
		return []core.CallOption{core.WithContinueRunning()}
	}
	return nil
}

func invoke(ctx context.Context, i invocation) (raw, error) {
	return core.Call[raw](ctx, core.RequestFrom(ctx), i.Operation, i.Input, i.options()...)
}

func addComposer(t *testing.T, s *service, reach ...string) {
	t.Helper()
	authority := &core.Authority{Label: "composer", Scopes: []string{"inner"}}
	check(t, core.Handle(s, core.Operation{Name: "c/invoke", Authority: authority, Reach: reach}, invoke))
}

func startInvoking(p *core.Peer, i invocation, options ...core.CallOption) *core.Stream {
	return must(core.Start(p, core.ShapeCall, "c/invoke", toJSON(i), nil, options...))
}

func TestContextOfANestedCall(t *testing.T) {
	s := newService(t, core.Config{Identities: []core.IdentityEntry{{ID: "user", Tokens: []string{"user"}}}})
	addComposer(t, s, "t/*")
	p := s.dial(t)
	root := startInvoking(p, invocation{Operation: "t/hang"}, core.WithCallToken("user"), core.WithMeta(raw(`{"a":1}`)), core.WithTimeout(time.Hour))
	defer root.Abort()
	child := receive(t, s.hanging)
	deadline, _ := child.Context().Deadline()
	equal(t, child.Caller(), &core.Identity{ID: "composer", Scopes: []string{"inner"}, Resources: map[string][]string{}})
	equal(t, []any{child.Internal(), child.Meta(), child.Provenance()}, []any{true, raw(nil), core.FromLocal})
	equal(t, child.ParentID() != "" && child.ParentID() != child.ID() && time.Until(deadline) > 59*time.Minute, true)
	equal(t, child.Peer(), receive(t, s.peers))

	child.Caller().Scopes[0] = "admin"
	equal(t, child.Caller().Scopes, []string{"inner"})
	failsWith(t, errorOf(core.Call[raw](t.Context(), child, "t/echo", 1)), core.CodeNotFound) // It declares no reach.
	failsWith(t, errorOf(core.Call[raw](t.Context(), p, "t/echo", 1, core.WithContinueRunning())), core.CodeInvalidInput, "nested")
	failsWith(t, errorOf(core.Call[raw](t.Context(), core.RequestFrom(t.Context()), "t/echo", 1)), core.CodeInvalidInput, "nil")

	hang(t.Context(), p)
	direct := receive(t, s.hanging)
	equal(t, []any{direct.Internal(), direct.ParentID()}, []any{false, ""})
}

func TestNestedSubscriptionIsPaced(t *testing.T) {
	s := newService(t, core.Config{})
	check(t, core.HandleSubscription(s, core.Operation{Name: "c/relay", Reach: []string{"t/count"}}, func(ctx context.Context, input raw, emit func(raw) error) error {
		for item, err := range core.Subscribe[raw](ctx, core.RequestFrom(ctx), "t/count", input) {
			if err == nil {
				err = emit(item)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}))
	p := s.dial(t)
	for got, err := range core.Subscribe[item](t.Context(), p, "c/relay", counting{N: -1, Size: 10_000}) {
		check(t, err)
		if works(t, p); s.produced.Load()-int64(got.I) > 500 {
			t.Fatalf("%d produced at item %d", s.produced.Load(), got.I)
		}
		if got.I == 600 {
			break
		}
	}
	eventually(t, "the producer stops", func() bool { return s.counting.Load() == 0 })
}

func TestNestingStopsAt64(t *testing.T) {
	s := newService(t, core.Config{})
	check(t, core.Handle(s, core.Operation{Name: "c/deeper", Reach: []string{"c/deeper"}}, func(ctx context.Context, left int) (int, error) {
		if left == 0 {
			return 0, nil
		}
		return core.Call[int](ctx, core.RequestFrom(ctx), "c/deeper", left-1)
	}))
	check(t, errorOf(core.Call[int](t.Context(), s.Local(), "c/deeper", 64)))
	equal(t, failsWith(t, errorOf(core.Call[int](t.Context(), s.Local(), "c/deeper", 65)), core.CodeOverCapacity, "64").Retryable, false)
}

func TestContinueRunning(t *testing.T) {
	for _, ending := range []string{"abort", "timeout", "disconnect"} {
		t.Run(ending, func(t *testing.T) {
			s := newService(t, core.Config{})
			children := make(chan *core.Request, 1)
			check(t, s.Register(core.Operation{Name: "c/child", Reach: []string{"t/echo"}}, func(r *core.Request) { children <- r }))
			addComposer(t, s, "c/child")
			p := s.dial(t)
			timeout := map[bool]time.Duration{true: 200 * time.Millisecond}[ending == "timeout"]
			root := startInvoking(p, invocation{Operation: "c/child", Continue: true}, core.WithTimeout(timeout))
			defer root.Abort()
			child := receive(t, children)
			check(t, errorOf(core.Call[raw](t.Context(), child, "t/echo", 1)))

			map[string]func(){"abort": root.Abort, "timeout": func() {}, "disconnect": func() { p.Close() }}[ending]()
			eventually(t, "only the child is left", func() bool { return s.Stats().Requests.InFlight == 1 })
			failsWith(t, errorOf(core.Call[raw](t.Context(), child, "t/echo", 1)), core.CodeAborted, "no more calls")
			equal(t, s.echoed.Load(), 1)
			check(t, child.Respond(nil))
			equal(t, s.Stats().Calls.InFlight, 0)
		})
	}
}

func TestClosingTheNodeStopsWhatContinuesRunning(t *testing.T) {
	s := newService(t, core.Config{})
	addComposer(t, s, "t/hang")
	root := startInvoking(s.dial(t), invocation{Operation: "t/hang", Continue: true})
	receive(t, s.hanging)
	root.Abort()
	s.Close()
	failsWith(t, receive(t, s.stopped), core.CodeAborted)
}

func TestErrorsOfACallThatTheHandlerMadePromiseNothing(t *testing.T) {
	s := newService(t, core.Config{})
	addComposer(t, s, "c/refuse")
	check(t, core.Handle(s, core.Operation{Name: "c/refuse"}, func(_ context.Context, code core.Code) (any, error) {
		return nil, &core.Error{Code: code, Retryable: true}
	}))
	for inner, outer := range map[core.Code]core.Code{core.CodeUnavailable: core.CodeInternal, core.CodeOverCapacity: core.CodeOverCapacity} {
		equal(t, failsWith(t, errorOf(core.Call[raw](t.Context(), s.Local(), "c/refuse", inner)), inner).Retryable, true)
		equal(t, failsWith(t, errorOf(startInvoking(s.Local(), invocation{Operation: "c/refuse", Input: inner}).Receive()), outer).Retryable, false)
	}
}

// A plan is a call tree: an operation, and the calls that its handler makes.
type plan struct {
	Number, Operation int
	Continue, Aborts  bool
	Children          []plan
}

const plannedOperations = 4

func plannedName(i int) string { return fmt.Sprint("p/", i) }

func subset(t *rapid.T, label string, of ...string) []string {
	return slices.DeleteFunc(of, func(string) bool { return rapid.IntRange(0, 3).Draw(t, label) == 3 })
}

func drawPlan(t *rapid.T, depth int, count *int) plan {
	*count++
	p := plan{
		Number: *count, Operation: rapid.IntRange(0, plannedOperations-1).Draw(t, "operation"),
		Continue: rapid.Bool().Draw(t, "continue"), Aborts: rapid.IntRange(0, 9).Draw(t, "aborts") == 9,
	}
	for range rapid.IntRange(0, depth).Draw(t, "children") {
		p.Children = append(p.Children, drawPlan(t, depth-1, count))
	}
	return p
}

// permitted works out, apart from the engine, who each call of a plan may run as.
func (p plan) permitted(ops []core.Operation, caller string, scopes []string, into map[int]string) {
	op := ops[p.Operation]
	if slices.ContainsFunc(op.Access.RequiredScopes, func(scope string) bool { return !slices.Contains(scopes, scope) }) {
		return
	}
	into[p.Number] = caller
	for _, child := range p.Children {
		if slices.Contains(op.Reach, plannedName(child.Operation)) {
			child.permitted(ops, op.Authority.Label, op.Authority.Scopes, into)
		}
	}
}

func TestRandomCallTrees(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		ops := make([]core.Operation, plannedOperations)
		for i := range ops {
			ops[i] = core.Operation{
				Name: plannedName(i), Internal: i > 0 && rapid.Bool().Draw(rt, "internal"),
				Access:    core.Access{RequiredScopes: rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b"}), 0, 1).Draw(rt, "needs")},
				Authority: &core.Authority{Label: plannedName(i), Scopes: subset(rt, "lacks", "a", "b")},
				Reach:     subset(rt, "cannot reach", "p/0", "p/1", "p/2", "p/3"),
			}
		}
		root := drawPlan(rt, 4, new(int))
		root.Operation = 0
		permitted := map[int]string{}
		root.permitted(ops, "user", []string{"a", "b"}, permitted)

		node := must(core.NewNode(core.Config{Identities: []core.IdentityEntry{{ID: "user", Scopes: []string{"a", "b"}, Tokens: []string{"t"}}}}))
		defer node.Close()
		ctx, abort := context.WithCancel(t.Context())
		defer abort()
		var mu sync.Mutex
		ran := map[int]string{}
		for _, op := range ops {
			check(t, core.Handle(node, op, func(ctx context.Context, p plan) (any, error) {
				r := core.RequestFrom(ctx)
				mu.Lock()
				ran[p.Number] += r.Caller().ID
				mu.Unlock()
				if p.Aborts {
					abort()
				}
				var children sync.WaitGroup
				for _, child := range p.Children {
					children.Go(func() { _, _ = invoke(ctx, invocation{plannedName(child.Operation), child, child.Continue}) })
				}
				children.Wait()
				return nil, nil
			}))
		}
		err := errorOf(core.Call[raw](ctx, node.Local(), "p/0", root, core.WithCallToken("t")))
		eventually(t, "every handler ends", func() bool {
			stats := node.Stats()
			return stats.Requests.InFlight+stats.Calls.InFlight == 0
		})

		mu.Lock()
		defer mu.Unlock()
		for number, caller := range ran {
			if permitted[number] != caller {
				rt.Fatalf("call %d ran as %q, and may run once as %q", number, caller, permitted[number])
			}
		}
		if ctx.Err() == nil && (err != nil || len(ran) != len(permitted)) {
			rt.Fatalf("%d of %d calls ran: %v", len(ran), len(permitted), err)
		}
	})
}
