package rpcruntime

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"sync"

	"connectrpc.com/connect"
	"google.golang.org/grpc/metadata"
)

// Only a connect.Handler can make Connect's stream types, and it makes them
// around whatever connection its interceptors pass on. So a call is served as an
// HTTP request with no body, and an interceptor swaps in the stream's queues.
// Messages and errors are never encoded.

var errNotServed = errors.New("the Connect handler refused the in-memory request")

// A connectCall travels through a connect.Handler in the request's context.
type connectCall struct {
	handler  any
	metadata metadata.MD
	err      error

	conn handlerConn      // Of a streaming call.
	info connect.CallInfo // Of a unary call.
}

type connectCallKey struct{}

func connectCallFrom(ctx context.Context) *connectCall {
	return ctx.Value(connectCallKey{}).(*connectCall)
}

// serve runs the call on this goroutine, and returns the implementation's error.
func (c *connectCall) serve(ctx context.Context, server *connect.Handler, contentType string) error {
	ctx, c.metadata = takeMetadata(ctx)
	request := http.Request{
		Method:     http.MethodPost,
		URL:        &url.URL{},
		ProtoMajor: 2, // Connect refuses two-way streams over HTTP/1.
		Header:     http.Header{"Content-Type": {contentType}},
		Body:       http.NoBody,
	}
	c.err = errNotServed
	server.ServeHTTP(discardedResponse{}, request.WithContext(context.WithValue(ctx, connectCallKey{}, c)))
	if errors.Is(c.err, errNotServed) && ctx.Err() != nil {
		return ctx.Err() // Connect does not begin a call that is already over.
	}
	return c.err
}

// A connSwapper is the connect.Interceptor that joins a handler to its stream.
type connSwapper struct{}

func (connSwapper) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc { return next }

func (connSwapper) WrapStreamingClient(next connect.StreamingClientFunc) connect.StreamingClientFunc {
	return next
}

func (connSwapper) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, httpConn connect.StreamingHandlerConn) error {
		call := connectCallFrom(ctx)
		addHeaders(httpConn.RequestHeader(), call.metadata)
		ctx, sent := takeResponseMetadata(ctx)
		conn := &connectConn{StreamingHandlerConn: httpConn, conn: call.conn, sent: sent, header: http.Header{}}
		call.err = next(ctx, conn)
		conn.sendHeader()
		sent.addHTTP(nil, conn.ResponseTrailer())
		return nil
	}
}

// A connectConn keeps Connect's own Spec, Peer, request headers and trailers.
type connectConn struct {
	connect.StreamingHandlerConn
	conn handlerConn

	sent       *ResponseMetadata
	header     http.Header // Connect's own describes the HTTP response.
	headerSent sync.Once
}

func (c *connectConn) ResponseHeader() http.Header { return c.header }

func (c *connectConn) sendHeader() { c.headerSent.Do(func() { c.sent.addHTTP(c.header, nil) }) }

func (c *connectConn) Receive(into any) error { return c.conn.receiveRequest(into) }

func (c *connectConn) Send(message any) error {
	c.sendHeader()
	if message == nil {
		return nil // This is how a Connect handler flushes its headers.
	}
	return c.conn.sendResponse(message)
}

// A discardedResponse is an http.ResponseWriter and an http.Flusher.
type discardedResponse http.Header

func (r discardedResponse) Header() http.Header       { return http.Header(r) }
func (discardedResponse) Write(p []byte) (int, error) { return len(p), nil }
func (discardedResponse) WriteHeader(int)             {}
func (discardedResponse) Flush()                      {}
