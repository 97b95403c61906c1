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
	redial  *engine.Redial // nil if it dials once
}

// loadRoots reads the CA file, which may have been replaced since the last dial.
func (d *dialer) loadRoots() error {
	if d.caFile == "" {
		return nil
	}
	roots, err := credentials.LoadRoots(d.caFile)
	if err != nil {
		return fmt.Errorf("CA file: %w", err)
	}
	d.trust.Roots = roots
	return nil
}

// use makes c the connection that the peer's calls go to.
func (d *dialer) use(c *connection) {
	if d.redial != nil {
		d.peer.latest.Store(c.link)
		d.redial.Use(c.Conn)
		return
	}
	watched := *c.link // Handlers may be reading the original already.
	watched.route = engine.LastConnection(c.Conn)
	d.peer.latest.Store(&watched)
}

// dial returns a negotiated connection to the first target that works.
func (d *dialer) dial(ctx context.Context) (*connection, error) {
	won, errs := transport.Race(ctx, len(d.targets), headStart, func(ctx context.Context, i int) (c *connection, err error) {
		conn, err := d.network(ctx, &d.targets[i])
		if err == nil {
			c, err = d.greet(ctx, conn)
		}
		return c, d.targets[i].explain(ctx, err)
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
		return rpcex.New(conn, target.dialect, n.engine), nil
	default:
		return conn, nil
	}
}

func (d *dialer) greet(ctx context.Context, conn transport.Conn) (*connection, error) {
	p := d.peer
	dialect, isRPCEx := conn.(*rpcex.Conn)
	var options engine.Options
	if !isRPCEx { // That has the token in its handshake.
		options.Token = d.token
	}
	c := p.newConnection(conn, options)
	p.node.engine.Registry.Freeze()
	var err error
	if isRPCEx {
		if err = dialect.Greet(ctx, c.Conn, p.node.Fingerprint(), d.token); err != nil {
			dialect.Close()
		}
		p.run(c)
	} else {
		p.run(c)
		err = c.Negotiate(ctx)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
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
	case errors.Is(err, ErrConnectionLost) && errors.Unwrap(err) != nil:
		err = fmt.Errorf("%w: %w", err, errors.Unwrap(err))
	}
	return fmt.Errorf("%s: %w", a.Address(), err)
}

// supervise reports the peer's connections, and replaces each that ends.
func (d *dialer) supervise(c *connection) {
	p := d.peer
	// The host's callbacks may wait for a connection, so they cannot run here.
	news := make(chan *Error, 64)
	defer close(news)
	go func() {
		for reason := range news {
			p.announce(reason)
		}
	}()

	backoff, last := firstBackoff, c
	for ; c != nil; c = d.dialAgain(&backoff) {
		since := time.Now()
		last = c
		news <- nil
		<-c.Retired()
		p.dropImports(c.Conn)
		if !p.redials() {
			break
		}
		news <- c.reason(true)
		if time.Since(since) > maxBackoff { // One that ends at once counts as a failure.
			backoff = firstBackoff
		}
	}
	p.eachEndpoint(func(e endpoint) { <-e.(*engine.Conn).Done() })
	p.depart()
	news <- last.reason(false)
}

// dialAgain returns nil once the peer is closed.
func (d *dialer) dialAgain(backoff *time.Duration) *connection {
	p := d.peer
	for {
		select {
		case <-p.lifetime.Done():
			return nil
		case <-time.After(*backoff/2 + rand.N(*backoff/2)): //nolint:gosec // It only spreads the peers out.
		}
		*backoff = min(2**backoff, maxBackoff)

		if err := d.loadRoots(); err != nil { // A program may have given a temporary file.
			p.node.config.Logger.Warn("redialing with the CAs that were last read", "cause", err)
		}
		ctx, cancel := context.WithTimeout(p.lifetime, connectTimeout)
		c, err := d.dial(ctx)
		cancel()
		if err == nil {
			p.reimport(c.Conn)
			d.use(c)
			return c
		}
		d.redial.Explain(err)
		p.node.config.Logger.Debug("redial failed", "cause", fault.Excerpt(err.Error()))
	}
}
