package core_test

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/alknet-go/alknet/core"
)

func addWhoami(t *testing.T, at core.Registrar, op core.Operation) {
	t.Helper()
	check(t, core.Handle(at, op, func(ctx context.Context, _ raw) (string, error) {
		if caller := core.RequestFrom(ctx).Caller(); caller != nil {
			return caller.ID, nil
		}
		return "nobody", nil
	}))
}

func isSeenAs(t *testing.T, p *core.Peer, token, want string) {
	t.Helper()
	got, err := core.Call[string](t.Context(), p, "t/whoami", nil, core.WithCallToken(token))
	check(t, err)
	equal(t, got, want)
}

func TestIdentityFromCertificateAndToken(t *testing.T) {
	everyTransport(t, func(t *testing.T, url string) {
		client := newService(t, core.Config{})
		s := newService(t, core.Config{Identities: []core.IdentityEntry{
			{ID: "machine", Fingerprints: []string{strings.ToUpper(client.Fingerprint())}},
			{ID: "person", Tokens: []string{"plain"}, TokenHashes: []string{fmt.Sprintf("%x", sha256.Sum256([]byte("hashed")))}},
		}})
		addWhoami(t, s, core.Operation{Name: "t/whoami"})
		url = must(s.Listen(url)).URL()
		p, machine := client.connect(t, url), "machine"
		if !strings.Contains(url, "#") {
			machine = "nobody" // There is no certificate without TLS.
		}
		for token, want := range map[string]string{"": machine, "unknown": machine, "plain": "person", "hashed": "person"} {
			isSeenAs(t, p, token, want)
		}
		isSeenAs(t, newService(t, core.Config{}).connect(t, url), "unknown", "nobody")

		check(t, s.Update(core.Update{Identities: []core.IdentityEntry{{ID: "other", Tokens: []string{"hashed"}}}}))
		isSeenAs(t, p, "plain", "nobody")
		isSeenAs(t, p, "hashed", "other")
	})
}

func TestBadIdentities(t *testing.T) {
	for mention, entries := range map[string][]core.IdentityEntry{
		"no ID":               {{Tokens: []string{"a"}}},
		"no fingerprint":      {{ID: "a"}},
		"a token is empty":    {{ID: "a", Tokens: []string{""}}},
		"64 hexadecimal":      {{ID: "a", TokenHashes: []string{"abc"}}},
		"a pin is":            {{ID: "a", Fingerprints: []string{"abc"}}},
		`is also that of "a"`: {{ID: "a", Tokens: []string{"x"}}, {ID: "b", Tokens: []string{"x"}}},
	} {
		failsWith(t, errorOf(core.NewNode(core.Config{Identities: entries})), core.CodeInvalidInput, mention)
	}
}

func TestIdentityProvider(t *testing.T) {
	var fingerprints atomic.Int32
	asked, release := make(chan struct{}), make(chan struct{})
	s := newService(t, core.Config{IdentityProvider: func(_ context.Context, shown core.Credentials) (*core.Identity, error) {
		switch shown.Token {
		case "":
			fingerprints.Add(1)
			return &core.Identity{ID: shown.Fingerprint}, nil
		case "slow":
			close(asked)
			<-release
			return &core.Identity{ID: "patient"}, nil
		case "broken":
			return nil, errors.New("the database is down")
		default:
			return nil, nil
		}
	}})
	addWhoami(t, s, core.Operation{Name: "t/whoami"})
	client := newService(t, core.Config{})
	p := client.connect(t, s.listen(t))

	slow := must(core.Start(p, core.ShapeCall, "t/whoami", nil, nil, core.WithCallToken("slow")))
	receive(t, asked)
	for _, result := range p.Batch(t.Context(), []core.BatchCall{{Operation: "t/whoami"}, {Operation: "t/whoami"}}) {
		equal(t, string(result.Output), `"`+client.Fingerprint()+`"`)
	}
	isSeenAs(t, p, "unknown", client.Fingerprint())
	equal(t, fingerprints.Load(), 1)
	close(release)
	equal(t, string(must(slow.Receive())), `"patient"`)

	failsWith(t, errorOf(core.Call[raw](t.Context(), p, "t/echo", 1, core.WithCallToken("broken"))), core.CodeInternal, "could not be checked")
	equal(t, s.echoed.Load(), 0)
	failsWith(t, errorOf(core.Call[raw](t.Context(), p, "services/identify", map[string]string{"token": "x"})), core.CodeNotFound)
}

