package core

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"github.com/alknet-go/alknet/core/internal/credentials"
	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/rpcex"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/transport/quic"
	"github.com/alknet-go/alknet/core/internal/transport/socket"
	"github.com/alknet-go/alknet/core/internal/transport/websocket"
)

const (
	// connectTimeout bounds an attempt whose context has no deadline.
	connectTimeout = 10 * time.Second
	// headStart is how long a URL is tried before the next joins in.
	headStart = 300 * time.Millisecond

	firstBackoff = 50 * time.Millisecond
	maxBackoff   = 2 * time.Second
)

// A dialer makes the connections of one peer.
type dialer struct {
	connectOptions
	peer    *Peer
	targets []address
}

// dial returns a negotiated link to the first target that works.
func (d *dialer) dial(ctx context.Context) (*link, error) {
	won, errs := transport.Race(ctx, len(d.targets), headStart, func(ctx context.Context, i int) (l *link, err error) {
		conn, err := d.open(ctx, &d.targets[i])
		if err == nil {
			l, err = d.greet(ctx, conn)
		}
		return l, d.targets[i].explain(ctx, err)
	})
	if errs == nil {
		return won, nil
	}
	err := errs[0]
	for _, another := range errs[1:] {
		err = fmt.Errorf("%w; nor to %w", err, another)
	}
	return nil, fmt.Errorf("cannot connect to %w", err)
}

func (d *dialer) open(ctx context.Context, target *address) (transport.Conn, error) {
	n := d.peer.node
	options := n.transportOptions()
	if target.IsEncrypted() {
		trust := d.trust
		trust.Pin, trust.ServerName = target.Pin, cmp.Or(trust.ServerName, target.Host)
		options.TLS = credentials.ClientTLS(n.own.Load().certificate, trust)
	}
	switch target.Scheme {
	case transport.QUIC:
		return quic.Dial(ctx, target.Host, target.Port, options)
	case transport.TLS:
		return socket.Dial(ctx, "tcp", target.Address(), options)
	case transport.Unix:
		return socket.Dial(ctx, "unix", target.Address(), options)
	}
	endpoint := target.Endpoint
	endpoint.Query = target.httpQuery
	conn, err := websocket.Dial(ctx, endpoint, target.subprotocol(), options)
	switch {
	case err != nil:
		return nil, err
	case target.RpcEx:
		return rpcex.New(conn, target.dialect, n.host), nil
	default:
		return conn, nil
	}
}

func (d *dialer) greet(ctx context.Context, conn transport.Conn) (*link, error) {
	p := d.peer
	l := p.newLink(conn, engine.Options{Dialed: true})
	p.node.host.Registry.Freeze()
	var err error
	if dialect, ok := conn.(*rpcex.Conn); ok {
		if err = dialect.Greet(ctx, l.conn, p.node.Fingerprint(), d.token); err != nil {
			dialect.Close()
		}
		p.run(l)
	} else {
		l.token = d.token
		p.run(l)
		err = l.conn.Negotiate(ctx)
	}
	if err != nil {
		l.conn.Close()
		return nil, err
	}
	return l, nil
}

func (a *address) explain(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "dial" {
		err = failed.Err // The rest repeats the address.
	}
	switch _, untrusted := errors.AsType[x509.UnknownAuthorityError](err); {
	case untrusted:
		err = fmt.Errorf("%w; add the server's pin to the URL (#SHA256:...), or give its CA", err)
	case ctx.Err() != nil || CodeOf(err) == CodeTimeout:
		err = errors.New("no answer in time")
	}
	return fmt.Errorf("%s: %w", a.Address(), err)
}

// supervise reports the peer's connections, and replaces each that ends.
func (d *dialer) supervise(l *link) {
	p := d.peer
	// The host's callbacks may wait for a connection, so they cannot run here.
	news := make(chan *Error, 64)
	defer close(news)
	go func() {
		for reason := range news {
			p.announce(reason)
		}
	}()

	backoff, last := firstBackoff, l
	for ; l != nil; l = d.redial(&backoff) {
		since := time.Now()
		last = l
		news <- nil
		<-l.conn.Retired()
		p.dropImports(l)
		if !p.redials() {
			break
		}
		news <- p.reason(l, true)
		if time.Since(since) > maxBackoff { // One that ends at once counts as a failure.
			backoff = firstBackoff
		}
	}
	p.eachLink(func(conn *engine.Conn) { <-conn.Done() })
	p.depart()
	news <- p.reason(last, false)
}

// redial returns nil once the peer is closed.
func (d *dialer) redial(backoff *time.Duration) *link {
	p := d.peer
	for {
		select {
		case <-p.lifetime.Done():
			return nil
		case <-time.After(*backoff/2 + rand.N(*backoff/2)): //nolint:gosec // It only spreads the peers out.
		}
		*backoff = min(2**backoff, maxBackoff)

		ctx, cancel := context.WithTimeout(p.lifetime, connectTimeout)
		l, err := d.dial(ctx)
		if err == nil {
			p.reimport(l)
			p.room.Forward(l.conn)
			p.latest.Store(l) // Only now, so that no new call overtakes those that waited.
			cancel()
			return l
		}
		cancel()
		p.room.Explain(err)
		p.node.config.Logger.Debug("redial failed", "cause", fault.Excerpt(err.Error()))
	}
}
