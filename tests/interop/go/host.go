package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/alknet-go/alknet/core"
)

// addHost adds the operations that use the process itself: children and signals.
func addHost(node *core.Node) error {
	var handled atomic.Int64
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGWINCH)
	go func() {
		for range signals {
			handled.Add(1)
		}
	}()
	report := func(context.Context, any) (int64, error) { return handled.Load(), nil }
	return errors.Join(
		core.Handle(node, core.Operation{Name: "test/signals"}, report),
		core.Handle(node, core.Operation{Name: "test/spawn", InputSchema: json.RawMessage(`{"type":"integer","minimum":0,"maximum":255}`)}, spawn))
}

func spawn(ctx context.Context, status int) (int, error) {
	err := exec.CommandContext(ctx, "sh", "-c", fmt.Sprint("exit ", status)).Run() //nolint:gosec // It is a number.
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode(), nil
	}
	return 0, err
}
