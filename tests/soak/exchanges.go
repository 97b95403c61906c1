package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/alknet-go/alknet/core"
)

// An exchange is one use of a server, with random input and a checked result.
type exchange struct {
	name string
	run  func(context.Context, route) error
}

var exchanges = []exchange{
	{"echo", echo},
	{"declared error", declaredError},
	{"call back", callBack},
	{"stream", stream},
	{"input stream", inputStream},
	{"two-way stream", twoWayStream},
	{"aborted call", abortedCall},
	{"aborted stream", abortedStream},
}

// forever, in milliseconds, makes a handler that misses its abort outlast the run.
const forever = 24 * 60 * 60 * 1000

type item struct {
	I   int    `json:"i"`
	Pad string `json:"pad"`
}

func expect[T comparable](got, want T, err error) error {
	if err == nil && got != want {
		return fmt.Errorf("got %.80s, want %.80s", fmt.Sprint(got), fmt.Sprint(want))
	}
	return err
}

func echo(ctx context.Context, r route) error {
	text := strings.Repeat(fmt.Sprint("é", random(1_000_000)), 1<<random(13))
	got, err := call[string](ctx, r, "test/echo", text)
	return expect(got, text, err)
}

func declaredError(ctx context.Context, r route) error {
	path := fmt.Sprint("/", random(1_000_000))
	_, err := call[any](ctx, r, "test/fail", fields{"path": path})
	if failure, ok := errors.AsType[*core.Error](err); ok && failure.Code == "FILE_NOT_FOUND" {
		return expect(string(failure.Details), `{"path":"`+path+`"}`, nil)
	}
	return expect("success", "FILE_NOT_FOUND", err)
}

func callBack(ctx context.Context, r route) error {
	n := random(100_000)
	got, err := call[int](ctx, r, "test/callback", fields{"operation": "client/double", "input": n})
	return expect(got, 2*n, err)
}

func stream(ctx context.Context, r route) error {
	n, next, pad := random(50), 0, strings.Repeat("x", random(1000))
	for got, err := range subscribe[item](ctx, r, "test/count", fields{"n": n, "size": len(pad)}) {
		if err := expect(got, item{next, pad}, err); err != nil {
			return err
		}
		next++
	}
	return expect(next, n, nil)
}

func inputStream(ctx context.Context, r route) error {
	numbers, err := publish(ctx, r, "test/sum")
	if err != nil {
		return err
	}
	want := 0
	for range random(50) {
		n := random(1000)
		want += n
		if numbers.Send(n) != nil {
			break // The outcome says why.
		}
	}
	got, err := numbers.Finish()
	return expect(got, want, err)
}

func twoWayStream(ctx context.Context, r route) error {
	chat, err := converse(ctx, r, "test/chat")
	if err != nil {
		return err
	}
	next := random(1_000_000)
	end := next + 1 + random(5)
	_ = chat.Send(next) // If sending fails, the items say why.
	for got, err := range chat.Items() {
		if err := expect(got, next, err); err != nil {
			return err
		}
		if next++; next < end {
			_ = chat.Send(next)
		} else {
			_ = chat.CloseSend()
		}
	}
	return expect(next, end, nil)
}

// abortedCall races the abort with the start of the handler.
func abortedCall(ctx context.Context, r route) error {
	abortable, abort := context.WithCancel(ctx)
	defer abort()
	time.AfterFunc(random(20*time.Millisecond), abort)
	_, err := call[any](abortable, r, "test/sleep", fields{"ms": forever})
	if core.CodeOf(err) != core.CodeAborted {
		return expect("success", core.CodeAborted, err)
	}
	// An abort is local, so only an answer shows that the connection still works.
	return echo(ctx, r)
}

func abortedStream(ctx context.Context, r route) error {
	for got, err := range subscribe[item](ctx, r, "test/count", fields{"n": 2, "interval_ms": forever}) {
		return expect(got, item{}, err)
	}
	return errors.New("the stream ended with no item")
}
