package core

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"time"

	"github.com/alknet-go/alknet/core/internal/credentials"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/transport/quic"
)

// connectTimeout bounds a Connect whose context has no deadline.
const connectTimeout = 10 * time.Second

// A ConnectOption adjusts [Node.Connect].
type ConnectOption func(*connectOptions)

type connectOptions struct {
	trust  credentials.Trust
	caFile string
	token  string
	value  any
}

// WithCAFile verifies a server whose URL has no pin against the CAs in a PEM
// file, in place of the system's.
func WithCAFile(path string) ConnectOption {
	return func(o *connectOptions) { o.caFile = path }
}

// WithRootCAs is [WithCAFile] for CAs that are already loaded.
func WithRootCAs(roots *x509.CertPool) ConnectOption {
	return func(o *connectOptions) { o.trust.Roots, o.caFile = roots, "" }
}

// WithServerName is the name to ask for and to verify, in place of the URL's host.
func WithServerName(name string) ConnectOption {
	return func(o *connectOptions) { o.trust.ServerName = name }
}

// WithInsecureSkipVerify accepts any server whose URL has no pin. Whoever is on
// the path can then read and change the calls.
func WithInsecureSkipVerify() ConnectOption {
	return func(o *connectOptions) { o.trust.Skip = true }
}

// WithToken sends token as the auth_token of every request to the peer.
func WithToken(token string) ConnectOption {
	return func(o *connectOptions) { o.token = token }
}

// WithPeerValue sets what [Peer.Value] returns. Handlers can read it even for a
// request that arrives before Connect has returned.
func WithPeerValue(value any) ConnectOption {
	return func(o *connectOptions) { o.value = value }
}

// Connect dials a URL, as [Listener.URL] gives it. The server is verified by
// the URL's pin, else by the given CAs, else by the system's. ctx bounds the
// attempt, not the connection; without a deadline it gets 10 s. A server that
// cannot be reached or verified is [CodeUnavailable]. After the first success
// no operation can be registered.
func (n *Node) Connect(ctx context.Context, url string, options ...ConnectOption) (*Peer, error) {
	endpoint, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	if endpoint.Port == 0 {
		return nil, fault.New(CodeInvalidInput, "URL %s: port 0 cannot be dialed; use the listener's own URL", fault.Quote(url))
	}
	var o connectOptions
	for _, option := range options {
		option(&o)
	}
	o.trust.Pin, o.trust.ServerName = endpoint.Pin, cmp.Or(o.trust.ServerName, endpoint.Host)
	if o.caFile != "" {
		if o.trust.Roots, err = credentials.LoadRoots(o.caFile); err != nil {
			return nil, fault.New(CodeInvalidInput, "CA file: %w", err)
		}
	}

	bounded, cancel := n.connectContext(ctx)
	defer cancel()
	p, err := n.dial(bounded, endpoint, &o)
	switch _, untrusted := errors.AsType[x509.UnknownAuthorityError](err); {
	case err == nil:
		n.announce(p)
		return p, nil
	case errors.Is(ctx.Err(), context.Canceled):
		return nil, fault.New(CodeAborted, "connecting to %s: %w", endpoint.Address(), ctx.Err())
	case n.isClosed():
		err = errNodeClosed
	case bounded.Err() != nil || CodeOf(err) == CodeTimeout:
		err = errors.New("no answer in time")
	case untrusted:
		return nil, fault.New(CodeUnavailable,
			"cannot connect to %s: %w; add the server's pin to the URL (#SHA256:...), or give its CA", endpoint.Address(), err)
	}
	return nil, fault.New(CodeUnavailable, "cannot connect to %s: %w", endpoint.Address(), err)
}

// connectContext has a deadline, and ends if the node closes.
func (n *Node) connectContext(ctx context.Context) (context.Context, context.CancelFunc) {
	deadline, ok := ctx.Deadline()
	if !ok {
		deadline = time.Now().Add(connectTimeout)
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	stop := context.AfterFunc(n.lifetime, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

func (n *Node) dial(ctx context.Context, endpoint transport.Endpoint, o *connectOptions) (*Peer, error) {
	conn, err := quic.Dial(ctx, endpoint.Host, endpoint.Port, n.quicOptions(credentials.ClientTLS(n.certificate, o.trust)))
	if err != nil {
		return nil, err
	}
	p := n.newPeer(conn, nil)
	p.token, p.value = o.token, o.value
	n.host.Registry.Freeze()
	if !n.run(p) {
		return nil, errNodeClosed
	}
	if err := p.conn.Negotiate(ctx); err != nil {
		p.conn.Close()
		return nil, err
	}
	return p, nil
}
