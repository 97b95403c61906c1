package rpcruntime

import (
	"context"
	"net/http"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/grpc/metadata"
)

// takeMetadata removes the caller's outgoing metadata from ctx. Left there, it
// would go out with the handler's own calls, credentials and all.
func takeMetadata(ctx context.Context) (context.Context, metadata.MD) {
	md, _ := metadata.FromOutgoingContext(ctx)
	if len(md) == 0 {
		return ctx, nil
	}
	return metadata.NewOutgoingContext(ctx, nil), md
}

// addHeaders gives a Connect handler md as a gRPC client would have sent it.
func addHeaders(header http.Header, md metadata.MD) {
	for key, values := range md {
		for _, value := range values {
			if strings.HasSuffix(key, "-bin") {
				value = connect.EncodeBinaryHeader([]byte(value))
			}
			header.Add(key, value)
		}
	}
}
