package main

import (
	"context"
	"crypto/tls"
	"log"
	"net"
	"os"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/alknet-go/alknet/bench/echopb"
)

// largestMessage lifts gRPC's default of 4 MiB above bulkSize.
const largestMessage = 2 * bulkSize

func identityFile() string { return os.Getenv("BENCH_IDENTITY") }

type grpcServer struct {
	echopb.UnimplementedBenchServer
}

func (grpcServer) Echo(_ context.Context, text *echopb.Text) (*echopb.Text, error) { return text, nil }

func (grpcServer) EchoOrder(_ context.Context, o *echopb.Order) (*echopb.Order, error) { return o, nil }

func (grpcServer) Items(text *echopb.Text, stream grpc.ServerStreamingServer[echopb.Text]) error {
	return repeat(stream.Context(), text, stream.Send)
}

func serveGRPC() (string, error) {
	certificate, err := tls.LoadX509KeyPair(identityFile(), identityFile())
	if err != nil {
		return "", err
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	server := grpc.NewServer(grpc.Creds(credentials.NewServerTLSFromCert(&certificate)), grpc.MaxRecvMsgSize(largestMessage))
	echopb.RegisterBenchServer(server, grpcServer{})
	go func() { log.Fatal(server.Serve(listener)) }()
	return listener.Addr().String(), nil
}

type grpcClient struct{ stub echopb.BenchClient }

func connectGRPC(address string) (client, error) {
	trust, err := credentials.NewClientTLSFromFile(identityFile(), "localhost")
	if err != nil {
		return nil, err
	}
	conn, err := grpc.NewClient(address,
		grpc.WithTransportCredentials(trust), grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(largestMessage)))
	return grpcClient{echopb.NewBenchClient(conn)}, err
}

func (c grpcClient) echo(ctx context.Context, text string) (string, error) {
	reply, err := c.stub.Echo(ctx, &echopb.Text{Text: text})
	return reply.GetText(), err
}

func (c grpcClient) orderCall(number int) func(context.Context) error {
	want := newOrder(number)
	sent := want.message()
	return func(ctx context.Context) error {
		reply, err := c.stub.EchoOrder(ctx, sent)
		if err == nil && !want.equalMessage(reply) {
			return errWrongReply
		}
		return err
	}
}

func (c grpcClient) items(ctx context.Context, text string, each func(string) error) error {
	stream, err := c.stub.Items(ctx, &echopb.Text{Text: text})
	for err == nil {
		var item *echopb.Text
		if item, err = stream.Recv(); err == nil {
			err = each(item.GetText())
		}
	}
	return err
}