func TestAccessAndDiscovery(t *testing.T) {
	s := newService(t, core.Config{Identities: []core.IdentityEntry{
		{ID: "a", Tokens: []string{"a"}, Scopes: []string{"a"}, Resources: map[string][]string{"file": {"read"}}},
		{ID: "ab", Tokens: []string{"ab"}, Scopes: []string{"a", "b"}, Resources: map[string][]string{"file": {"write"}, "disk": {"read"}}},
		{ID: "none", Tokens: []string{"none"}},
	}})
	object := raw(`{"type":"object"}`)
	allowed := map[string]string{"x/all": "ab", "x/any": "a ab", "x/read": "a", "x/hidden": ""}
	addWhoami(t, s, core.Operation{Name: "x/all", InputSchema: object, Access: core.Access{RequiredScopes: []string{"a", "b"}}})
	addWhoami(t, s, core.Operation{Name: "x/any", InputSchema: object, Access: core.Access{RequiredScopesAny: []string{"a", "c"}}})
	addWhoami(t, s, core.Operation{Name: "x/read", InputSchema: object, Access: core.Access{ResourceType: "file", ResourceAction: "read"}})
	addWhoami(t, s, core.Operation{Name: "x/hidden", InputSchema: object, Internal: true, Access: core.Access{RequiredScopes: []string{"a"}}})

	for _, p := range []*core.Peer{s.dial(t), s.Local()} {
		for _, token := range []string{"", "a", "ab", "none"} {
			as := core.WithCallToken(token)
			listing := fmt.Sprint(must(p.Operations(t.Context(), as)))
			for name, tokens := range allowed {
				may := token != "" && strings.Contains(" "+tokens+" ", " "+token+" ")
				equal(t, strings.Contains(listing, name), may)
				equal(t, errorOf(p.Schema(t.Context(), name, as)) == nil, may)
				// The input fails its schema, which is checked last.
				switch err := errorOf(core.Call[raw](t.Context(), p, name, 7, as)); {
				case may:
					failsWith(t, err, core.CodeInvalidInput)
				case name == "x/hidden":
					equal(t, failsWith(t, err, core.CodeNotFound).Message, `operation not found: "x/hidden"`)
				case token == "":
					failsWith(t, err, core.CodeForbidden, "authentication required")
				default:
					failsWith(t, err, core.CodeForbidden, "is required")
				}
			}
		}
	}
}

func TestListenerThatRequiresAnIdentity(t *testing.T) {
	s := newService(t, core.Config{Identities: []core.IdentityEntry{{ID: "a", Tokens: []string{"a"}}}})
	url, client := must(s.Listen(loopback, core.ListenOptions{RequireIdentity: true})).URL(), newService(t, core.Config{})
	failsWith(t, errorOf(client.connect(t, url).Operations(t.Context())), core.CodeForbidden, "authentication required")
	works(t, client.connect(t, url, core.WithToken("a")))
}

func TestDetailsThatBreakTheirSchemaAreLoggedAndSent(t *testing.T) {
	s := newService(t, core.Config{})
	declared := core.Operation{Name: "t/fail", Errors: []core.ErrorSpec{{Code: "GONE", Schema: raw(`{"type":"string"}`)}}}
	check(t, core.Handle(s, declared, func(_ context.Context, details raw) (any, error) {
		return nil, &core.Error{Code: "GONE", Details: details}
	}))
	for _, details := range []string{`"fine"`, `7`} {
		equal(t, string(failsWith(t, errorOf(core.Call[raw](t.Context(), s.Local(), "t/fail", raw(details))), "GONE").Details), details)
		equal(t, strings.Contains(s.log.String(), "do not match"), details == "7")
	}
}

