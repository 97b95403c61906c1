package main

import (
	"context"
	"errors"
	"regexp"
	"strings"

	"github.com/alknet-go/alknet/core"
)

// metricsSurface describes the metrics of a node that has served a call and refused one: their types and their labels.
func metricsSurface() (facts []string, err error) {
	node, err := core.NewNode(core.Config{})
	if err != nil {
		return nil, err
	}
	defer node.Close()
	if err := core.Handle(node, core.Operation{Name: "t/echo"}, func(_ context.Context, n int) (int, error) { return n, nil }); err != nil {
		return nil, err
	}
	listener, err := node.Listen("quic://127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	peer, err := node.Connect(context.Background(), listener.URL())
	if err != nil {
		return nil, err
	}
	if _, err := core.Call[int](context.Background(), peer, "t/echo", 1); err != nil {
		return nil, err
	}
	if _, err := core.Call[int](context.Background(), peer, "t/absent", 1); core.CodeOf(err) != core.CodeNotFound {
		return nil, errors.Join(errors.New("an absent operation was not refused"), err)
	}

	values := regexp.MustCompile(`="[^"]*"| \S+$`)
	for _, line := range splitLines([]byte(node.Metrics(core.MetricsOptions{}))) {
		if kind, ok := strings.CutPrefix(line, "# TYPE "); ok {
			facts = append(facts, kind)
		} else if !strings.HasPrefix(line, "#") {
			facts = append(facts, values.ReplaceAllString(line, ""))
		}
	}
	return facts, nil
}
