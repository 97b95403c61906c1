package rpcruntime_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/alknet-go/alknet/adaptor/internal/testpb"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

// sending sends the texts in one reused message, and then returns outcome.
func sending(texts []string, outcome error) behaviour {
	return func(_ context.Context, c conn) error {
		reused := &response{}
		for _, reused.Text = range texts {
			if err := c.send(reused); err != nil {
				return err
			}
		}
		return outcome
	}
}

// A subscribe starts a stream with callbacks, of either shape.
type subscribe func(ctx context.Context, onRead func(*response) bool, onDone func(error)) error

func eachCallbackStream(t *testing.T, test func(*testing.T, style, subscribe)) {
	t.Helper()
	t.Run("Download", func(t *testing.T) {
		eachStyle(t, func(t *testing.T, s style) {
			test(t, s, func(ctx context.Context, onRead func(*response) bool, onDone func(error)) error {
				return s.download(ctx, &request{}, onRead, onDone)
			})
		})
	})
	t.Run("Chat", func(t *testing.T) {
		eachStyle(t, func(t *testing.T, s style) {
			test(t, s, func(ctx context.Context, onRead func(*response) bool, onDone func(error)) error {
				_, err := s.chatStart(ctx, onRead, onDone)
				return err
			})
		})
	})
}

func TestEveryResponseComesBeforeOnDone(t *testing.T) {
	eachCallbackStream(t, func(t *testing.T, s style, start subscribe) {
		for _, outcome := range []error{nil, errRefused} {
			for _, texts := range [][]string{nil, counting()} {
				r := newReader(t)
				_ = start(s.serve(t, sending(texts, outcome)), r.onRead, r.onDone)
				equal(t, <-r.done, outcome)
				hasTexts(t, r.texts, texts...)
			}
		}
	})
}

func TestOnReadFalseStopsTheStream(t *testing.T) {
	eachCallbackStream(t, func(t *testing.T, s style, start subscribe) {
		stopped := make(chan error, 1)
		r := newReader(t)
		r.stopAt = 3
		_ = start(s.serve(t, func(ctx context.Context, c conn) error {
			stopped <- sending(counting(), nil)(ctx, c)
			is(t, ctx.Err(), context.Canceled)
			return nil
		}), r.onRead, r.onDone)
		hasCode(t, <-r.done, codes.Canceled)
		hasTexts(t, r.texts, "0", "1", "2")
		hasCode(t, <-stopped, codes.Canceled)
	})
}

func TestCancellationDropsQueuedResponses(t *testing.T) {
	eachCallbackStream(t, func(t *testing.T, s style, start subscribe) {
		ctx, cancel := context.WithCancel(s.serve(t, sending(counting(), nil)))
		defer cancel()
		r := newReader(t)
		_ = start(ctx, func(res *response) bool { cancel(); return r.onRead(res) }, r.onDone)
		hasCode(t, <-r.done, codes.Canceled)
		hasTexts(t, r.texts, "0")
	})
}

func TestSlowOnReadHoldsTheHandlerBack(t *testing.T) {
	eachCallbackStream(t, func(t *testing.T, s style, start subscribe) {
		sent := make(chan struct{}, len(counting()))
		r := newReader(t)
		_ = start(s.serve(t, func(_ context.Context, c conn) error {
			for len(sent) < cap(sent) && c.send(&response{}) == nil {
				sent <- struct{}{}
			}
			return nil
		}), func(*response) bool {
			synctest.Wait()
			equal(t, len(sent), 1+rpcruntime.QueueLength)
			return false
		}, r.onDone)
		is(t, <-r.done, context.Canceled)
	})
}

func TestHandlersStrayGoroutineIsTurnedAway(t *testing.T) {
	eachCallbackStream(t, func(t *testing.T, s style, start subscribe) {
		late := make(chan error, 1)
		r := newReader(t)
		_ = start(s.serve(t, func(ctx context.Context, c conn) error {
			go func() { <-ctx.Done(); late <- c.send(&response{}) }()
			return nil
		}), r.onRead, r.onDone)
		must(t, <-r.done)
		hasCode(t, <-late, codes.Canceled)
		hasTexts(t, r.texts)
	})
}

func TestPanicInOnReadGoesToOnDone(t *testing.T) {
	eachCallbackStream(t, func(t *testing.T, s style, start subscribe) {
		r := newReader(t)
		_ = start(s.serve(t, sending(counting(), nil)), func(*response) bool { panic("boom") }, r.onDone)
		is(t, <-r.done, rpcruntime.ErrPanic)
	})
}

func TestPanicInOnDoneIsContained(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		ctx := s.serve(t, returning(nil))
		r := newReader(t)
		is(t, s.download(ctx, &request{}, r.onRead, func(error) { panic("boom") }), rpcruntime.ErrPanic)
		_, err := s.chatStart(ctx, r.onRead, func(err error) { r.onDone(err); panic("boom") })
		must(t, errors.Join(err, <-r.done))
	})
}

