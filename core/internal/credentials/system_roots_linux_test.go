package credentials

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"path/filepath"
	"testing"
)

func newRoot(t *testing.T, path string) *tls.Certificate {
	t.Helper()
	certificate, err := Create(path)
	if err != nil {
		t.Fatal(err)
	}
	return certificate
}

func expectTrust(t *testing.T, when string, certificate *tls.Certificate, want bool) {
	t.Helper()
	leaf, err := x509.ParseCertificate(certificate.Certificate[0])
	if err != nil {
		t.Fatal(err)
	}
	if _, err = leaf.Verify(x509.VerifyOptions{Roots: ClientTLS(nil, Trust{}).RootCAs}); (err == nil) != want {
		t.Errorf("%s, verifying gave %v", when, err)
	}
}

func TestEachDialSeesTheSystemsCAsAsTheyAre(t *testing.T) {
	bundle, other, directory := filepath.Join(t.TempDir(), "a.pem"), filepath.Join(t.TempDir(), "b.pem"), t.TempDir()
	first, second := newRoot(t, bundle), newRoot(t, other)
	expectTrust(t, "by default", first, false)

	t.Setenv("SSL_CERT_FILE", bundle)
	t.Setenv("SSL_CERT_DIR", "/nonexistent:"+directory)
	expectTrust(t, "once the variable is set", first, true)
	if before := systemRoots(); systemRoots() != before {
		t.Error("unchanged files were parsed again")
	}

	if err := os.Rename(other, bundle); err != nil {
		t.Fatal(err)
	}
	expectTrust(t, "once it is replaced", first, false)
	expectTrust(t, "once it is the replacement", second, true)
	expectTrust(t, "once it is in the directory", newRoot(t, filepath.Join(directory, "c.pem")), true)

	t.Setenv("SSL_CERT_FILE", "")
	expectTrust(t, "once the variable is cleared", second, false)
}
