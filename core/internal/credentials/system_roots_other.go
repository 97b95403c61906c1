//go:build !linux

package credentials

import "crypto/x509"

// systemRoots leaves the choice to crypto/x509, which on macOS and Windows asks the system each time.
func systemRoots() *x509.CertPool { return nil }
