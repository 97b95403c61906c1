package core_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

func TestALostConnectionIsToldFromAFailedHandler(t *testing.T) {
	forSchemes(t, schemesAndRPCEx, func(t *testing.T, url string) {
		s, worker := newService(t, core.Config{}), newService(t, core.Config{})
		toWorker := make(chan *core.Peer, 1)
		check(t, core.Handle(s.Node, core.Operation{Name: "t/relay"}, func(ctx context.Context, _ raw) (raw, error) {
			return core.Call[raw](ctx, <-toWorker, "t/hang", nil)
		}))
		p := newService(t, core.Config{}).connect(t, must(s.Listen(url)).URL())
		toWorker <- s.connect(t, worker.listen(t))

		// The handler's own connection is not the caller's.
		relayed := must(core.Start(p, core.ShapeCall, "t/relay", nil, nil))
		receive(t, worker.hanging)
		worker.Close()
		equal(t, errors.Is(failsWith(t, errorOf(relayed.Receive()), core.CodeInternal), core.ErrConnectionLost), false)

		inFlight := hang(t.Context(), p)
		receive(t, s.hanging)
		s.Close()
		equal(t, errors.Is(failsWith(t, receive(t, inFlight), core.CodeInternal), core.ErrConnectionLost), true)
	})
}

func TestARedialReadsTheCAFileAgain(t *testing.T) {
	// A self-signed certificate is its own CA.
	before, after, dir := stored(t), stored(t), t.TempDir()
	old, s := newService(t, before), newService(t, after)
	trust := func(config core.Config) {
		check(t, os.WriteFile(filepath.Join(dir, "ca.pem"), must(os.ReadFile(config.IdentityFile)), 0o600))
	}
	trust(before)
	url, _, _ := strings.Cut(must(old.Listen("tls://127.0.0.1:0")).URL(), "#")
	t.Chdir(dir)
	p := must(newService(t, core.Config{}).Connect(t.Context(), url, core.WithCAFile("ca.pem")))
	t.Chdir(t.TempDir())

	old.Close()
	listener := must(s.Listen(url))
	eventually(t, "a call is told why it waited", func() bool {
		return strings.Contains(errorOf(core.Call[raw](t.Context(), p, "t/echo", 1, core.WithTimeout(time.Millisecond))).Error(), "unknown authority")
	})
	trust(after)
	works(t, p)

	// Without the file, the CAs that were last read still hold. An import waits for the redial, as any call does.
	check(t, os.Remove(filepath.Join(dir, "ca.pem")))
	listener.Close()
	eventually(t, "the connection is lost", func() bool { return p.State() == core.StateReconnecting })
	must(s.Listen(url))
	equal(t, must(p.Import(t.Context(), core.ImportOptions{Prefix: "w", Only: []string{"t/echo"}})), []string{"w/t/echo"})
}

func TestACastThatWasNeverSentGoesOnTheNextConnection(t *testing.T) {
	s := newService(t, core.Config{Limits: core.Limits{MaxInFlight: 2}})
	p := must(newService(t, core.Config{}).Connect(t.Context(), s.listen(t)))
	check(t, p.Cast(t.Context(), "t/hang", nil))
	receive(t, s.hanging)
	held := must(core.Start(p, core.ShapeCast, "t/echo", nil, nil))
	check(t, receive(t, s.peers).Close())
	check(t, errorOf(held.Receive()))
	eventually(t, "it has run", func() bool { return s.echoed.Load() == 1 })
}
