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

// fromHeaders is the reverse of addHeaders. It leaves out a binary value that is not base64.
func fromHeaders(header http.Header) metadata.MD {
	md := make(metadata.MD, len(header))
	for key, values := range header {
		for _, value := range values {
			if !strings.HasSuffix(strings.ToLower(key), "-bin") {
				md.Append(key, value)
			} else if binary, err := connect.DecodeBinaryHeader(value); err == nil {
				md.Append(key, string(binary))
			}
		}
	}
	return md
}
