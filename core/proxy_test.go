package core_test

import (
	"context"
	"errors"
	"testing"

	"github.com/alknet-go/alknet/core"
)

func whoami(t *testing.T, target core.Target, options ...core.CallOption) string {
	t.Helper()
	got, err := core.Call[string](t.Context(), target, "t/whoami", nil, options...)
	if err != nil {
		return string(core.CodeOf(err))
	}
	return got
}

func TestAProxyHasOnlyItsCallersStanding(t *testing.T) {
	config, visitor := stored(t), newService(t, core.Config{})
	config.Identities = []core.IdentityEntry{
		{ID: "node", Scopes: []string{"admin"}, Fingerprints: []string{must(core.CreateIdentityFile(config.IdentityFile))}},
		{ID: "visitor", Fingerprints: []string{visitor.Fingerprint()}},
		{ID: "admin", Scopes: []string{"admin"}, Tokens: []string{"secret"}},
	}
	config.Services = map[string]core.Service{"up": {Direction: core.DirectionCaller}, "t": {Direction: core.DirectionResponder}}
	config.OutgoingInterceptors = []core.OutgoingInterceptor{func(_ context.Context, call *core.OutgoingCall) (func(error), error) {
		if call.Operation == "t/admin" {
			call.Token = "secret"
		}
		return nil, nil
	}}
	s := newService(t, config)
	addWhoami(t, s, core.Operation{Name: "t/whoami"})
	addWhoami(t, s, core.Operation{Name: "t/admin", Access: core.Access{RequiredScopes: []string{"admin"}}})
	addWhoami(t, s, core.Operation{Name: "t/hidden", Internal: true})
	addWhoami(t, s, core.Operation{Name: "up/whoami"})

	anonymous := must(s.OnBehalfOf(core.Caller{}))
	for operation, code := range map[string]core.Code{
		"t/admin": core.CodeForbidden, "t/hidden": core.CodeNotFound, "up/whoami": core.CodeDirectionNotSupported,
		"services/drain": core.CodeNotFound, "services/identify": core.CodeNotFound,
	} {
		failsWith(t, errorOf(core.Call[raw](t.Context(), anonymous, operation, nil)), code)
	}
	failsWith(t, errorOf(core.Call[raw](t.Context(), anonymous, "services/schema", raw(`{"name":"t/admin"}`))), core.CodeNotFound)
	equal(t, []string{
		whoami(t, anonymous),
		whoami(t, anonymous, core.WithCallToken("secret")),
		whoami(t, must(s.OnBehalfOf(core.Caller{Token: "secret"}))),
		whoami(t, must(s.OnBehalfOf(core.Caller{Certificate: visitor.Local().Certificate()}))),
		whoami(t, must(s.OnBehalfOf(core.Caller{Token: "guess", RequireIdentity: true}))),
	}, []string{"nobody", "admin", "admin", "visitor", "FORBIDDEN"})
	equal(t, s.Stats().Calls.Results, map[core.Code]uint64{"OK": 0})
	equal(t, whoami(t, s.Local()), "node")
}

func TestAProxyIsLikeAConnection(t *testing.T) {
	s := newService(t, core.Config{Limits: core.Limits{MaxConnections: 1}})
	proxy := must(s.OnBehalfOf(core.Caller{Address: "192.0.2.1:80"}))
	failsWith(t, errorOf(s.OnBehalfOf(core.Caller{})), core.CodeOverCapacity, "connections")
	call := must(core.Start(proxy, core.ShapeCall, "t/hang", nil, nil))
	caller := receive(t, s.hanging).Peer()
	equal(t, []any{caller.Address(), caller.IsLocal(), caller.Fingerprint(), len(s.Peers())}, []any{"192.0.2.1:80", false, "", 0})
	failsWith(t, errorOf(core.Call[raw](t.Context(), caller, "t/echo", nil)), core.CodeNotFound)
	failsWith(t, errorOf(caller.Import(t.Context(), core.ImportOptions{})), core.CodeNotFound)

	proxy.Close()
	equal(t, errors.Is(errorOf(call.Receive()), core.ErrConnectionLost), true)
	equal(t, errors.Is(receive(t, s.stopped), core.ErrConnectionLost), true)
	receive(t, caller.Done())

	proxy = must(s.OnBehalfOf(core.Caller{}))
	call = must(core.Start(proxy, core.ShapeCall, "t/hang", nil, nil))
	request, drained := receive(t, s.hanging), make(chan error, 1)
	go func() { drained <- s.Drain(t.Context()) }()
	eventually(t, "new requests are refused", func() bool {
		return core.CodeOf(errorOf(core.Call[raw](t.Context(), proxy, "t/echo", nil))) == core.CodeUnavailable
	})
	check(t, request.Respond(raw("1")))
	equal(t, string(must(call.Receive())), "1")
	check(t, receive(t, drained))
	failsWith(t, errorOf(s.OnBehalfOf(core.Caller{})), core.CodeUnavailable, "closed")
}

func TestLocalCallsHaveTheCertificateAsItIsNow(t *testing.T) {
	s := newService(t, core.Config{IdentityProvider: func(_ context.Context, shown core.Credentials) (*core.Identity, error) {
		return &core.Identity{ID: shown.Fingerprint}, nil
	}})
	addWhoami(t, s, core.Operation{Name: "t/whoami"})
	equal(t, whoami(t, s.Local()), s.Fingerprint())
	check(t, s.Update(core.Update{IdentityFile: stored(t).IdentityFile}))
	equal(t, []string{whoami(t, s.Local()), s.Local().Fingerprint()}, []string{s.Fingerprint(), s.Fingerprint()})
}
