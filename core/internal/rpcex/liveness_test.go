package rpcex_test

import (
	"errors"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

func TestQuietPeerOutlastsTheTimeouts(t *testing.T) {
	limits := core.Limits{IdleTimeout: 1200 * time.Millisecond, StallTimeout: time.Second}
	inEveryRole(t, limits, func(t *testing.T, s session) {
		// Reading answers the pings, and the library's shape must get nothing else.
		ends := time.AfterFunc(1500*time.Millisecond, func() { _ = s.peer.Cast(t.Context(), "rpcex/notify", raw(`{}`)) })
		defer ends.Stop()
		if s.shape == specified {
			s.expect("heartbeat").has("meta", "{}").field("ts")
		}
		s.expect("notify")
		s.stillServes()
	})
}

func TestSilentPeerIsLost(t *testing.T) {
	inEveryRole(t, core.Limits{IdleTimeout: 400 * time.Millisecond}, func(t *testing.T, s session) {
		failsWith(t, receive(t, s.start("add", "1")).err, core.CodeInternal, "")
		receive(t, s.peer.Done())
		mentions(t, causes(s.peer.Err()), "silent for too long")
	})
}

// withLibrary returns a raw peer in the library's shape whose routes are known. It answers pings only while it reads.
func withLibrary(t *testing.T, role string, idle time.Duration) session {
	t.Helper()
	s := newSession(t, role, library, core.Limits{IdleTimeout: idle})
	s.discover()
	return s
}

func TestLibraryMayBeSilentWhileItRunsAHandler(t *testing.T) {
	t.Parallel()
	const idle = 500 * time.Millisecond
	t.Run("call", func(t *testing.T) {
		t.Parallel()
		s := withLibrary(t, "client", idle)
		done := s.start("add", "1")
		request := s.expect("call")
		time.Sleep(3 * idle)
		s.answer(request, "reply", `"result":2`)
		receive(t, done).is(t, "2")
	})
	t.Run("call that has timed out", func(t *testing.T) {
		t.Parallel()
		s := withLibrary(t, "client", idle)
		s.start("add", "1", core.WithTimeout(idle/2))
		s.expect("call")
		time.Sleep(3 * idle)
		s.stillServes()
	})
	for _, role := range roles {
		t.Run("cast to a "+role, func(t *testing.T) {
			t.Parallel()
			s := withLibrary(t, role, idle)
			check(t, s.peer.Cast(t.Context(), "log", 1))
			s.expect("cast")
			time.Sleep(3 * idle)
			s.stillServes()
		})
	}
}

func TestSilenceIsExcusedOnlyWhileAHandlerMayRun(t *testing.T) {
	t.Parallel()
	const idle = 400 * time.Millisecond
	forever := core.WithTimeout(time.Hour) // A peer that is still excused outlasts the test's patience.
	for name, play := range map[string]func(*testing.T) session{
		"the call was answered": func(t *testing.T) session {
			s := withLibrary(t, "client", idle)
			s.start("add", "1", forever)
			s.answer(s.expect("call"), "reply", `"result":2`)
			return s
		},
		"a later ping was answered": func(t *testing.T) session {
			s := withLibrary(t, "client", idle)
			s.start("add", "1", forever)
			s.expect("call")
			time.AfterFunc(2*idle, func() { _ = s.peer.Cast(t.Context(), "rpcex/notify", raw(`{}`)) })
			s.expect("notify")
			return s
		},
		"a server runs calls in tasks": func(t *testing.T) session {
			s := withLibrary(t, "server", idle)
			s.start("add", "1", forever)
			s.expect("call")
			return s
		},
		"the peer is a node": func(t *testing.T) session {
			s := newSession(t, "client", library, core.Limits{IdleTimeout: idle})
			s.start("add", "1", forever)
			s.answer(s.expect("discover"), "discover_reply", `"meta":{"routes":"binaries"}`)
			s.expect("call")
			return s
		},
		"the handler never ends": func(t *testing.T) session {
			s := withLibrary(t, "client", idle/2)
			check(t, s.peer.Cast(t.Context(), "log", 1, core.WithTimeout(idle)))
			s.expect("cast")
			return s
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := play(t)
			receive(t, s.peer.Done())
			mentions(t, causes(s.peer.Err()), "silent for too long")
		})
	}
}

func TestIgnoredDiscoveryHoldsUpNoPingAndCallsGoOn(t *testing.T) {
	t.Parallel()
	s := newSession(t, "client", library, core.Limits{IdleTimeout: 600 * time.Millisecond})
	done := s.start("add", "1")
	s.expect("discover") // A client with no router never answers.
	s.answer(s.expect("call").has("route", `"add"`), "reply", `"result":1`)
	receive(t, done).is(t, "1")
}

func TestCloseFrameEndsTheConnection(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		s.write(s.encode(`@close,@shutdown,{}`))
		receive(t, s.peer.Done())
		mentions(t, causes(s.peer.Err()), "shutdown")
	})
}

func causes(err error) (text string) {
	for ; err != nil; err = errors.Unwrap(err) {
		text += err.Error() + "\n"
	}
	return text
}
