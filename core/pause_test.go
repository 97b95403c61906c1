package core_test

import (
	"io"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

const pausedClientURL = "PAUSED_CLIENT_URL"

// inPausedClient runs the test again in another process, and there runs client.
// When that calls pause, its process is stopped until meanwhile has returned.
// Only the server has a short idle timeout.
func inPausedClient(t *testing.T, schemes []string, idle time.Duration, client func(url string, pause func()), meanwhile func(*testing.T, *service)) {
	t.Helper()
	if url := os.Getenv(pausedClientURL); url != "" {
		client(url, func() {
			must(os.Stdout.Write([]byte{0}))
			must(os.Stdin.Read(make([]byte, 1)))
		})
		return
	}
	t.Parallel()
	name := t.Name()
	forSchemes(t, schemes, func(t *testing.T, url string) {
		s := newService(t, core.Config{Limits: core.Limits{IdleTimeout: idle}})
		process := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+name+"$", "-test.timeout="+patience.String())
		process.Env = append(os.Environ(), pausedClientURL+"="+must(s.Listen(url)).URL())
		toClient, fromClient := must(process.StdinPipe()), must(process.StdoutPipe())
		check(t, process.Start())
		must(fromClient.Read(make([]byte, 1)))
		check(t, process.Process.Signal(syscall.SIGSTOP))
		meanwhile(t, s)
		must(toClient.Write([]byte{0}))
		check(t, process.Process.Signal(syscall.SIGCONT))
		output := must(io.ReadAll(fromClient))
		if err := process.Wait(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
	})
}

func TestTheFirstCallAfterAPauseWaitsForTheRedial(t *testing.T) {
	const idle = 1500 * time.Millisecond
	inPausedClient(t, []string{"quic", "tls"}, idle, func(url string, pause func()) {
		client := newService(t, core.Config{})
		redialed, once := must(client.Connect(t.Context(), url)), client.connect(t, url)
		pause()
		unsent, err := core.Start(once, core.ShapeCall, "t/echo", nil, nil)
		works(t, redialed)
		equal(t, unsent, nil)
		failsWith(t, err, core.CodeUnavailable)
	}, func(t *testing.T, s *service) {
		receive(t, receive(t, s.peers).Done())
		time.Sleep(idle) // The length of the fault.
	})
}

func TestAConnectionThatOutlivesAPauseFinishesItsWorkAndTakesNoMore(t *testing.T) {
	const idle = 6 * time.Second
	inPausedClient(t, []string{"tls"}, idle, func(url string, pause func()) {
		p := must(newService(t, core.Config{}).Connect(t.Context(), url))
		inFlight := must(core.Start(p, core.ShapeCall, "t/hang", nil, nil))
		works(t, p)
		pause()
		check(t, errorOf(inFlight.Receive()))
	}, func(t *testing.T, s *service) {
		request := receive(t, s.hanging)
		time.Sleep(idle*2/3 + 100*time.Millisecond) // The length of the fault.
		go func() {
			for request.Peer().State() == core.StateConnected { // Until the server is told.
				if pause(t.Context(), time.Millisecond) != nil {
					return
				}
			}
			_ = request.Respond(nil)
		}()
	})
}
