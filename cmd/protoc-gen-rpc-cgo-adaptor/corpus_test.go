package main

import (
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	_ "github.com/alknet-go/alknet/adaptor/rpcbridge" // So that a change to either runtime voids cached results.
)

const (
	corpusDir    = "testdata/proto"
	corpusModule = "example.com/corpus"
	mappings     = "Mcommon/common.proto=example.com/corpus/common,Mbare/bare.proto=example.com/corpus/bare;bare"
	editionsFile = "modern/modern.proto"
)

var corpusFiles = []string{
	"bare/bare.proto", "common/common.proto", "context/note.proto", "idle/idle.proto", "shop/v1/key.proto", "shop/v1/shop.proto",
}

func TestGeneratedCodeRuns(t *testing.T) { testCorpus(t, withProtocompile, true) }

// testCorpus generates testdata/proto with each choice of frameworks and each
// layout of files, and runs the tests in testdata/calls against the result.
func testCorpus(t *testing.T, compile compiler, withEditions bool) {
	for _, variant := range []struct {
		name       string
		frameworks []string // Those that the adaptor should then serve.
		choice     string
		layout     string
		root       string // Of the module, in the output.
		connect    string // Options for Connect's plugin alone.
	}{
		{"default", []string{"connectrpc"}, "", "module=" + corpusModule, ".", ",package_suffix="},
		{"grpc", []string{"grpc"}, ",framework=grpc", "paths=source_relative", ".", ""},
		{"both", []string{"grpc", "connectrpc"}, ",framework=connectrpc,framework=grpc", "paths=import", corpusModule, ""},
	} {
		t.Run(variant.name, func(t *testing.T) {
			t.Parallel()
			files, tags := corpusFiles, variant.frameworks
			if withEditions {
				files, tags = append(slices.Clip(files), editionsFile), append(slices.Clip(tags), "editions")
			}
			// Only the chosen frameworks' plugins run, so code for another would not compile.
			options := variant.layout + "," + mappings
			runs := []pluginRun{{"go", options}, {adaptor, options + variant.choice}}
			for _, framework := range variant.frameworks {
				runs = append(runs, pluginRun{map[string]string{"grpc": "go-grpc", "connectrpc": "connect-go"}[framework], options + variant.connect})
			}
			generated, err := compile(t, corpusDir, files, runs...)
			must(t, err)

			out := t.TempDir()
			writeTree(t, out, generated)
			runCalls(t, filepath.Join(out, variant.root), tags)
		})
	}
}

// runCalls makes dir a module that depends on this one, as a user's would.
func runCalls(t *testing.T, dir string, tags []string) {
	t.Helper()
	root, err := filepath.Abs(repository)
	must(t, err)
	writeTree(t, filepath.Join(dir, "calls"), readTree(t, "testdata/calls"))
	writeTree(t, dir, map[string]string{
		"go.mod": readFile(t, filepath.Join(root, "go.mod")),
		"go.sum": readFile(t, filepath.Join(root, "go.sum")),
	})
	goCommand := func(args ...string) string {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir = dir
		cmd.Env = append(cmd.Environ(), "GOWORK=off")
		out, err := output(cmd)
		must(t, err)
		return string(out)
	}
	const alknet = "github.com/alknet-go/alknet"
	goCommand("mod", "edit", "-module", corpusModule, "-require", alknet+"@v0.0.0", "-replace", alknet+"="+root)
	out := goCommand("test", "-v", "-timeout=1m", raceFlag(), "-tags="+strings.Join(tags, ","), "./calls")
	if !strings.Contains(out, "--- PASS") {
		t.Fatalf("no test ran:\n%s", out)
	}
}

// raceFlag matches this test's own build, whose compiled packages are then reused.
func raceFlag() string {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return "-race"
	}
	return "-race=false"
}
