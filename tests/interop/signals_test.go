package interop

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
	"github.com/alknet-go/alknet/tests/interop/goroutines"
)

const (
	heldSleeps, heldStreams = 24, 8
	heldCalls               = heldSleeps + heldStreams
	// Go's runtime keeps the threads that it has started. One leaked for each stream exceeds this.
	spareThreads = heldStreams - 2
	// The baseline can precede goroutines that start on first use. One leaked for each stream exceeds this.
	spareGoroutines = heldStreams / 2
	// A silent peer is given up within 20 s, and no call's own deadline passes before 30 s.
	lossNoticed = 28 * time.Second
	rpcex       = "rpcex+ws"
)

// A trial is a client and a server in two processes, with calls in flight between them.
type trial struct {
	session                  // The client's view.
	observer         session // A connection of our own to the server.
	victim, survivor *service
	victimServes     bool
}

var faults = map[string]func(trial, *flight){
	"killed": func(r trial, f *flight) {
		r.signal(syscall.SIGKILL)
		r.awaitLoss(f)
	},
	"stopped": func(r trial, f *flight) {
		r.signal(syscall.SIGSTOP)
		r.awaitLoss(f)
	},
	"continued too late": func(r trial, f *flight) {
		r.signal(syscall.SIGSTOP)
		r.awaitLoss(f)
		r.signal(syscall.SIGCONT)
		r.eventually("the client is served again", func() bool {
			now, err := call[stats](r.Context(), r.session, of("test/stats", `null`))
			return err == nil && now.Running == 0
		})
		r.victim.stop(r.T)
	},
	"continued in time": func(r trial, f *flight) {
		const total = 50
		next := 0
		for got, err := range subscribe[item](r.session, of("test/count", fmt.Sprintf(`{"n":%d,"interval_ms":10}`, total))) {
			if check(r.T, err); got.I != next {
				r.Fatalf("item %d is %d", next, got.I)
			}
			if next++; next == 1 {
				r.signal(syscall.SIGSTOP)
				time.Sleep(2 * time.Second) // The length of the fault.
				r.signal(syscall.SIGCONT)
			}
		}
		if next != total {
			r.Errorf("got %d items", next)
		}
		r.observer.awaitRunning(heldCalls)
		r.abort(f)
		r.victim.stop(r.T)
	},
}

func TestSignals(t *testing.T) {
	t.Setenv("GOMAXPROCS", "2") // So that spareThreads holds on any machine.
	schemes := []string{"quic", "tls", "unix", "ws", "wss"}
	// The trials mostly wait, and t.Parallel would run only one for each CPU.
	var trials sync.WaitGroup
	defer trials.Wait()
	start := func(scheme, victim, role, fault, survivor string) {
		name := fmt.Sprintf("%s %s %s under %s over %s", victim, role, fault, survivor, scheme)
		trials.Go(func() {
			t.Run(name, func(t *testing.T) { runTrial(t, scheme, victim, survivor, role == "server", faults[fault]) })
		})
	}
	for shift, fault := range []string{"stopped", "continued too late", "killed", "continued in time"} {
		for i, survivor := range languages {
			for j, role := range []string{"server", "client"} {
				victim, scheme := languages[(i+shift)%len(languages)], schemes[(i+shift+len(languages)*j)%len(schemes)]
				start(scheme, victim, role, fault, survivor)
			}
		}
	}
	// RpcEx has no abort, so only a loss can end a flight.
	for i, fault := range []string{"stopped", "killed"} {
		for j, role := range []string{"server", "client"} {
			start(rpcex, "go", role, fault, languages[(2*i+j)%len(languages)])
		}
	}
}

