package transport

import "testing"

// FuzzURL requires that whatever parses is written as a URL that parses to the same.
func FuzzURL(f *testing.F) {
	for _, seed := range []string{
		"quic://127.0.0.1:4433#SHA256:ab", " TLS://[::1%25eth0]:0/\r\n", "unix:///run/a%2C b.sock", "unix://./relative",
		"rpcex+wss://example.com/a/b?keys=atoms", "ws://localhost", "quic://", "://", "ws://a:99999", "quic://u:p@a:1",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := ParseEndpoint(text)
		if err != nil {
			return
		}
		if again, err := ParseEndpoint(parsed.String()); again != parsed || err != nil {
			t.Fatalf("%+v is written %q, which gives %+v, %v", parsed, parsed.String(), again, err)
		}
	})
}