func TestNilCallbacksAreRefused(t *testing.T) {
	eachCallbackStream(t, func(t *testing.T, s style, start subscribe) {
		ctx := s.serve(t, echo)
		r := newReader(t)
		hasCode(t, start(ctx, r.onRead, nil), codes.InvalidArgument)
		err := start(ctx, nil, r.onDone)
		hasCode(t, err, codes.InvalidArgument)
		equal(t, <-r.done, err)
	})
}

func isInvalidChat(t *testing.T, s style, handle uint64) {
	t.Helper()
	is(t, s.chatSend(handle, &request{}), rpcruntime.ErrInvalidHandle)
	is(t, s.chatCloseSend(handle), rpcruntime.ErrInvalidHandle)
}

func TestOnReadMaySendAndCloseSend(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		r := newReader(t)
		var handle uint64
		handle, err := s.chatStart(s.serve(t, echo), func(res *response) bool {
			r.onRead(res)
			if len(r.texts) == len(counting()) {
				return s.chatCloseSend(handle) == nil
			}
			return s.chatSend(handle, &request{Text: strconv.Itoa(len(r.texts))}) == nil
		}, r.onDone)
		must(t, err)
		must(t, s.chatSend(handle, &request{Text: "0"}))
		must(t, <-r.done)
		hasTexts(t, r.texts, counting()...)
	})
}

func TestResponsesOutliveCloseSend(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		release := make(chan struct{})
		r := newReader(t)
		handle, err := s.chatStart(s.serve(t, func(ctx context.Context, c conn) error { <-release; return echo(ctx, c) }), r.onRead, r.onDone)
		must(t, err)
		must(t, s.chatSend(handle, &request{Text: "a"}))
		must(t, s.chatCloseSend(handle))
		isInvalidChat(t, s, handle)
		close(release)
		must(t, <-r.done)
		hasTexts(t, r.texts, "a")
	})
}

func TestHandleIsInvalidByOnDone(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		ctx, cancel := context.WithCancel(s.serve(t, echo))
		r := newReader(t)
		var handle uint64
		handle, err := s.chatStart(ctx, r.onRead, func(err error) { isInvalidChat(t, s, handle); r.onDone(err) })
		must(t, err)
		cancel()
		hasCode(t, <-r.done, codes.Canceled)
	})
}

func TestSendRacingWithTheEndOfATwoWayStream(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		served := s.serve(t, echo)
		race := func(ctx context.Context, r *reader, interrupt func(handle uint64)) int {
			handle, err := s.chatStart(ctx, r.onRead, r.onDone)
			must(t, err)
			return raceSends(t, func(req *request) error { return s.chatSend(handle, req) },
				func() { interrupt(handle) }, rpcruntime.ErrInvalidHandle, context.Canceled)
		}
		for range 50 {
			closed := newReader(t)
			accepted := race(served, closed, func(handle uint64) { must(t, s.chatCloseSend(handle)) })
			must(t, <-closed.done)
			equal(t, len(closed.texts), accepted)

			cancelled := newReader(t)
			ctx, cancel := context.WithCancel(served)
			race(ctx, cancelled, func(uint64) { cancel() })
			hasCode(t, <-cancelled.done, codes.Canceled)

			stopped := newReader(t)
			stopped.stopAt = 5
			race(served, stopped, func(uint64) {})
			hasCode(t, <-stopped.done, codes.Canceled)
		}
	})
}

func TestConnectHandlerMayFlushItsHeaders(t *testing.T) {
	isolated(t, func(t *testing.T) {
		texts, err := callDownload(connectStyle.serve(t, func(_ context.Context, c conn) error { return c.send(nil) }), t, connectStyle, nil)
		must(t, err)
		hasTexts(t, texts)
	})
}

type untypedEcho struct {
	testpb.UnimplementedEchoServer
	t *testing.T
}

func (e untypedEcho) Chat(s grpc.BidiStreamingServer[request, response]) error {
	for _, err := range []error{s.RecvMsg(&response{}), s.RecvMsg((*request)(nil)), s.SendMsg(&request{})} {
		hasCode(e.t, err, codes.Internal)
		equal(e.t, strings.Contains(err.Error(), "*testpb.Request"), true)
	}
	stale := &request{Text: "stale"}
	s.SetTrailer(nil)
	return errors.Join(s.SetHeader(nil), s.SendHeader(nil), s.RecvMsg(stale), s.SendMsg(&response{Text: stale.GetText()}))
}

func TestGrpcHandlerMayUseTheUntypedStream(t *testing.T) {
	isolated(t, func(t *testing.T) {
		must(t, rpcruntime.RegisterGrpcHandler(echoName, untypedEcho{t: t}))
		texts, err := callChat(grpcStyle.route(t), t, grpcStyle, &request{})
		must(t, err)
		hasTexts(t, texts, "")
	})
}
