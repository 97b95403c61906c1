package core_test

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core"
)

func TestIdentityFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "id.pem")
	fingerprints := make(chan string)
	for range 4 {
		go func() {
			node := must(core.NewNode(core.Config{IdentityFile: path}))
			node.Close()
			fingerprints <- node.Fingerprint()
		}()
	}
	first := receive(t, fingerprints)
	for range 3 {
		equal(t, receive(t, fingerprints), first)
	}
	equal(t, must(os.Stat(path)).Mode().Perm(), 0o600)
	equal(t, len(must(os.ReadDir(filepath.Dir(path)))), 1)
	failsWith(t, errorOf(core.CreateIdentityFile(path)), core.CodeInvalidInput, "exists")

	check(t, os.WriteFile(path, []byte("damaged"), 0o600))
	failsWith(t, errorOf(core.NewNode(core.Config{IdentityFile: path})), core.CodeInvalidInput, path)
	equal(t, string(must(os.ReadFile(path))), "damaged")
}

// Every release must open this file, whose key protects nothing.
func TestStoredIdentityOpensHoweverItWasSaved(t *testing.T) {
	text := string(must(os.ReadFile("testdata/identity-v1.pem")))
	utf16 := []byte{0xff, 0xfe}
	for _, r := range text {
		utf16 = binary.LittleEndian.AppendUint16(utf16, uint16(r))
	}
	for _, saved := range []string{text, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), string(utf16)} {
		path := filepath.Join(t.TempDir(), "id.pem")
		check(t, os.WriteFile(path, []byte(saved), 0o600))
		equal(t, newService(t, core.Config{IdentityFile: path}).Fingerprint(), "SHA256:be27ac267a180b5702904fa2f12e6429f642376f0304b5507b10bf91cd1df875")
	}
}

func TestVerifyingTheServer(t *testing.T) {
	// A self-signed certificate is its own CA.
	const own = "testdata/identity-v1.pem"
	other := filepath.Join(t.TempDir(), "other.pem")
	otherPin := must(core.CreateIdentityFile(other))
	s, client := newService(t, core.Config{CertFile: own, KeyFile: own}), newService(t, core.Config{})
	address, pin, _ := strings.Cut(s.listen(t), "#")
	openSSL := "sha256" + regexp.MustCompile("..").ReplaceAllString(strings.ToUpper(pin[len("SHA256:"):]), ":$0")

	works(t, client.connect(t, address+"#"+openSSL, core.WithCAFile(other)))
	works(t, client.connect(t, address, core.WithCAFile(own)))
	works(t, client.connect(t, address, core.WithInsecureSkipVerify()))

	refused := func(mention, url string, options ...core.ConnectOption) {
		t.Helper()
		failsWith(t, errorOf(client.Connect(t.Context(), url, options...)), core.CodeUnavailable, mention)
	}
	refused("does not match the pin", address+"#"+otherPin, core.WithCAFile(own), core.WithInsecureSkipVerify())
	refused("add the server's pin", address)
	refused("unknown authority", address, core.WithCAFile(other))
	refused("elsewhere", address, core.WithCAFile(own), core.WithServerName("elsewhere"))
}

func TestBadURLs(t *testing.T) {
	s := newService(t, core.Config{})
	for url, mention := range map[string]string{
		"127.0.0.1:1": "no scheme", "http://127.0.0.1:1": "unsupported scheme", "quic://127.0.0.1": "no port", "quic://:1": "no host",
		"quic://127.0.0.1:1/x": "path", "quic://127.0.0.1:1#": "no pin", "quic://127.0.0.1:1#SHA256:12": "64 hexadecimal",
	} {
		failsWith(t, errorOf(s.Connect(t.Context(), url)), core.CodeInvalidInput, mention)
		failsWith(t, errorOf(s.Listen(url)), core.CodeInvalidInput, mention)
	}
}
