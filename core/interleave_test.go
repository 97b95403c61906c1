package core_test

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/alknet-go/alknet/core"
)

// The flag can still choose another seed.
func init() { _ = flag.Set("rapid.seed", "1") }

// A script is what the two ends of one request do, at the same time.
type script struct {
	Items      int
	End        string // the handler's
	AbortAfter int    // items; negative for never
	Timeout    time.Duration
}

var scripts = rapid.Custom(func(t *rapid.T) script {
	return script{
		Items:      rapid.IntRange(0, 300).Draw(t, "items"),
		End:        rapid.SampledFrom([]string{"complete", "fail", "abort", "respond"}).Draw(t, "end"),
		AbortAfter: rapid.IntRange(-100, 100).Draw(t, "abort after"),
		Timeout:    rapid.SampledFrom([]time.Duration{0, 0, time.Millisecond, 5 * time.Millisecond}).Draw(t, "timeout"),
	}
})

type wakes chan struct{}

func (w wakes) Wake() {
	select {
	case w <- struct{}{}:
	default:
	}
}

func (s script) serve(r *core.Request) {
	if s.End == "respond" {
		_ = r.Respond(raw("0"))
		return
	}
	for i := range s.Items {
		_ = r.Emit(raw(fmt.Sprint(i)))
	}
	switch s.End {
	case "complete":
		_ = r.Complete()
	case "fail":
		_ = r.Fail(&core.Error{Code: "SCRIPTED"})
	default:
		_ = r.Abort()
	}
}

// consume returns what is wrong with the outcome.
func (s script) consume(p *core.Peer, index int, closing bool) error {
	operation, want := "t/stream", s.Items
	if s.End == "respond" {
		operation, want = "t/single", 1
	}
	w := make(wakes, 1)
	stream, err := core.Start(p, core.ShapeSubscribe, operation, raw(fmt.Sprint(index)), w, core.WithTimeout(s.Timeout))
	got := 0
	for err == nil {
		if got == s.AbortAfter {
			stream.Abort()
		}
		var value raw
		switch value, err = stream.Poll(); {
		case value != nil && string(value) != fmt.Sprint(got):
			return fmt.Errorf("item %d is %s", got, value)
		case value != nil:
			got++
		case err == nil:
			select {
			case <-w:
			case <-time.After(patience):
				return errors.New("it never ended")
			}
		}
	}
	if stream != nil {
		if value, again := stream.Poll(); value != nil || !errors.Is(again, err) {
			return fmt.Errorf("it ended with %v, and then with %s, %w", err, value, again) //nolint:errorlint // Only shown.
		}
	}

	code := core.CodeOf(err)
	scripted := got == want && map[string]bool{
		"complete": errors.Is(err, io.EOF), "respond": errors.Is(err, io.EOF), "fail": code == "SCRIPTED", "abort": code == core.CodeAborted,
	}[s.End]
	interrupted := !errors.Is(err, io.EOF) && (code == core.CodeAborted && got == s.AbortAfter ||
		code == core.CodeTimeout && s.Timeout > 0 ||
		closing && (code == core.CodeInternal || code == core.CodeUnavailable))
	if !scripted && !interrupted {
		return fmt.Errorf("%+v ended after %d items with %w", s, got, err)
	}
	return nil
}

func TestInterleavedRespondAbortTimeoutAndClose(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		plan := rapid.SliceOfN(scripts, 1, 20).Draw(rt, "scripts")
		closer := rapid.SampledFrom([]string{"nobody", "nobody", "caller", "handler"}).Draw(rt, "closer")
		closeAt := rapid.IntRange(0, len(plan)-1).Draw(rt, "close at")

		server, client := must(core.NewNode(core.Config{})), must(core.NewNode(core.Config{}))
		defer server.Close()
		defer client.Close()
		runs := make([]atomic.Int32, len(plan))
		respond := func(r *core.Request) {
			var index int
			_, _ = fmt.Sscan(string(r.Input()), &index)
			runs[index].Add(1)
			go plan[index].serve(r)
			if closer == "handler" && index == closeAt {
				go r.Peer().Close()
			}
		}
		check(t, server.Register(core.Operation{Name: "t/stream", Type: core.Subscription}, respond))
		check(t, server.Register(core.Operation{Name: "t/single"}, respond))
		p := must(client.Connect(t.Context(), must(server.Listen(loopback)).URL()))

		errs := make([]error, len(plan))
		var consumers sync.WaitGroup
		for i, s := range plan {
			consumers.Go(func() { errs[i] = s.consume(p, i, closer != "nobody") })
			if closer == "caller" && i == closeAt {
				consumers.Go(func() { p.Close() })
			}
		}
		consumers.Wait()
		for i := range runs {
			if runs[i].Load() > 1 {
				rt.Fatalf("request %d ran twice", i)
			}
		}
		if err := errors.Join(errs...); err != nil || p.Usage().Calls != 0 {
			rt.Fatalf("%v; %+v", err, p.Usage())
		}
	})
}

func TestMixedFinishedAndAbortedCallsLeaveNothing(t *testing.T) {
	s := newService(t, core.Config{})
	p := s.dial(t)
	for range 500 {
		streams := make([]*core.Stream, 200)
		for i := range streams {
			if streams[i] = must(core.Start(p, core.ShapeCall, "t/echo", nil, noWake{})); i%2 == 0 {
				streams[i].Abort()
			}
		}
		for i, stream := range streams {
			if _, err := next(t, stream); i%2 == 1 {
				check(t, err)
			}
		}
	}
	server := receive(t, s.peers)
	eventually(t, "only the shared stream is left", func() bool {
		ours, theirs := p.Usage(), server.Usage()
		return ours.Calls+theirs.Requests == 0 && ours.Streams == 1 && theirs.Streams == 1 && ours.Bytes+theirs.Bytes <= 80<<10
	})
}
