package core_test

import (
	"context"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core"
)

// BenchmarkLocalCall is the engine and the codec on both sides, without QUIC.
func BenchmarkLocalCall(b *testing.B) {
	type message struct {
		Text string `json:"text"`
	}
	node := must(core.NewNode(core.Config{}))
	defer node.Close()
	err := core.Handle(node, core.Operation{Name: "bench/echo"}, func(_ context.Context, m message) (message, error) {
		return m, nil
	})
	if err != nil {
		b.Fatal(err)
	}
	sent := message{strings.Repeat("x", 100)}
	b.ReportAllocs()
	b.SetParallelism(64)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if got, err := core.Call[message](context.Background(), node.Local(), "bench/echo", sent); got != sent {
				b.Errorf("got %v, %v", got, err)
				return
			}
		}
	})
}
