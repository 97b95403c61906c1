package transport

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
)

// An Endpoint is a parsed URL, scheme://host:port#pin.
type Endpoint struct {
	Scheme string
	Host   string
	Port   int
	// Pin is the fragment as it was written, or empty.
	Pin string
}

// ParseEndpoint parses a URL. Its errors do not repeat the URL.
func ParseEndpoint(text string) (Endpoint, error) {
	const shape = "quic://host:port"
	if !strings.Contains(text, "://") {
		return Endpoint{}, errors.New("no scheme; write " + shape)
	}
	parsed, err := url.Parse(strings.TrimSpace(text))
	if err != nil {
		return Endpoint{}, errors.Unwrap(err)
	}
	switch {
	case parsed.Scheme != "quic":
		return Endpoint{}, fmt.Errorf("unsupported scheme %q; write %s", parsed.Scheme, shape)
	case parsed.User != nil || parsed.RawQuery != "" || (parsed.Path != "" && parsed.Path != "/"):
		return Endpoint{}, errors.New("it takes no user, path or query; write " + shape)
	case parsed.Hostname() == "":
		return Endpoint{}, errors.New("no host; write " + shape)
	case parsed.Fragment == "" && strings.Contains(text, "#"):
		return Endpoint{}, errors.New(`no pin after "#"`)
	}
	port, err := strconv.ParseUint(parsed.Port(), 10, 16)
	if err != nil {
		return Endpoint{}, errors.New("no port from 0 to 65535; write " + shape)
	}
	return Endpoint{Scheme: parsed.Scheme, Host: parsed.Hostname(), Port: int(port), Pin: parsed.Fragment}, nil
}

// Address returns host:port.
func (e Endpoint) Address() string { return net.JoinHostPort(e.Host, strconv.Itoa(e.Port)) }

// String returns the URL.
func (e Endpoint) String() string {
	return (&url.URL{Scheme: e.Scheme, Host: e.Address(), Fragment: e.Pin}).String()
}
