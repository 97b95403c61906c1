package rpcruntime_test

import (
	"context"
	"errors"
	"io"
	"math"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

var errRefused = status.Error(codes.FailedPrecondition, "refused")

// counting returns enough texts to fill a queue several times.
func counting() []string {
	texts := make([]string, 5*rpcruntime.QueueLength)
	for i := range texts {
		texts[i] = strconv.Itoa(i)
	}
	return texts
}

func startUpload(ctx context.Context, t *testing.T, s style) uint64 {
	t.Helper()
	handle, err := s.uploadStart(ctx)
	must(t, err)
	return handle
}

func isInvalidUpload(t *testing.T, s style, handle uint64) {
	t.Helper()
	is(t, s.uploadSend(handle, &request{}), rpcruntime.ErrInvalidHandle)
	res, err := s.uploadFinish(handle)
	equal(t, res, nil)
	is(t, err, rpcruntime.ErrInvalidHandle)
}

func TestClientStreamKeepsOrderAndCopiesRequests(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		handle := startUpload(s.serve(t, join), t, s)
		reused := &request{}
		for _, reused.Text = range counting() {
			must(t, s.uploadSend(handle, reused))
		}
		res, err := s.uploadFinish(handle)
		must(t, err)
		equal(t, res.GetText(), strings.Join(counting(), " "))
	})
}

func TestClientStreamWithNoRequests(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		texts, err := textOf(s.uploadFinish(startUpload(s.serve(t, join), t, s)))
		must(t, err)
		hasTexts(t, texts, "")
	})
}

func TestHandleThatWasNeverReturned(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		for _, handle := range []uint64{0, math.MaxUint64} {
			isInvalidUpload(t, s, handle)
			isInvalidChat(t, s, handle)
		}
	})
}

func TestFinishSpendsTheHandleWhateverItsOutcome(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		seen := map[uint64]bool{0: true}
		for want, b := range map[error]behaviour{nil: join, errRefused: returning(errRefused)} {
			handle := startUpload(s.serve(t, b), t, s)
			equal(t, seen[handle], false)
			seen[handle] = true
			_, err := s.uploadFinish(handle)
			equal(t, err, want)
			isInvalidUpload(t, s, handle)
		}
	})
}

func TestHandleBelongsToItsMethod(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		handle := startUpload(s.serve(t, join), t, s)
		isInvalidChat(t, s, handle)
		_, err := s.uploadFinish(handle)
		must(t, err)
	})
}

func TestSendAfterTheHandlerFailed(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		handle := startUpload(s.serve(t, returning(errRefused)), t, s)
		synctest.Wait()
		equal(t, s.uploadSend(handle, &request{}), errRefused)
		_, err := s.uploadFinish(handle)
		equal(t, err, errRefused)
	})
}

func TestSendAfterTheHandlerAnswered(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		handle := startUpload(s.serve(t, answering("enough")), t, s)
		synctest.Wait()
		is(t, s.uploadSend(handle, &request{}), io.EOF)
		texts, err := textOf(s.uploadFinish(handle))
		must(t, err)
		hasTexts(t, texts, "enough")
	})
}

func TestGrpcClientStreamNeedsExactlyOneResponse(t *testing.T) {
	for _, count := range []int{0, 2, 2 * rpcruntime.QueueLength} {
		isolated(t, func(t *testing.T) {
			texts, err := callUpload(grpcStyle.serve(t, sending(counting()[:count], nil)), t, grpcStyle, &request{})
			hasTexts(t, texts)
			hasCode(t, err, codes.Internal)
		})
	}
}

func TestConnectClientStreamNeedsAResponse(t *testing.T) {
	isolated(t, func(t *testing.T) {
		_, err := callUpload(connectStyle.serve(t, returning(nil)), t, connectStyle, &request{})
		hasCode(t, err, codes.Internal)
		equal(t, errors.Is(err, rpcruntime.ErrPanic), false)
	})
}

// blockedSend fills the queue of a handler that is not receiving, and returns
// the outcome of the Send that then has to wait.
func blockedSend(t *testing.T, s style, handle uint64) <-chan error {
	t.Helper()
	for range rpcruntime.QueueLength {
		must(t, s.uploadSend(handle, &request{}))
	}
	sent := make(chan error, 1)
	go func() { sent <- s.uploadSend(handle, &request{}) }()
	synctest.Wait()
	equal(t, len(sent), 0)
	return sent
}

