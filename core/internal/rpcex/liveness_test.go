package rpcex_test

import (
	"errors"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

func TestQuietPeerOutlastsTheTimeouts(t *testing.T) {
	limits := core.Limits{IdleTimeout: 600 * time.Millisecond, StallTimeout: 300 * time.Millisecond}
	inEveryRole(t, limits, func(t *testing.T, s session) {
		// Reading answers the pings, and the library's shape must get nothing else.
		ends := time.AfterFunc(900*time.Millisecond, func() { _ = s.peer.Cast(t.Context(), "rpcex/notify", raw(`{}`)) })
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
