package credentials

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

const pinPrefix = "SHA256:"

// Fingerprint returns the pin of a certificate in DER.
func Fingerprint(der []byte) string {
	digest := sha256.Sum256(der)
	return pinPrefix + hex.EncodeToString(digest[:])
}

// ParsePin accepts either letter case and OpenSSL's colons, and returns the
// form that [Fingerprint] gives.
func ParsePin(text string) (string, error) {
	digits, ok := strings.CutPrefix(strings.ToUpper(text), pinPrefix)
	digest, err := hex.DecodeString(strings.ReplaceAll(digits, ":", ""))
	if !ok || err != nil || len(digest) != sha256.Size {
		return "", errors.New("a pin is SHA256: and 64 hexadecimal digits")
	}
	return pinPrefix + hex.EncodeToString(digest), nil
}

// ServerTLS asks for a client certificate and accepts any, or none: the
// handshake proves the key, and what that is worth is decided per request.
func ServerTLS(current func() *tls.Certificate) *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		GetCertificate:         func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return current(), nil },
		ClientAuth:             tls.RequestClientCert,
		SessionTicketsDisabled: true,
	}
}

// Trust says how to verify a server: by Pin if there is one, else by Roots,
// else by the system's CAs.
type Trust struct {
	Pin        string
	Roots      *x509.CertPool
	ServerName string
	// Skip turns verification by CAs off. A pin is checked all the same.
	Skip bool
}

// ClientTLS presents certificate and verifies the server as trust says.
func ClientTLS(certificate *tls.Certificate, trust Trust) *tls.Config {
	config := &tls.Config{
		MinVersion:         tls.VersionTLS13,
		ServerName:         trust.ServerName,
		RootCAs:            trust.Roots,
		InsecureSkipVerify: trust.Skip || trust.Pin != "", //nolint:gosec // Asked for, or replaced by the pin.
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return certificate, nil
		},
	}
	if trust.Roots == nil && !config.InsecureSkipVerify {
		config.RootCAs = systemRoots()
	}
	if trust.Pin != "" {
		config.VerifyConnection = func(state tls.ConnectionState) error {
			if got := Fingerprint(state.PeerCertificates[0].Raw); got != trust.Pin {
				return fmt.Errorf("the server's certificate is %s, which does not match the pin %s", got, trust.Pin)
			}
			return nil
		}
	}
	return config
}
