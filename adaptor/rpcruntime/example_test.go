package rpcruntime_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"google.golang.org/grpc"

	"github.com/alknet-go/alknet/adaptor/internal/testpb"
	"github.com/alknet-go/alknet/adaptor/internal/testpb/testpbadaptor"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

// A splitter is an ordinary grpc-go service.
type splitter struct{ testpb.UnimplementedEchoServer }

func (splitter) Download(req *testpb.Request, stream grpc.ServerStreamingServer[testpb.Response]) error {
	for word := range strings.FieldsSeq(req.GetText()) {
		if err := stream.Send(&testpb.Response{Text: word}); err != nil {
			return err
		}
	}
	return nil
}

func Example() {
	if err := rpcruntime.RegisterGrpcHandler(testpb.Echo_ServiceDesc.ServiceName, splitter{}); err != nil {
		log.Fatal(err)
	}
	ctx := rpcruntime.WithProtocol(context.Background(), rpcruntime.ProtocolGrpc)

	_ = testpbadaptor.Echo_Download(ctx, &testpb.Request{Text: "no sockets"},
		func(res *testpb.Response) bool { fmt.Println(res.GetText()); return true },
		func(err error) { fmt.Println("done:", err) })
	// Output:
	// no
	// sockets
	// done: <nil>
}
