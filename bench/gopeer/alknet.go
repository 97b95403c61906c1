package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/alknet-go/alknet/core"
)

type message struct {
	Text string `json:"text"`
}

func serveAlknet() (string, error) {
	node, err := core.NewNode(core.Config{})
	if err != nil {
		return "", err
	}
	item := strings.Repeat("x", 1024)
	err = errors.Join(
		core.Handle(node, core.Operation{Name: "bench/echo"}, func(_ context.Context, m message) (message, error) {
			return m, nil
		}),
		core.HandleStream(node, core.Operation{Name: "bench/flood"}, func(_ context.Context, _ any, emit func(string) error) error {
			for {
				if err := emit(item); err != nil {
					return err
				}
			}
		}),
	)
	if err != nil {
		return "", err
	}
	listener, err := node.Listen("quic://127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.URL(), nil
}

func dialAlknet(url string) (*core.Peer, error) {
	node, err := core.NewNode(core.Config{})
	if err != nil {
		return nil, err
	}
	return node.Connect(context.Background(), url)
}

func connectAlknet(url string) (echo, error) {
	peer, err := dialAlknet(url)
	return func(ctx context.Context, text string) (string, error) {
		reply, err := core.Call[message](ctx, peer, "bench/echo", message{text})
		return reply.Text, err
	}, err
}

func stallAlknet(url string, stdin *bufio.Reader) error {
	const itemsBeforeStall = 20_000
	peer, err := dialAlknet(url)
	if err != nil {
		return err
	}
	fmt.Println("connected")
	if _, err := stdin.ReadString('\n'); err != nil {
		return err
	}
	items := 0
	for _, err := range core.Subscribe[string](context.Background(), peer, "bench/flood", nil) {
		if err != nil {
			return err
		}
		if items++; items == itemsBeforeStall {
			fmt.Println("stalled")
			_, _ = stdin.ReadString('\n') // Until the end of input.
			return nil
		}
	}
	return errors.New("the flood ended")
}
