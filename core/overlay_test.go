package core_test

import (
	"context"
	"path/filepath"
	"testing"

	"github.com/alknet-go/alknet/core"
)

func answers(t *testing.T, at core.Registrar, op core.Operation, answer string) error {
	t.Helper()
	return core.Handle(at, op, func(context.Context, raw) (string, error) { return answer, nil })
}

func invokes(t *testing.T, p *core.Peer, operation, want string) {
	t.Helper()
	got, err := core.Call[string](t.Context(), p, "c/invoke", invocation{Operation: operation, Input: "echoed"})
	if err != nil {
		got = string(core.CodeOf(err))
	}
	equal(t, got, want)
}

func TestSessionHasNoMoreAuthorityThanItsCreator(t *testing.T) {
	s := newService(t, core.Config{})
	sessions := make(chan *core.Session, 1)
	check(t, core.Handle(s, core.Operation{
		Name: "c/create", Reach: []string{"t/*", "x/one"},
		Authority: &core.Authority{Label: "agent", Scopes: []string{"a"}, Resources: map[string][]string{"file": {"read"}}},
	}, func(ctx context.Context, _ raw) (any, error) {
		sessions <- core.RequestFrom(ctx).NewSession()
		return nil, nil
	}))
	check(t, errorOf(core.Call[raw](t.Context(), s.Local(), "c/create", nil)))
	session := receive(t, sessions)

	for mention, op := range map[string]core.Operation{
		`scope "b"`:      {Authority: &core.Authority{Label: "agent", Scopes: []string{"a", "b"}}},
		`action "write"`: {Authority: &core.Authority{Label: "agent", Resources: map[string][]string{"file": {"write"}}}},
		`label "agents"`: {Authority: &core.Authority{Label: "agents"}},
		`reach "*"`:      {Reach: []string{"*"}},
		`reach "x/*"`:    {Reach: []string{"x/*"}},
	} {
		op.Name = "s/tool"
		failsWith(t, answers(t, session, op, ""), core.CodeForbidden, mention)
	}
	for _, taken := range []string{"t/echo", "services/anything"} {
		failsWith(t, answers(t, session, core.Operation{Name: taken}, ""), core.CodeInvalidInput, "overlay cannot take")
	}
	within := core.Operation{Name: "s/tool", Reach: []string{"t/echo", "x/one"}, Authority: &core.Authority{Label: "agent/tool", Scopes: []string{"a"}}}
	check(t, answers(t, session, within, ""))
	failsWith(t, answers(t, s, core.Operation{Name: "t/late"}, ""), core.CodeInvalidInput, "overlay")
}

func TestLayersAreSessionThenConnection(t *testing.T) {
	var session *core.Session
	hub := newService(t, core.Config{IncomingInterceptors: []core.IncomingInterceptor{
		func(ctx context.Context, r *core.Request, next func(context.Context) error) error {
			if string(r.Meta()) == `{"session":true}` {
				r.UseSession(session)
			}
			return next(ctx)
		},
	}})
	addComposer(t, hub, "*")
	session = hub.NewSession()
	check(t, answers(t, session, core.Operation{Name: "x/which"}, "session"))
	worker := newService(t, core.Config{})
	check(t, answers(t, worker, core.Operation{Name: "x/which"}, "connection"))
	url := hub.listen(t)
	p := worker.connect(t, url)
	equal(t, must(receive(t, hub.peers).Import(t.Context(), core.ImportOptions{Only: []string{"x/*"}})), []string{"x/which"})

	invokes(t, p, "x/which", "connection")
	invokes(t, newService(t, core.Config{}).connect(t, url), "x/which", "NOT_FOUND")
	invokes(t, p, "services/negotiate", "NOT_FOUND")
	twice := invocation{Operation: "c/invoke", Input: invocation{Operation: "x/which"}}
	equal(t, must(core.Call[string](t.Context(), p, "c/invoke", twice, core.WithMeta(raw(`{"session":true}`)))), "session")
	failsWith(t, errorOf(core.Call[raw](t.Context(), p, "x/which", nil, core.WithMeta(raw(`{"session":true}`)))), core.CodeNotFound)
}

