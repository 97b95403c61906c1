//go:build peers

// Package elixir runs a real Erlang VM against every language's test service
// and the alknet command. Each check has a VM of its own, so that none finds
// atoms that another has made. It needs `make interop`, and elixir on the PATH.
package elixir

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

const (
	serve    = "../../interop/serve"
	alknet   = "../../../build/alknet"
	loopback = "rpcex+ws://127.0.0.1:0"
	// patience bounds the life of every process.
	patience = 2 * time.Minute
)

var (
	shapes    = []string{"specification", "library"}
	languages = []string{"go", "c", "python", "node"}
	// compiled is the folder of the peer's modules, which a VM loads as it needs them.
	compiled string
)

func TestMain(m *testing.M) {
	var err error
	if compiled, err = os.MkdirTemp("", "alknet-elixir"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(compiled) }() // What is left is in the temporary folder.
	sources, _ := filepath.Glob("*.ex")           // The pattern is valid.
	output, err := exec.Command("elixirc", append([]string{"--warnings-as-errors", "-o", compiled}, sources...)...).CombinedOutput()
	if err != nil {
		panic(fmt.Sprintf("elixirc: %v\n%s", err, output))
	}
	m.Run()
}

// program returns the arguments of elixir that run a module.
func program(module string, args ...string) []string {
	return append([]string{"-pa", compiled, "-e", module + ".main(System.argv())", "--"}, args...)
}

func runCheck(t *testing.T, shape, name, url string) {
	t.Helper()
	output, err := command(t, "elixir", program("Client", shape, name, url)...).CombinedOutput()
	if err != nil || string(output) != "ok\n" {
		t.Fatalf("%v:\n%.3000s", err, output)
	}
}

func startServer(t *testing.T, shape string) (url string) {
	t.Helper()
	return start(t, 1, "elixir", program("Server", shape)...)[0]
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func command(t *testing.T, name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = append(cmd.Environ(), "ERL_CRASH_DUMP_SECONDS=0", "LC_ALL=C.UTF-8")
	return cmd
}

// start returns the URLs that a server prints. At the test's end the server must stop cleanly.
func start(t *testing.T, count int, name string, args ...string) (urls []string) {
	t.Helper()
	var stderr bytes.Buffer
	cmd := command(t, name, args...)
	cmd.Stderr = &stderr
	input, inputErr := cmd.StdinPipe()
	output, outputErr := cmd.StdoutPipe()
	check(t, errors.Join(inputErr, outputErr, cmd.Start()))
	t.Cleanup(func() {
		var err error
		if name != "elixir" {
			err = cmd.Process.Signal(syscall.SIGTERM)
		}
		if err = errors.Join(err, input.Close(), cmd.Wait()); err != nil || stderr.Len() > 0 {
			t.Errorf("%v ended with %v, and printed:\n%s", cmd, err, &stderr)
		}
	})
	for lines := bufio.NewScanner(output); len(urls) < count; urls = append(urls, lines.Text()) {
		if !lines.Scan() {
			t.Fatalf("%v printed no URL; has `make interop` run?", cmd)
		}
	}
	return urls
}

func TestElixirCallsEveryLanguage(t *testing.T) {
	for _, language := range languages {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			urls := start(t, 2, serve, language, loopback, loopback+"?terms=tagged")
			for _, shape := range shapes {
				for _, name := range []string{"terms", "identity", "errors", "stream", "discovery", "callback", "bad_input"} {
					t.Run(shape+"/"+name, func(t *testing.T) { runCheck(t, shape, name, urls[0]) })
				}
				t.Run(shape+"/lossless", func(t *testing.T) { runCheck(t, shape, "lossless", urls[1]) })
			}
		})
	}
}

func TestElixirIsCalled(t *testing.T) {
	for _, shape := range shapes {
		t.Run(shape, func(t *testing.T) {
			t.Run("command", func(t *testing.T) { byCommand(t, shape) })
			for _, language := range languages {
				t.Run(language, func(t *testing.T) { byLanguage(t, language, startServer(t, shape)+"?keys=atoms") })
			}
		})
	}
}