// Every byte between three nodes, every log line and every error is searched.
func TestNoTokenOrCapabilityLeaks(t *testing.T) {
	const token, failing, capability = "TOKEN-good", "TOKEN-bad", "CAPABILITY-1"
	var told strings.Builder
	worker := newService(t, core.Config{})
	hub := newService(t, core.Config{
		Identities: []core.IdentityEntry{{ID: "user", Tokens: []string{token}}},
		IdentityProvider: func(_ context.Context, shown core.Credentials) (*core.Identity, error) {
			panic("cannot look up " + shown.Token)
		},
	})
	keeper := core.Operation{Name: "hub/keep", Reach: []string{"*"}, Capabilities: map[string]core.Secret{"key": core.NewSecret(capability)}}
	check(t, core.Handle(hub, keeper, func(ctx context.Context, how string) (any, error) {
		r := core.RequestFrom(ctx)
		secret, _ := r.Capability("key")
		switch how {
		case "use":
			return secret.Reveal() == capability, nil
		case "return":
			return map[string]any{"key": secret}, nil
		case "send":
			return core.Call[raw](ctx, r, "w/t/echo", secret)
		case "inherit":
			return core.Call[raw](ctx, r, "hub/child", nil)
		case "forward":
			return core.Call[raw](ctx, r, "w/t/echo", fmt.Sprintf("%v %+v %#v %s %x", secret, keeper, keeper, secret, secret))
		default:
			var line strings.Builder
			slog.New(slog.NewJSONHandler(&line, nil)).Info("", "secret", secret, "caller", r.Caller())
			return nil, fmt.Errorf("%s %+v", &line, keeper)
		}
	}))
	check(t, core.Handle(hub, core.Operation{Name: "hub/child", Internal: true}, func(ctx context.Context, _ raw) (string, error) {
		secret, _ := core.RequestFrom(ctx).Capability("key")
		return secret.Reveal(), nil
	}))

	toWorker := newStreamRelay(t, must(worker.Listen("unix://"+t.TempDir()+"/w")).URL())
	must(hub.connect(t, toWorker.url).Import(t.Context(), core.ImportOptions{Prefix: "w", Shared: true, External: true}))
	toHub := newStreamRelay(t, must(hub.Listen("unix://"+t.TempDir()+"/h")).URL())
	client := newService(t, core.Config{})
	p := client.connect(t, toHub.url)

	equal(t, must(core.Call[bool](t.Context(), p, "hub/keep", "use", core.WithCallToken(token))), true)
	requests := 1
	for _, as := range []string{token, failing} {
		for _, call := range [][2]string{
			{"hub/keep", "return"}, {"hub/keep", "send"}, {"hub/keep", "inherit"}, {"hub/keep", "forward"}, {"hub/keep", "log"},
			{"w/t/echo", ""}, {"w/t/absent", ""}, {"services/list", ""},
		} {
			output, err := core.Call[json.RawMessage](t.Context(), p, call[0], call[1], core.WithCallToken(as))
			fmt.Fprintf(&told, "%s %+v\n", output, err)
			requests++
		}
	}
	fmt.Fprint(&told, must(p.Schema(t.Context(), "hub/keep")), hub.log.String(), worker.log.String(), client.log.String(),
		toHub.back.String(), toWorker.forth.String(), toWorker.back.String())
	for _, expected := range []string{"[secret]", "[token]", "cannot be serialised"} {
		equal(t, strings.Contains(told.String(), expected), true)
	}
	for _, secret := range []string{"TOKEN-", capability, fmt.Sprintf("%x", capability)} {
		equal(t, strings.Contains(told.String(), secret), false)
	}
	equal(t, strings.Count(toHub.forth.String(), "TOKEN-"), requests)
}

func TestAProvidersWrappedErrorKeepsTheTokenOutOfTheLog(t *testing.T) {
	gone := newService(t, core.Config{}).dial(t)
	check(t, gone.Close())
	s := newService(t, core.Config{IdentityProvider: func(ctx context.Context, shown core.Credentials) (*core.Identity, error) {
		return nil, fmt.Errorf("checking %s: %w", shown.Token, errorOf(core.Call[raw](ctx, gone, "auth/check", nil)))
	}})
	err := errorOf(core.Call[raw](t.Context(), s.dial(t), "t/echo", 1, core.WithCallToken("hunter2")))
	failsWith(t, err, core.CodeUnavailable, "could not be checked")
	equal(t, strings.Contains(s.log.String()+err.Error(), "hunter2"), false)
}

func TestANewTableStandsOverTheProvidersEarlierWord(t *testing.T) {
	s := newService(t, core.Config{IdentityProvider: func(context.Context, core.Credentials) (*core.Identity, error) {
		return &core.Identity{ID: "provided"}, nil
	}})
	check(t, core.Handle(s.Node, core.Operation{Name: "t/caller"}, func(ctx context.Context, _ raw) (string, error) {
		return core.RequestFrom(ctx).Caller().ID, nil
	}))
	client := newService(t, core.Config{})
	p := client.connect(t, s.listen(t))
	equal(t, must(core.Call[string](t.Context(), p, "t/caller", nil)), "provided")
	check(t, s.Update(core.Update{Identities: []core.IdentityEntry{{ID: "listed", Fingerprints: []string{client.Fingerprint()}}}}))
	equal(t, must(core.Call[string](t.Context(), p, "t/caller", nil)), "listed")
}
