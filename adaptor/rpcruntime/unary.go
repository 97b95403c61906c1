package rpcruntime

import "context"

// Unary calls the handler on this goroutine. Neither message is copied.
func (m *Method[Req, Res]) Unary(ctx context.Context, req *Req) (res *Res, err error) {
	r, handler, err := m.resolve(ctx)
	if err != nil {
		return nil, err
	}
	defer func() {
		if value := recover(); value != nil {
			res, err = nil, panicError(m.fullMethod, value)
		}
	}()
	res, err = r.unary(ctx, handler, orEmpty(req))
	if err != nil {
		return nil, withContextCode(err)
	}
	return orEmpty(res), nil
}

// orEmpty does to a nil message what a trip over the wire would.
func orEmpty[Message any](message *Message) *Message {
	if message == nil {
		return new(Message)
	}
	return message
}