func runTrial(t *testing.T, scheme, victim, survivor string, victimServes bool, fault func(trial, *flight)) {
	client, server := victim, survivor
	if victimServes {
		client, server = survivor, victim
	}
	url := scheme + "://127.0.0.1:0"
	if scheme == "unix" {
		url = socketURL(t)
	}
	serving, relaying := serve(t, server, url), serveRelay(t, client)
	r := trial{
		session:      session{t, "relay in " + client, server, connect(t, "go", client, relaying.url).peer},
		observer:     connect(t, "go", server, serving.url),
		victim:       relaying,
		survivor:     serving,
		victimServes: victimServes,
	}
	if victimServes {
		r.victim, r.survivor = serving, relaying
	}
	t.Cleanup(func() { _, _ = serving.cmd.Wait(), relaying.cmd.Wait() }) // The end of t's context has killed them.

	r.observer.awaitRunning(0)
	descriptors := r.survivorHas("fd")
	held := r.survivorHolds()
	_, err := core.Call[raw](t.Context(), r.peer, "relay/connect", fields{"url": serving.url})
	check(t, err)
	if victimServes {
		held = r.survivorHolds() // A client keeps its peer, which redials.
	}
	first := r.launch() // This starts the threads that are made on first use.
	if scheme != rpcex {
		r.abort(first)
	}
	threads := r.survivorHas("task")
	if victimServes {
		descriptors = r.survivorHas("fd") // A client keeps a socket to redial with.
	}

	if scheme == rpcex {
		fault(r, first)
	} else {
		fault(r, r.launch())
	}
	r.eventually(fmt.Sprintf("the survivor is back at %d descriptors and about %d threads", descriptors, threads), func() bool {
		return r.survivorHas("fd") <= descriptors && r.survivorHas("task") <= threads+spareThreads
	})
	unit, spare := "C handles", 0
	if survivor == "go" {
		unit, spare = "goroutines", spareGoroutines
	}
	r.eventually(fmt.Sprintf("the survivor is back at %d %s", held, unit), func() bool { return r.survivorHolds() <= held+spare })
	r.survivor.stop(t) // A binding that ends a call twice crashes or complains.
}

// A flight is calls that never end by themselves.
type flight struct {
	cancel   context.CancelFunc
	outcomes chan error // One for each end of a call; closed after the last.
}

func (r trial) launch() *flight {
	r.Helper()
	ctx, cancel := context.WithCancel(r.Context())
	f := &flight{cancel, make(chan error, 2*heldCalls)}
	var callers sync.WaitGroup
	var flowing atomic.Int64
	for range heldSleeps {
		callers.Go(func() {
			_, err := call[raw](ctx, r.session, of("test/sleep", `{"ms":600000}`))
			f.outcomes <- err
		})
	}
	for range heldStreams {
		callers.Go(func() {
			var last error
			for _, last = range core.Subscribe[item](ctx, r.peer, "relay/subscribe", slowCount) {
				if last == nil {
					flowing.Add(1)
				} else {
					f.outcomes <- last
				}
			}
			if last == nil {
				f.outcomes <- nil
			}
		})
	}
	go func() {
		callers.Wait()
		close(f.outcomes)
	}()
	r.eventually("every call has started", func() bool {
		return flowing.Load() == heldStreams && r.observer.stats().Running == heldCalls
	})
	return f
}

func (r trial) awaitEnds(f *flight, want core.Code) {
	r.Helper()
	defer time.AfterFunc(lossNoticed, f.cancel).Stop()
	ends := 0
	for err := range f.outcomes {
		if ends++; core.CodeOf(err) != want {
			r.Fatalf("a call ended with %v; want %s", err, want)
		}
	}
	if ends != heldCalls {
		r.Fatalf("%d calls ended %d times", heldCalls, ends)
	}
}

func (r trial) abort(f *flight) {
	r.Helper()
	f.cancel()
	r.awaitEnds(f, core.CodeAborted)
	r.observer.awaitRunning(0)
}

func (r trial) awaitLoss(f *flight) {
	r.Helper()
	r.awaitEnds(f, core.CodeInternal)
	if !r.victimServes {
		r.eventually("the handlers have ended", func() bool { return r.observer.stats().Running == 0 })
	}
}

