package websocket

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"

	ws "github.com/coder/websocket"

	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/transport/socket"
)

const (
	httpALPN  = "http/1.1"
	maxHeader = 32 << 10
)

// A Handler upgrades HTTP requests to connections, each a *Conn.
type Handler struct {
	transport.ListenOptions
	// Origins are patterns for the pages that may connect, besides those of the same host.
	Origins []string
	// Subprotocol is selected if the client asks for it.
	Subprotocol string
}

// CheckOrigins reports a malformed pattern.
func CheckOrigins(patterns []string) error {
	for _, pattern := range patterns {
		if _, err := path.Match(pattern, ""); err != nil || pattern == "" || strings.HasSuffix(pattern, "/") {
			return fmt.Errorf(`origin %.200q is not like "https://app.example.com", "*.example.com" or "*"`, pattern)
		}
	}
	return nil
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) { h.upgrade(w, r) }

// upgrade reports whether it took the socket from the HTTP server.
func (h *Handler) upgrade(w http.ResponseWriter, r *http.Request) (hijacked bool) {
	if !h.Admit() {
		http.Error(w, transport.ErrRefused.Error(), http.StatusServiceUnavailable)
		return false
	}
	if !h.allows(r) {
		http.Error(w, "the origin is not allowed", http.StatusForbidden)
		return false
	}
	options := &ws.AcceptOptions{InsecureSkipVerify: true} // That is the check of the origin, made above.
	if h.Subprotocol != "" {
		options.Subprotocols = []string{h.Subprotocol}
	}
	hijacker := &hijacker{ResponseWriter: w, handler: h}
	options.OnPingReceived, options.OnPongReceived = hijacker.conn.queuePong, hijacker.conn.receivePong
	if conn, err := ws.Accept(hijacker, r, options); err == nil { // It has answered with any error.
		h.Accept(hijacker.conn.upgraded(conn))
	}
	return hijacker.tried
}

func (h *Handler) allows(r *http.Request) bool {
	header := strings.ToLower(r.Header.Get("Origin"))
	origin, err := url.Parse(header)
	if header == "" || err != nil {
		return header == ""
	}
	if isOwnOrigin(origin, r) {
		return true
	}
	return slices.ContainsFunc(h.Origins, func(pattern string) bool {
		subject := origin.Host
		if strings.Contains(pattern, "://") {
			subject = header
		}
		matches, _ := path.Match(strings.ToLower(pattern), subject) // CheckOrigins has seen it.
		return matches || strings.EqualFold(pattern, header)
	})
}

// isOwnOrigin reports whether a page came from the host and port that the request went to.
func isOwnOrigin(origin *url.URL, r *http.Request) bool {
	if r.TLS != nil {
		// Anyone on the path can forge an http:// page of this host.
		return origin.Scheme == "https" && strings.EqualFold(strings.TrimSuffix(origin.Host, ":443"), strings.TrimSuffix(r.Host, ":443"))
	}
	// Without TLS, any site can have its own name resolve to this host, so only an address counts.
	_, notAddress := netip.ParseAddr(origin.Hostname())
	return strings.EqualFold(origin.Host, r.Host) && (notAddress == nil || origin.Hostname() == "localhost")
}

// A hijacker puts a Conn between the socket and the library.
type hijacker struct {
	http.ResponseWriter
	handler *Handler
	conn    Conn
	tried   bool
}

func (h *hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	h.tried = true
	raw, buffered, err := http.NewResponseController(h.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	conn := h.conn.adopt(raw, h.handler.IdleTimeout)
	// New buffers let go of the HTTP server's state. The library keeps what has been read ahead.
	early, _ := buffered.Peek(buffered.Reader.Buffered())
	reader := bufio.NewReaderSize(bytes.NewReader(early), max(len(early), 4<<10))
	_, _ = reader.Peek(len(early))
	return conn, bufio.NewReadWriter(reader, bufio.NewWriter(conn)), nil
}

type listener struct {
	bound   net.Listener
	server  http.Server
	stop    context.CancelFunc
	serving sync.WaitGroup
}

type handshakeKey struct{}

// Listen serves a handler on a bound socket, at one path or, if that is empty, at all.
func Listen(bound net.Listener, at string, h *Handler) transport.Listener {
	lifetime, stop := context.WithCancel(context.Background())
	handshakes := socket.NewHandshakes(&h.ListenOptions)
	var beforeHijack sync.Map // of *transport.Handshake, by net.Conn
	l := &listener{bound: bound, stop: stop, server: http.Server{
		ReadHeaderTimeout: h.HandshakeTimeout,
		ReadTimeout:       h.HandshakeTimeout,
		WriteTimeout:      h.HandshakeTimeout,
		MaxHeaderBytes:    maxHeader,
		ErrorLog:          log.New(io.Discard, "", 0),
		// This runs in the server's accepting goroutine, so while it waits the kernel queues others.
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			handshake, err := handshakes.Begin(lifetime)
			if err != nil {
				socket.Evict(conn)
				return ctx
			}
			handshake.AllowEviction(func() { socket.Evict(conn) })
			beforeHijack.Store(conn, handshake)
			return context.WithValue(ctx, handshakeKey{}, handshake)
		},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			handshake, ok := r.Context().Value(handshakeKey{}).(*transport.Handshake)
			if !ok || !handshake.Complete() {
				return
			}
			if at != "" && at != r.URL.Path {
				http.NotFound(w, r)
			} else if h.upgrade(w, r) {
				handshake.End() // Only now, since a dialect's handshake comes after the hijack.
			}
		}),
		ConnState: func(conn net.Conn, state http.ConnState) {
			if state != http.StateHijacked && state != http.StateClosed {
				return
			}
			value, _ := beforeHijack.LoadAndDelete(conn)
			if handshake, ok := value.(*transport.Handshake); ok && state == http.StateClosed {
				handshake.End()
			}
		},
	}}
	l.server.SetKeepAlivesEnabled(false)
	if h.TLS != nil {
		bound = tls.NewListener(bound, serverTLS(h.TLS))
	}
	l.serving.Go(func() {
		if err := l.server.Serve(bound); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, net.ErrClosed) {
			h.Failed(err)
		}
	})
	return l
}

// serverTLS asks no browser for a certificate, which would prompt its user or
// fail the connection. A browser always names protocols, and never ours.
func serverTLS(config *tls.Config) *tls.Config {
	config = config.Clone()
	config.NextProtos = []string{httpALPN}
	forBrowsers := config.Clone()
	forBrowsers.ClientAuth = tls.NoClientCert
	config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if len(hello.SupportedProtos) > 0 && !slices.Contains(hello.SupportedProtos, transport.ALPN) {
			return forBrowsers, nil
		}
		return nil, nil
	}
	return config
}

func (l *listener) Port() int { return socket.Port(l.bound) }

func (l *listener) Refuse() { _ = l.bound.Close() } // It fails only if it is closed already.

func (l *listener) Close() {
	l.stop()
	_ = l.server.Close() // As for Refuse.
	l.serving.Wait()
}
