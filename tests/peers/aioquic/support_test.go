//go:build peers

// Package aioquic_test runs alknet against a Python peer on another QUIC stack,
// which knows only what docs/protocol.md says. `make test-outside-peers` prepares it.
package aioquic_test

import (
	"bufio"
	"context"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	python = "../../../build/peers/aioquic/bin/python"
	serve  = "../../interop/serve"
)

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// startServer runs a program until the test ends, and returns the URL that it prints.
func startServer(t *testing.T, program string, arguments ...string) string {
	t.Helper()
	server := exec.CommandContext(bounded(t), program, arguments...)
	server.Cancel = func() error { return server.Process.Signal(syscall.SIGTERM) }
	server.WaitDelay = 5 * time.Second
	server.Stderr = t.Output()
	// The Python server exits when this closes, so it cannot outlive a killed test.
	_, err := server.StdinPipe()
	must(t, err)
	stdout, err := server.StdoutPipe()
	must(t, err)
	must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })
	url, err := bufio.NewReader(stdout).ReadString('\n')
	must(t, err)
	return strings.TrimSpace(url)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
