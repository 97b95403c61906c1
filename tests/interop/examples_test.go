package interop

import (
	"bufio"
	"bytes"
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

// TestReadme runs the first program of each language as it stands there.
func TestReadme(t *testing.T) {
	readme, err := os.ReadFile("../../README.md")
	check(t, err)
	server := exec.CommandContext(t.Context(), "../../build/alknet", "serve", "quic://127.0.0.1:0")
	output, err := server.StdoutPipe()
	check(t, errors.Join(err, server.Start()))
	url, err := bufio.NewReader(output).ReadString('\n')
	check(t, err)

	runners := map[string]struct{ script, want string }{
		"c":      {`cc -x c - -Iinclude -Lbuild -lalknet -Wl,-rpath,"$PWD/build" -o "$1/add" && "$1/add" "$2"`, "3\n"},
		"python": {`build/python/venv/bin/python -`, "6\n"},
		"js":     {`node --input-type=module -`, "3\n"},
	}
	programs := regexp.MustCompile("(?s)```(c|python|js)\n(.*?)```").FindAllStringSubmatch(string(readme), -1)
	if len(programs) != len(runners) {
		t.Fatalf("the README has %d programs", len(programs))
	}
	for _, program := range programs {
		runner := runners[program[1]]
		cmd := exec.CommandContext(t.Context(), "sh", "-c", runner.script, "sh", t.TempDir(), strings.TrimSpace(url))
		cmd.Dir, cmd.Stdin = "../..", strings.NewReader(program[2])
		if got, err := cmd.CombinedOutput(); err != nil || string(got) != runner.want {
			t.Errorf("the %s program printed %q: %v", program[1], got, err)
		}
	}
}

// TestGuides runs the first program of docs/go.md and of docs/cpp.md as it stands there.
func TestGuides(t *testing.T) {
	for language, guide := range map[string]struct{ script, want string }{
		"go":  {`cat >"$1/main.go" && "${GO:-go}" run -trimpath "$1/main.go"`, "3\n"},
		"cpp": {`c++ -std=c++17 -x c++ - -Iinclude -Lbuild -lalknet -Wl,-rpath,"$PWD/build" -o "$1/echo" && "$1/echo"`, "\"hello\"\n"},
	} {
		t.Run(language, func(t *testing.T) {
			page, err := os.ReadFile("../../docs/" + language + ".md")
			check(t, err)
			program := regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindSubmatch(page)
			if program == nil {
				t.Fatal("the page has no program")
			}
			cmd := exec.CommandContext(t.Context(), "sh", "-c", guide.script, "sh", t.TempDir())
			cmd.Dir, cmd.Stdin = "../..", bytes.NewReader(program[1])
			if got, err := cmd.CombinedOutput(); err != nil || string(got) != guide.want {
				t.Errorf("it printed %q: %v", got, err)
			}
		})
	}
}

func TestHubExample(t *testing.T) {
	const want = `worker: serving worker/render/frames
client: "sunrise, frame 1"
client: ABORTED
client: NOT_FOUND
worker: stopped by ABORTED
`
	cmd := exec.CommandContext(t.Context(), "examples/hub/run.sh")
	cmd.Dir = "../.."
	if got, err := cmd.CombinedOutput(); err != nil || string(got) != want {
		t.Errorf("it printed %q: %v", got, err)
	}
}
