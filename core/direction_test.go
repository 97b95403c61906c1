package core_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core"
)

func declaring(t *testing.T, declared core.Service) *service {
	t.Helper()
	s := newService(t, core.Config{Services: map[string]core.Service{"t": declared}})
	check(t, answers(t, s, core.Operation{Name: "other/op"}, "fine"))
	return s
}

func TestAllNinePairsOfDirections(t *testing.T) {
	const (
		works        = core.Code("")
		wrongWay     = core.CodeDirectionNotSupported
		incompatible = core.CodeIncompatibleDirection
	)
	directions := []core.Direction{core.DirectionCaller, core.DirectionResponder, core.DirectionBoth}
	// By the calling side's direction, and then the called side's.
	outcomes := [3][3]core.Code{{incompatible, works, works}, {wrongWay, incompatible, wrongWay}, {wrongWay, works, works}}
	for i, dialing := range directions {
		for j, listening := range directions {
			dialer, listener := declaring(t, core.Service{Direction: dialing}), declaring(t, core.Service{Direction: listening})
			for _, side := range []struct {
				p            *core.Peer
				ours, theirs int
			}{{dialer.connect(t, listener.listen(t)), i, j}, {receive(t, listener.peers), j, i}} {
				want := outcomes[side.ours][side.theirs]
				equal(t, side.p.Services()["t"], core.Agreement{CanCall: want == works, CanRespond: outcomes[side.theirs][side.ours] == works})
				check(t, errorOf(core.Call[raw](t.Context(), side.p, "other/op", nil)))
				err := errorOf(core.Call[raw](t.Context(), side.p, "t/echo", 1))
				if equal(t, core.CodeOf(err), want); err != nil {
					named := fmt.Sprintf("direction is %q and the called side's is %q", directions[side.ours], directions[side.theirs])
					equal(t, failsWith(t, err, want, `service "t"`, named).Remote, false)
				}
			}
		}
	}
}

func TestDirectionIsEnforcedOnReceipt(t *testing.T) {
	s := declaring(t, core.Service{Direction: core.DirectionCaller})
	dialRaw(t, s.listen(t), "alknet/call").call("plain", "/t/echo", "1").expectError("plain", core.CodeDirectionNotSupported)

	s = declaring(t, core.Service{})
	liar := dialRaw(t, s.listen(t), "alknet/call")
	liar.call("n", "/services/negotiate", `{"services":{"t":{"direction":"responder"}}}`).expect("call.responded", "n")
	liar.call("liar", "/t/echo", "1").expectError("liar", core.CodeDirectionNotSupported)
	equal(t, s.echoed.Load(), 0)
}

func TestVersionsAndFeatures(t *testing.T) {
	url := declaring(t, core.Service{Versions: []int{1, 3, 2, 5}, Features: []string{"a", "b"}}).listen(t)
	connect := func(ours core.Service) *core.Peer { return declaring(t, ours).connect(t, url) }
	equal(t, connect(core.Service{Versions: []int{4, 3, 1}, Features: []string{"b", "c"}}).Services(),
		map[string]core.Agreement{"t": {Version: 3, Features: []string{"b"}, CanCall: true, CanRespond: true}})
	equal(t, connect(core.Service{}).Services()["t"].Version, 5)

	apart := connect(core.Service{Versions: []int{4}})
	failsWith(t, errorOf(core.Call[raw](t.Context(), apart, "t/echo", 1)), core.CodeIncompatibleDirection, "no common version", "[4]", "[1 3 2 5]")
	equal(t, len(must(apart.Operations(t.Context()))), 3) // Discovery, and other/op.

	failsWith(t, errorOf(core.NewNode(core.Config{Services: map[string]core.Service{"t": {Direction: "up"}}})), core.CodeInvalidInput, `"up"`)
}

func TestAPeersDeclarationsAreBounded(t *testing.T) {
	s := newService(t, core.Config{})
	hello := `{"services":{"t":{"versions":[` + strings.Repeat("1,", 64) + `1]}}}`
	dialRaw(t, s.listen(t), "alknet/call").call("n", "/services/negotiate", hello).expectError("n", core.CodeInvalidInput)
}
