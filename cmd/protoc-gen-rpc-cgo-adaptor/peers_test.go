//go:build peers

package main

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// These tests need protoc and buf on the PATH, as make test-adaptor-peers arranges.

// The protoc that Debian ships predates editions, so they are left to buf.
func TestProtoc(t *testing.T) {
	testCorpus(t, withProtoc, false)
	testBadOptions(t, withProtoc)
}

func TestBuf(t *testing.T) {
	testCorpus(t, withBuf, true)
	testBadOptions(t, withBuf)
}

func TestBufWithEdition2024(t *testing.T) {
	dir := t.TempDir()
	writeTree(t, dir, map[string]string{
		"a.proto": `edition = "2024"; option go_package = "example.com/a"; message M {} service S { rpc Get(M) returns (M); }`,
	})
	generated, err := withBuf(t, dir, []string{"a.proto"}, pluginRun{adaptor, "paths=source_relative"})
	must(t, err)
	contains(t, generated["aadaptor/a.adaptor.go"], "func S_Get(")
}

func withProtoc(t *testing.T, dir string, files []string, runs ...pluginRun) (map[string]string, error) {
	t.Helper()
	out := t.TempDir()
	args := []string{"--proto_path=" + dir}
	for _, run := range runs {
		args = append(args, "--plugin=protoc-gen-"+run.name+"="+pluginPath(t, run.name), "--"+run.name+"_out="+out)
		for option := range strings.SplitSeq(run.options, ",") {
			args = append(args, "--"+run.name+"_opt="+option)
		}
	}
	_, err := output(exec.CommandContext(t.Context(), "protoc", append(args, files...)...))
	return readTree(t, out), err
}

func withBuf(t *testing.T, dir string, files []string, runs ...pluginRun) (map[string]string, error) {
	t.Helper()
	out := t.TempDir()
	var plugins []map[string]any
	for _, run := range runs {
		plugins = append(plugins, map[string]any{"local": pluginPath(t, run.name), "out": out, "opt": strings.Split(run.options, ",")})
	}
	template, err := json.Marshal(map[string]any{"version": "v2", "plugins": plugins})
	must(t, err)
	args := []string{"generate", dir, "--template", string(template)}
	for _, file := range files {
		args = append(args, "--path", filepath.Join(dir, file))
	}
	_, err = output(exec.CommandContext(t.Context(), "buf", args...))
	return readTree(t, out), err
}
