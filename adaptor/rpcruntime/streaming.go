package rpcruntime

import (
	"cmp"
	"context"

	"connectrpc.com/connect"
)

// StartClientStream starts the handler, and returns a handle for [Method.Send]
// and [Method.Finish]. The stream lasts until Finish or the end of ctx.
func (m *Method[Req, Res]) StartClientStream(ctx context.Context) (uint64, error) {
	s, err := m.startStream(ctx)
	if err != nil {
		return 0, err
	}
	return handles.add(ctx, m, s), nil
}

// Send queues a copy of req, and waits while the handler is behind. If the
// handler has returned, the error is the handler's, or io.EOF if it had none.
func (m *Method[Req, Res]) Send(handle uint64, req *Req) error {
	s, err := m.streamOf(handle, handles.get)
	if err != nil {
		return err
	}
	return s.sendRequest(req)
}

// Finish ends a client stream's input and waits for its response. Whatever the
// outcome, the handle is then invalid.
func (m *Method[Req, Res]) Finish(handle uint64) (*Res, error) {
	s, err := m.streamOf(handle, handles.take)
	if err != nil {
		return nil, err
	}
	s.closeRequests()
	var response *Res
	err = s.readResponses(func(res *Res) error {
		if response != nil {
			return newError(connect.CodeInternal, "%s sent more than one response", m.fullMethod)
		}
		response = res
		return nil
	})
	if err != nil {
		return nil, err
	}
	if response == nil {
		return nil, errNoResponse(m.fullMethod)
	}
	return response, nil
}

// ServerStream calls onRead with each response until it returns false, and then
// onDone, both on this goroutine. onDone is called exactly once, whatever fails,
// with the error that ServerStream returns.
func (m *Method[Req, Res]) ServerStream(ctx context.Context, req *Req, onRead func(*Res) bool, onDone func(error)) (err error) {
	s, err := m.startWithCallbacks(ctx, onRead, onDone)
	if err != nil {
		return err
	}
	_ = s.sendRequest(req) // This fails only if the stream is over, which deliver reports.
	s.closeRequests()
	deliver(s, onRead, func(outcome error) { err = cmp.Or(notify(onDone, outcome), outcome) })
	return err
}

// StartBidiStream starts the handler, and returns a handle for [Method.Send] and
// [Method.CloseSend]. The callbacks are as for [Method.ServerStream], but run on
// a goroutine that ends with the stream. If the stream cannot start, onDone is
// called before StartBidiStream returns.
func (m *Method[Req, Res]) StartBidiStream(ctx context.Context, onRead func(*Res) bool, onDone func(error)) (uint64, error) {
	s, err := m.startWithCallbacks(ctx, onRead, onDone)
	if err != nil {
		return 0, err
	}
	handle := handles.add(ctx, m, s)
	go deliver(s, onRead, func(outcome error) {
		handles.take(handle, m)
		_ = notify(onDone, outcome) // If onDone panics, nobody is left to tell.
	})
	return handle, nil
}

// CloseSend ends a two-way stream's input and makes the handle invalid.
// Responses go on until the handler returns.
func (m *Method[Req, Res]) CloseSend(handle uint64) error {
	s, err := m.streamOf(handle, handles.take)
	if err != nil {
		return err
	}
	s.closeRequests()
	return nil
}

func (m *Method[Req, Res]) streamOf(handle uint64, find func(uint64, any) (handleEntry, bool)) (*stream[Req, Res], error) {
	entry, ok := find(handle, m)
	if !ok {
		return nil, newError(connect.CodeInvalidArgument, "%s: %w %d", m.fullMethod, ErrInvalidHandle, handle)
	}
	if entry.expired != nil {
		return nil, withContextCode(entry.expired)
	}
	return entry.stream.(*stream[Req, Res]), nil
}

// startWithCallbacks is startStream that also reports its failure to onDone.
func (m *Method[Req, Res]) startWithCallbacks(ctx context.Context, onRead func(*Res) bool, onDone func(error)) (s *stream[Req, Res], err error) {
	switch {
	case onDone == nil:
		return nil, newError(connect.CodeInvalidArgument, "%s: onDone is nil", m.fullMethod)
	case onRead == nil:
		err = newError(connect.CodeInvalidArgument, "%s: onRead is nil", m.fullMethod)
	default:
		s, err = m.startStream(ctx)
	}
	if err != nil {
		return nil, cmp.Or(notify(onDone, err), err)
	}
	return s, nil
}

// deliver passes the responses to onRead, and the stream's outcome to done.
func deliver[Req, Res any](s *stream[Req, Res], onRead func(*Res) bool, done func(error)) {
	read := func(res *Res) error {
		if !onRead(res) {
			return newError(connect.CodeCanceled, "onRead stopped the stream: %w", context.Canceled)
		}
		return nil
	}
	guard("onRead", func() error { return s.readResponses(read) }, done)
}

// notify calls onDone, and returns an error only if it panics.
func notify(onDone func(error), outcome error) (err error) {
	guard("onDone", func() error { onDone(outcome); return nil }, func(panicked error) { err = panicked })
	return err
}

func errNoResponse(fullMethod string) error {
	return newError(connect.CodeInternal, "%s returned neither a response nor an error", fullMethod)
}
