//go:build peers

package aioquic_test

import (
	"os"
	"os/exec"
	"regexp"
	"testing"
)

// unittest also succeeds if it finds no checks, or skips some.
var allPassed = regexp.MustCompile(`Ran [1-9]\d* tests in \S+\n\nOK\n$`)

func TestClient(t *testing.T) {
	for _, module := range []string{"check_base", "check_extensions"} {
		t.Run(module, func(t *testing.T) {
			url := startServer(t, serve, "go", "quic://127.0.0.1:0")
			checks := exec.CommandContext(bounded(t), python, "-B", "-m", "unittest", "-v", module)
			checks.Env = append(os.Environ(), "ALKNET_URL="+url)
			report, err := checks.CombinedOutput()
			t.Logf("%s", report)
			must(t, err)
			if !allPassed.Match(report) {
				t.Fatal("not every check ran")
			}
		})
	}
}
