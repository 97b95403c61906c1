package core_test

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

// An illBehaved peer writes frames by hand, on any transport.
type illBehaved struct {
	// These are on its one stream.
	write func(body string) error
	read  func() (envelope, error)
	// accept waits for a request, and returns how to answer it. It is nil on RpcEx.
	accept func() (request envelope, respond func(output string))
	// open returns a stream for bare bytes: a new one on QUIC, and otherwise the socket.
	open func() io.Writer
}

func dialIllBehaved(t *testing.T, url string) illBehaved {
	t.Helper()
	switch {
	case strings.HasPrefix(url, "quic"):
		p := dialRaw(t, url, "alknet/call")
		stream := p.open()
		return illBehaved{
			write: func(body string) error { return errorOf(stream.Write(frame(body))) },
			read:  stream.tryRead,
			open:  func() io.Writer { return p.open() },
			accept: func() (envelope, func(string)) {
				stream := p.accept()
				request := stream.read()
				return request, func(output string) { stream.respond(request.ID, output); stream.end() }
			},
		}
	case isRPCEx(url):
		p := dialRPCEx(t, url)
		return illBehaved{write: p.write, read: p.tryRead, open: func() io.Writer { return p.socket.conn }}
	default:
		p := dialSocket(t, url)
		return illBehaved{
			write: p.write,
			read:  p.tryRead,
			open:  func() io.Writer { return p.conn },
			accept: func() (envelope, func(string)) {
				request, err := p.tryRead()
				check(t, err)
				return request, func(output string) {
					check(t, p.write(fmt.Sprintf(`{"type":"call.responded","id":%q,"payload":{"output":%s}}`, request.ID, output)))
				}
			},
		}
	}
}

const (
	tightBytes    = 8 << 20
	tightInFlight = 100
)

// An overload is a service with tight limits, an ill-behaved peer and a bystander.
type overload struct {
	schemes  []string
	config   core.Config
	register func(*testing.T, *service)
	// heap is how much each scheme's share of the process may grow, clients included.
	heap int
}

// A scene is an overload on one transport.
type scene struct {
	illBehaved
	url       string
	service   *service
	offender  *core.Peer // as the service sees it
	bystander *core.Peer
	served    atomic.Int64 // the bystander's calls
}

// run lets test misbehave. Meanwhile the bystander's calls must succeed, and
// the connection and the process must stay within their bounds.
func (o overload) run(t *testing.T, test func(*testing.T, *scene)) {
	t.Helper()
	// A request may have a goroutine, and so may the check of its token.
	process := capGrowth(t, len(o.schemes)*o.heap, len(o.schemes)*(2*tightInFlight+75))
	o.config.Limits.MaxInFlight, o.config.Limits.MaxConnectionBytes = tightInFlight, tightBytes
	o.config.Limits.IdleTimeout = time.Hour // A raw peer must not be cut off for ignoring pings.
	for _, scheme := range o.schemes {
		t.Run(scheme, func(t *testing.T) {
			s := o.stage(t, listenURL(t, scheme))
			t.Parallel() // Only now, so that no handshake has to beat its deadline during another's flood.
			var watching sync.WaitGroup
			defer watching.Wait()
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			watching.Go(func() { s.watch(ctx, t) })
			test(t, s)
			process.measure()
		})
	}
}

func (o overload) stage(t *testing.T, url string) *scene {
	t.Helper()
	s := &scene{service: newService(t, o.config)}
	if o.register != nil {
		o.register(t, s.service)
	}
	s.url = must(s.service.Listen(url)).URL()
	s.bystander = newService(t, core.Config{}).connect(t, s.url)
	receive(t, s.service.peers)
	s.illBehaved = dialIllBehaved(t, s.url)
	s.offender = receive(t, s.service.peers)
	return s
}

func (s *scene) watch(ctx context.Context, t *testing.T) {
	for ticks := time.Tick(5 * time.Millisecond); ctx.Err() == nil; <-ticks {
		if _, err := core.Call[raw](t.Context(), s.bystander, "t/pad", 1); err != nil {
			t.Errorf("the bystander got %v", err)
			return
		}
		s.served.Add(1)
		if held := s.offender.Usage(); held.Bytes > tightBytes*9/8 || held.Requests > tightInFlight {
			t.Errorf("the connection holds %+v", held)
			return
		}
	}
}

// servedFromNow returns whether the bystander has since both begun and completed a call.
func (s *scene) servedFromNow() func() bool {
	underWay := s.served.Load() + 1
	return func() bool { return s.served.Load() > underWay }
}

const (
	floodSize = 6 * tightInFlight
	// A flood reads its answers after each burst, so that it cannot end in a
	// socket's buffer before the service has felt it.
	burst = floodSize / 3
)

// flood sends frames for at least floodSize IDs, and goes on until the bystander
// has been served since the first burst. It returns how many IDs it used and,
// if each is to be answered, the codes of all answers. Otherwise it has those
// that came before the answer to a last request.
func (s *scene) flood(t *testing.T, eachAnswered bool, frames func(id string) []string) (sent int, codes map[string]int) {
	t.Helper()
	codes = map[string]int{}
	answered := 0
	sendBurst := func() {
		for range burst {
			for _, body := range frames(fmt.Sprint(sent)) {
				check(t, s.write(body))
			}
			sent++
		}
		check(t, s.write(requestFrame("last", "/t/absent", "1")))
		for over := false; !over || eachAnswered && answered < sent; {
			answer, err := s.read()
			if check(t, err); answer.ID == "last" {
				over = true
			} else {
				answered++
				codes[strings.Trim(string(answer.Payload["code"]), `"`)]++
			}
		}
	}
	sendBurst()
	for served := s.servedFromNow(); sent < floodSize || !served(); {
		sendBurst()
	}
	return sent, codes
}
