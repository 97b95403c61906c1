// Package credentials owns a node's certificate, the files it is kept in, and
// the ways to verify a peer's. It imports only textfile.
package credentials

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"time"
)

// Generate makes a self-signed ECDSA P-256 certificate.
func Generate() (*tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "alknet"},
		NotBefore: time.Now().Add(-24 * time.Hour),
		// RFC 5280's date for "no expiry": renewing would change the pin.
		NotAfter:    time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, nil
}

// DeriveKey returns a secret that is the same for the same private key and
// purpose. It is random if the key cannot be read, as in a hardware module.
func DeriveKey(certificate *tls.Certificate, purpose string) [32]byte {
	secret, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	if err != nil {
		secret = []byte(rand.Text())
	}
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(purpose))
	return [32]byte(mac.Sum(nil))
}