func (r trial) signal(number syscall.Signal) {
	r.Helper()
	check(r.T, r.victim.cmd.Process.Signal(number))
}

// survivorHas counts the entries of a folder of the survivor's in /proc.
func (r trial) survivorHas(folder string) int {
	r.Helper()
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/%s", r.survivor.cmd.Process.Pid, folder))
	check(r.T, err)
	return len(entries)
}

// survivorHolds counts the survivor's C handles, or its goroutines if it is in Go.
func (r trial) survivorHolds() int {
	r.Helper()
	survivor := r.observer.peer
	if r.victimServes {
		survivor = r.peer
	}
	count, err := core.Call[int](r.Context(), survivor, "relay/held", fields{})
	check(r.T, err)
	return count
}

// eventually polls, because neither /proc nor a service tells unasked.
func (r trial) eventually(what string, holds func() bool) {
	r.Helper()
	for start := time.Now(); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Since(start) > lossNoticed {
			r.Fatalf("never: %s (it has %d descriptors, %d threads and %d C handles or goroutines)",
				what, r.survivorHas("fd"), r.survivorHas("task"), r.survivorHolds())
		}
	}
}

// socketURL avoids t.TempDir, whose name can be too long for a socket.
func socketURL(t *testing.T) string {
	t.Helper()
	folder, err := os.MkdirTemp("", "alknet") //nolint:usetesting // See above.
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(folder)) })
	return "unix://" + folder + "/s"
}

// A client that gets signals cannot be this process, so in Go it is a copy of
// it, which listens at the URL in this variable.
const goRelayVariable = "ALKNET_TEST_RELAY"

func TestMain(m *testing.M) {
	if url := os.Getenv(goRelayVariable); url == "" {
		m.Run()
	} else if err := relayInGo(url); err != nil {
		log.Fatal(err)
	}
}

func serveRelay(t *testing.T, language string) *service {
	t.Helper()
	if language != "go" {
		return serve(t, language, socketURL(t))
	}
	s := &service{cmd: exec.CommandContext(t.Context(), os.Args[0])}
	s.cmd.Env, s.cmd.Stderr = append(os.Environ(), goRelayVariable+"="+socketURL(t)), &s.stderr
	output, err := s.cmd.StdoutPipe()
	check(t, errors.Join(err, s.cmd.Start()))
	line, err := bufio.NewReader(output).ReadString('\n')
	check(t, err)
	s.url = strings.TrimSpace(line)
	return s
}

func relayInGo(url string) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	node, err := core.NewNode(core.Config{})
	if err != nil {
		return err
	}
	defer node.Close()
	var server atomic.Pointer[core.Peer]
	err = errors.Join(
		core.Handle(node, core.Operation{Name: "relay/connect"}, func(ctx context.Context, input map[string]string) (any, error) {
			peer, err := node.Connect(ctx, input["url"])
			server.Store(peer)
			return nil, err
		}),
		core.Handle(node, core.Operation{Name: "relay/held"}, goroutines.Held),
		core.Handle(node, core.Operation{Name: "relay/call"}, func(ctx context.Context, o order) (raw, error) {
			return core.Call[raw](ctx, server.Load(), o.Operation, o.Input)
		}),
		core.HandleSubscription(node, core.Operation{Name: "relay/subscribe"}, func(ctx context.Context, o order, emit func(raw) error) error {
			for item, err := range core.Subscribe[raw](ctx, server.Load(), o.Operation, o.Input) {
				if err == nil {
					err = emit(item)
				}
				if err != nil {
					return err
				}
			}
			return nil
		}),
	)
	if err != nil {
		return err
	}
	listener, err := node.Listen(url)
	if err != nil {
		return err
	}
	fmt.Println(listener.URL())
	<-ctx.Done()
	return nil
}
