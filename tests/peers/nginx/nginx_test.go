//go:build peers

// Package nginx runs examples/nginx/nginx.conf with the real nginx.
package nginx

import (
	"context"
	"errors"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			t.Fatal("never: " + what)
		}
	}
}

func freeAddress() string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = listener.Close() }()
	return listener.Addr().String()
}

type replica struct {
	*core.Node
	accepted atomic.Int64
}

// start returns two replicas, and the URLs of nginx in front of them.
func start(t *testing.T) (replicas [2]*replica, urls map[string]string) {
	t.Helper()
	dir := t.TempDir()
	tls, wss := freeAddress(), freeAddress()
	addresses := []string{"127.0.0.1:4433", tls, "127.0.0.1:8443", wss}
	for i := range replicas {
		r := &replica{Node: must(core.NewNode(core.Config{IdentityFile: filepath.Join(dir, "node.pem")}))}
		t.Cleanup(func() { r.Close() })
		must(0, core.Handle(r, core.Operation{Name: "t/work"}, func(context.Context, any) (int, error) {
			r.accepted.Add(1)
			time.Sleep(20 * time.Millisecond) // The work, which a drain must wait for.
			return i, nil
		}))
		for scheme, port := range map[string]string{"tls": "500", "ws": "600"} {
			bound := must(url.Parse(must(r.Listen(scheme + "://127.0.0.1:0")).URL())).Host
			addresses = append(addresses, "127.0.0.1:"+port+string(rune('1'+i)), bound)
		}
		replicas[i] = r
	}
	config := strings.NewReplacer(addresses...).Replace(string(must(os.ReadFile("../../../examples/nginx/nginx.conf"))))
	must(0, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600))

	nginx := exec.Command("nginx", "-e", "stderr", "-p", dir, "-c", "nginx.conf", "-g", "daemon off; master_process off;")
	nginx.Stderr = os.Stderr
	must(0, nginx.Start())
	t.Cleanup(func() { _ = errors.Join(nginx.Process.Signal(syscall.SIGTERM), nginx.Wait()) })
	eventually(t, "nginx listens", func() bool {
		conn, err := net.Dial("tcp", wss)
		return err == nil && conn.Close() == nil
	})
	pin := "#" + replicas[0].Fingerprint()
	return replicas, map[string]string{"tls": "tls://" + tls + pin, "wss": "wss://" + wss + pin}
}

func TestDrainingOneReplicaLosesNoAcceptedCall(t *testing.T) {
	for _, scheme := range []string{"tls", "wss"} {
		t.Run(scheme, func(t *testing.T) {
			replicas, urls := start(t)
			client := must(core.NewNode(core.Config{}))
			defer client.Close()
			var (
				answered [2]atomic.Int64
				callers  sync.WaitGroup
				stopping atomic.Bool
			)
			stop := func() {
				stopping.Store(true)
				callers.Wait()
			}
			defer stop()
			for range 6 {
				peer := must(client.Connect(t.Context(), urls[scheme]))
				for range 16 {
					callers.Go(func() {
						for !stopping.Load() {
							if by, err := core.Call[int](t.Context(), peer, "t/work", nil); err == nil {
								answered[by].Add(1)
							} else if core.CodeOf(err) != core.CodeUnavailable { // That one never ran.
								t.Error(err)
								return
							}
						}
					})
				}
			}

			eventually(t, "both serve", func() bool { return answered[0].Load() > 500 && answered[1].Load() > 500 })
			must(0, replicas[0].Drain(t.Context()))
			eventually(t, "the other has every client", func() bool { return len(replicas[1].Peers()) == 6 })
			stop()
			for i, r := range replicas {
				if r.accepted.Load() != answered[i].Load() {
					t.Errorf("replica %d accepted %d calls, and %d were answered", i, r.accepted.Load(), answered[i].Load())
				}
			}
		})
	}
}
