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

type echoServer struct {
	echopb.UnimplementedBenchServer
}

func (echoServer) Echo(_ context.Context, text *echopb.Text) (*echopb.Text, error) { return text, nil }

func serveGRPC() (string, error) {
	certificate, err := tls.LoadX509KeyPair(os.Getenv("BENCH_IDENTITY"), os.Getenv("BENCH_IDENTITY"))
	if err != nil {
		return "", err
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	server := grpc.NewServer(grpc.Creds(credentials.NewServerTLSFromCert(&certificate)))
	echopb.RegisterBenchServer(server, echoServer{})
	go func() { log.Fatal(server.Serve(listener)) }()
	return listener.Addr().String(), nil
}

func connectGRPC(address string) (echo, error) {
	trust, err := credentials.NewClientTLSFromFile(os.Getenv("BENCH_IDENTITY"), "localhost")
	if err != nil {
		return nil, err
	}
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(trust))
	client := echopb.NewBenchClient(conn)
	return func(ctx context.Context, text string) (string, error) {
		reply, err := client.Echo(ctx, &echopb.Text{Text: text})
		return reply.GetText(), err
	}, err
}