func byCommand(t *testing.T, shape string) {
	const url = "URL" // That of the row's own server.
	large := `"` + strings.Repeat("é", 40_000) + `"`
	for _, c := range []struct {
		args   []string
		status int
		output string
	}{
		{[]string{"call", url, "echo", `{"never_an_atom":[1.0,123456789012345678901234567890]}`}, 0, `{"never_an_atom":[1.0,123456789012345678901234567890]}`},
		{[]string{"call", url, "echo", large}, 0, large},
		{[]string{"call", url + "?compression=disabled", "echo", large}, 0, large},
		{[]string{"call", url, "echo"}, 0, "null"},
		{[]string{"call", url + "?keys=atoms", "add", `{"a":1,"b":2}`}, 0, `["ok",3]`},
		{[]string{"call", url + "?keys=atoms&terms=tagged", "add", `{"a":1,"b":2}`}, 0, `{"$tuple":[{"$atom":"ok"},3]}`},
		{[]string{"call", url, "whoami", "--token", "ada"}, 0, `"ada"`},
		{[]string{"call", url, "whoami", "--token", "wrong"}, 1, "FORBIDDEN"},
		{[]string{"call", url, "whoami", "--token", "expired"}, 1, "FORBIDDEN"},
		{[]string{"call", url, "ask_absent"}, 0, `_route"`},
		{[]string{"call", url, "absent"}, 1, "NOT_FOUND"},
		{[]string{"call", url, "sold_out"}, 1, `{"left":0}`},
		{[]string{"subscribe", url, "count", "3"}, 0, "1\n2\n3\n"},
		{[]string{"list", url}, 0, "ask_back"},
	} {
		t.Run(c.args[0], func(t *testing.T) {
			t.Parallel()
			c.args[1] = strings.Replace(c.args[1], url, startServer(t, shape), 1)
			cmd := command(t, alknet, c.args...)
			output, err := cmd.CombinedOutput()
			if cmd.ProcessState.ExitCode() != c.status || !strings.Contains(string(output), c.output) {
				t.Errorf("%.100q ended with %v and printed %.300q, want status %d and %.100q", c.args, err, output, c.status, c.output)
			}
		})
	}
}

// byLanguage calls from this process for Go, and otherwise through the service's relay.
func byLanguage(t *testing.T, language, url string) {
	node, err := core.NewNode(core.Config{})
	check(t, err)
	defer node.Close()
	check(t, core.Handle(node, core.Operation{Name: "client/double"}, func(_ context.Context, n int) (int, error) { return 2 * n, nil }))

	relayed, first := language != "go", url
	if relayed {
		first = start(t, 1, serve, language, "quic://127.0.0.1:0")[0]
	}
	peer, err := node.Connect(t.Context(), first)
	check(t, err)
	if relayed {
		_, err = core.Call[any](t.Context(), peer, "relay/connect", map[string]string{"url": url})
		check(t, err)
	}

	for _, c := range []struct{ relay, operation, input, want string }{
		{"relay/call", "add", `{"a":1,"b":2}`, `[ok 3];`},
		{"relay/call", "ask_back", `21`, `42;`},
		{"relay/call", "sold_out", `null`, `sold_out;`},
		{"relay/subscribe", "count", `3`, `1;2;3;`},
	} {
		operation, input := c.operation, json.RawMessage(c.input)
		if relayed {
			operation, input = c.relay, fmt.Appendf(nil, `{"operation":%q,"input":%s}`, operation, input)
		}
		got := ""
		for item, err := range core.Subscribe[any](t.Context(), peer, operation, input, core.WithTimeout(patience)) {
			if err != nil {
				item = core.CodeOf(err)
			}
			got += fmt.Sprint(item, ";")
		}
		if got != c.want {
			t.Errorf("%s gave %s, want %s", c.operation, got, c.want)
		}
	}
}
