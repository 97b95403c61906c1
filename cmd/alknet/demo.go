package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/core"
)

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Run two nodes in one process: a call, a stream, a call back and an abort",
		Args:  arguments(0, 0),
		RunE: func(command *cobra.Command, _ []string) error {
			ctx, cancel := context.WithTimeout(command.Context(), 30*time.Second)
			defer cancel()
			return failed(demo(ctx))
		},
	}
}

func demo(ctx context.Context) error {
	server, err := exampleNode(core.Config{})
	if err != nil {
		return err
	}
	defer server.Close()
	client, err := core.NewNode(core.Config{})
	if err != nil {
		return err
	}
	defer client.Close()

	stopped := make(chan error, 1)
	err = errors.Join(
		core.HandleSubscription(server, core.Operation{Name: "demo/forever"}, func(ctx context.Context, _ any, emit func(int) error) error {
			stopped <- count(ctx, counting{Interval: 10}, emit)
			return nil
		}),
		core.Handle(client, core.Operation{Name: "user/name"}, func(context.Context, any) (string, error) {
			return "client", nil
		}),
	)
	if err != nil {
		return err
	}
	listener, err := server.Listen("quic://127.0.0.1:0")
	if err != nil {
		return err
	}
	peer, err := client.Connect(ctx, listener.URL())
	if err != nil {
		return err
	}
	fmt.Println("connected  ", listener.URL())
	return exchange(ctx, peer, stopped)
}

func exchange(ctx context.Context, peer *core.Peer, stopped <-chan error) error {
	sum, err := core.Call[float64](ctx, peer, "math/add", pair{A: 1, B: 2})
	if err != nil {
		return err
	}
	fmt.Println("call        math/add of 1 and 2 is", sum)

	for item, err := range core.Subscribe[int](ctx, peer, "demo/count", counting{N: new(3)}) {
		if err != nil {
			return err
		}
		fmt.Println("stream      demo/count gave", item)
	}

	greeting, err := core.Call[string](ctx, peer, "demo/greet", nil)
	if err != nil {
		return err
	}
	fmt.Printf("call back   the server asked the client its name, and said %q\n", greeting)

	for item, err := range core.Subscribe[int](ctx, peer, "demo/forever", nil) {
		if err != nil {
			return err
		}
		if item == 2 {
			break
		}
	}
	select {
	case reason := <-stopped:
		return printLine(fmt.Sprint("abort       the client left demo/forever, and its handler got ", reason))
	case <-ctx.Done():
		return ctx.Err()
	}
}