func TestImportsForwardEveryShape(t *testing.T) {
	hub, worker := newService(t, core.Config{}), newService(t, core.Config{})
	addComposer(t, hub, "w/*")
	addStreams(t, worker)
	check(t, core.Handle(worker, core.Operation{Name: "t/fail"}, func(context.Context, raw) (any, error) {
		return nil, &core.Error{Code: "BUSY", Retryable: true, Details: raw(`[1]`)}
	}))
	url := hub.listen(t)
	worker.connect(t, url)
	accepted := receive(t, hub.peers)
	equal(t, hub.Peers(), []*core.Peer{accepted})
	failsWith(t, errorOf(accepted.Import(t.Context(), core.ImportOptions{})), core.CodeInvalidInput, "prefix")
	must(accepted.Import(t.Context(), core.ImportOptions{Prefix: "w", Shared: true, External: true}))
	p := newService(t, core.Config{}).connect(t, url)

	invokes(t, p, "w/t/echo", "echoed")
	equal(t, len(must(collect(core.Subscribe[item](t.Context(), p, "w/t/count", counting{N: 500, Size: 100})))), 500)
	busy := failsWith(t, errorOf(core.Call[raw](t.Context(), p, "w/t/fail", nil)), "BUSY")
	equal(t, []any{busy.Retryable, string(busy.Details)}, []any{true, "[1]"})
	equal(t, must(sumTo(t, p, "w/t/sum", 1000)), 499_500)
	chats(t, p, "w/t/chat", 1000)
	equal(t, string(must(p.Schema(t.Context(), "w/t/sum")).PublishSchema), `{"type":"integer"}`)

	root := startInvoking(p, invocation{Operation: "w/t/hang"})
	receive(t, worker.hanging)
	root.Abort()
	failsWith(t, receive(t, worker.stopped), core.CodeAborted)

	worker.Close()
	receive(t, accepted.Done())
	invokes(t, p, "w/t/echo", "NOT_FOUND")
	equal(t, len(hub.Peers()), 1)
}

func TestImportsLendNoPrivilege(t *testing.T) {
	worker := newService(t, core.Config{Identities: []core.IdentityEntry{{ID: "hub", Scopes: []string{"work"}, Tokens: []string{"hub"}}}})
	addWhoami(t, worker, core.Operation{Name: "t/whoami", Access: core.Access{RequiredScopes: []string{"work"}}})
	hub := newService(t, core.Config{})
	addComposer(t, hub, "*")
	toWorker := hub.connect(t, worker.listen(t), core.WithToken("hub"))
	only := []string{"t/whoami"}
	must(toWorker.Import(t.Context(), core.ImportOptions{Only: only, Prefix: "mirrored", Shared: true, External: true}))
	must(toWorker.Import(t.Context(), core.ImportOptions{Only: only, Prefix: "own", Shared: true, Access: &core.Access{RequiredScopes: []string{"inner"}}}))

	p := hub.dial(t)
	failsWith(t, errorOf(core.Call[raw](t.Context(), p, "mirrored/t/whoami", nil)), core.CodeForbidden)
	invokes(t, p, "mirrored/t/whoami", "FORBIDDEN")
	failsWith(t, errorOf(core.Call[raw](t.Context(), p, "own/t/whoami", nil)), core.CodeNotFound)
	invokes(t, p, "own/t/whoami", "hub")
}

func TestSharedImportsTakeTurnsAndAreRebuilt(t *testing.T) {
	hub := newService(t, core.Config{})
	addComposer(t, hub, "x/which")
	start := func(url, answer string) *service {
		worker := newService(t, core.Config{})
		check(t, answers(t, worker, core.Operation{Name: "x/which"}, answer))
		must(worker.Listen(url))
		return worker
	}
	urls := []string{"unix://" + filepath.Join(t.TempDir(), "a"), "unix://" + filepath.Join(t.TempDir(), "b")}
	first := start(urls[0], "first")
	start(urls[1], "second")
	for _, url := range urls {
		must(must(hub.Connect(t.Context(), url)).Import(t.Context(), core.ImportOptions{Only: []string{"x/which"}, Shared: true}))
		receive(t, hub.peers)
	}
	both := func() map[string]bool {
		call := func() string {
			return must(core.Call[string](t.Context(), hub.Local(), "c/invoke", invocation{Operation: "x/which"}))
		}
		return map[string]bool{call(): true, call(): true}
	}
	equal(t, both(), map[string]bool{"first": true, "second": true})
	first.Close()
	start(urls[0], "restarted")
	receive(t, hub.peers)
	equal(t, both(), map[string]bool{"restarted": true, "second": true})
}

func TestSharedImportsGoToTheLeastBusy(t *testing.T) {
	hub := newService(t, core.Config{})
	workers := map[string]*service{}
	for _, name := range []string{"a", "b"} {
		workers[name] = newService(t, core.Config{})
		check(t, answers(t, workers[name], core.Operation{Name: "x/which"}, name))
		must(hub.connect(t, workers[name].listen(t)).Import(t.Context(), core.ImportOptions{Prefix: "w", Shared: true, External: true}))
	}
	p := hub.dial(t)
	served := func() (names string) {
		for range 4 {
			must(p.Schema(t.Context(), "w/x/which"))
			// Nor does a request that is refused take a turn.
			refused := must(core.Publish[raw](t.Context(), p, "w/x/which", nil))
			failsWith(t, errorOf(refused.Finish()), core.CodeInvalidInput)
			must(p.Operations(t.Context()))
			names += must(core.Call[string](t.Context(), p, "w/x/which", nil))
		}
		return names
	}
	equal(t, served(), "abab")
	slow := must(core.Start(p, core.ShapeCall, "w/t/hang", nil, nil))
	defer slow.Abort()
	receive(t, workers["a"].hanging)
	equal(t, served(), "bbbb")
}