func TestCancellationWakesABlockedSend(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		ctx, cancel := context.WithCancel(s.serve(t, waitForContext))
		sent := blockedSend(t, s, startUpload(ctx, t, s))
		cancel()
		hasCode(t, <-sent, codes.Canceled)
	})
}

func TestFinishWakesABlockedSend(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		release := make(chan struct{})
		handle := startUpload(s.serve(t, func(ctx context.Context, c conn) error { <-release; return join(ctx, c) }), t, s)
		sent := blockedSend(t, s, handle)
		go func() {
			is(t, <-sent, rpcruntime.ErrInvalidHandle)
			close(release)
		}()
		_, err := s.uploadFinish(handle)
		must(t, err)
	})
}

func TestFinishAfterTheDeadlineReportsIt(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		ctx, cancel := context.WithTimeout(s.serve(t, join), time.Minute)
		defer cancel()
		handle := startUpload(ctx, t, s)
		<-ctx.Done()
		synctest.Wait()
		hasCode(t, s.uploadSend(handle, &request{}), codes.DeadlineExceeded)
		_, err := s.uploadFinish(handle)
		hasCode(t, err, codes.DeadlineExceeded)
		isInvalidUpload(t, s, handle)
	})
}

func TestCancelledUploadNeverLooksComplete(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		served := s.serve(t, func(_ context.Context, c conn) error {
			_, err := c.receive()
			hasCode(t, err, codes.Canceled)
			return err
		})
		for range 200 {
			ctx, cancel := context.WithCancel(served)
			handle := startUpload(ctx, t, s)
			go cancel()
			<-ctx.Done()
			_, err := s.uploadFinish(handle)
			hasCode(t, err, codes.Canceled)
		}
	})
}

func TestAbandonedHandlesAreBounded(t *testing.T) {
	isolated(t, func(t *testing.T) {
		served := grpcStyle.serve(t, join)
		abandon := func() uint64 {
			ctx, cancel := context.WithCancel(served)
			handle := startUpload(ctx, t, grpcStyle)
			cancel()
			synctest.Wait()
			return handle
		}
		forgotten, remembered := abandon(), abandon()
		for range rpcruntime.MaxExpired - 1 {
			abandon()
		}
		_, expired := rpcruntime.CountHandles()
		equal(t, expired, rpcruntime.MaxExpired)
		isInvalidUpload(t, grpcStyle, forgotten)
		is(t, grpcStyle.uploadSend(remembered, &request{}), context.Canceled)
	})
}

// raceSends sends from several goroutines until each is refused, calls interrupt
// meanwhile, and returns how many sends succeeded.
func raceSends(t *testing.T, send func(*request) error, interrupt func(), refusals ...error) int {
	var group sync.WaitGroup
	var accepted atomic.Int32
	underway := make(chan struct{})
	for range 4 {
		group.Go(func() {
			err := send(&request{Text: "x"})
			for ; err == nil; err = send(&request{Text: "x"}) {
				if accepted.Add(1) == 1 {
					close(underway)
				}
			}
			for _, refusal := range refusals {
				if errors.Is(err, refusal) {
					return
				}
			}
			t.Errorf("Send failed with %v", err)
		})
	}
	<-underway
	interrupt()
	group.Wait()
	return int(accepted.Load())
}

func TestSendRacingWithFinishLosesNothing(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		ctx := s.serve(t, join)
		for range 100 {
			handle := startUpload(ctx, t, s)
			var res *response
			var err error
			accepted := raceSends(t, func(req *request) error { return s.uploadSend(handle, req) },
				func() { res, err = s.uploadFinish(handle) }, rpcruntime.ErrInvalidHandle)
			must(t, err)
			equal(t, strings.Count(res.GetText(), "x"), accepted)
		}
	})
}

func TestSendRacingWithCancellation(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		served := s.serve(t, join)
		for range 100 {
			ctx, cancel := context.WithCancel(served)
			handle := startUpload(ctx, t, s)
			raceSends(t, func(req *request) error { return s.uploadSend(handle, req) }, cancel, context.Canceled)
		}
	})
}

func TestOnlyOneOfRacingFinishesSucceeds(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		ctx := s.serve(t, join)
		for range 100 {
			handle := startUpload(ctx, t, s)
			outcomes := make(chan error)
			for range 2 {
				go func() { _, err := s.uploadFinish(handle); outcomes <- err }()
			}
			first, second := <-outcomes, <-outcomes
			equal(t, first == nil, second != nil)
			is(t, errors.Join(first, second), rpcruntime.ErrInvalidHandle)
		}
	})
}
