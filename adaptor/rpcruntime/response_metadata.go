package rpcruntime

import (
	"context"
	"net/http"
	"sync"

	"connectrpc.com/connect"
	"google.golang.org/grpc/metadata"
)

// ResponseMetadata has the headers and trailers that a handler of either
// framework has sent, in gRPC's form. It is safe for concurrent use.
type ResponseMetadata struct {
	mu              sync.Mutex // Guards the rest.
	header, trailer metadata.MD
}

type responseMetadataKey struct{}

// WithResponseMetadata returns a context for one call, and where that call's
// response headers and trailers go. Without it they are dropped.
func WithResponseMetadata(ctx context.Context) (context.Context, *ResponseMetadata) {
	r := new(ResponseMetadata)
	return context.WithValue(ctx, responseMetadataKey{}, r), r
}

// Header returns a copy of the headers, which have come by the first response.
func (r *ResponseMetadata) Header() metadata.MD {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.header.Copy()
}

// Trailer returns a copy of the trailers, which have come once the handler has returned.
func (r *ResponseMetadata) Trailer() metadata.MD {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.trailer.Copy()
}

// takeResponseMetadata returns nil if the caller wants none. It hides the
// caller's from the handler, whose own calls would otherwise add to it.
func takeResponseMetadata(ctx context.Context) (context.Context, *ResponseMetadata) {
	r, _ := ctx.Value(responseMetadataKey{}).(*ResponseMetadata)
	if r == nil {
		return ctx, nil
	}
	return context.WithValue(ctx, responseMetadataKey{}, nil), r
}

// add does nothing if r is nil.
func (r *ResponseMetadata) add(header, trailer metadata.MD) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.header, r.trailer = metadata.Join(r.header, header), metadata.Join(r.trailer, trailer)
}

// addHTTP is add for a Connect handler's.
func (r *ResponseMetadata) addHTTP(header, trailer http.Header) {
	if r != nil {
		r.add(fromHeaders(header), fromHeaders(trailer))
	}
}

// addCallInfo is add for what a unary Connect handler has left in its context.
func (r *ResponseMetadata) addCallInfo(ctx context.Context) {
	if r == nil {
		return // Asking would make a CallInfo, which is slow.
	}
	if info, ok := connect.CallInfoForHandlerContext(ctx); ok {
		r.addHTTP(info.ResponseHeader(), info.ResponseTrailer())
	}
}
