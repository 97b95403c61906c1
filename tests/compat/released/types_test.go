package released

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const sources = "build/compat/programs/"

// typeCheck runs a checker from the root on the files that match. It may report
// only the known places, which it also did with the release's own packages.
func typeCheck(t *testing.T, checker string, flags, patterns, known []string) {
	t.Helper()
	cmd := command(t, root+checker, flags...)
	cmd.Dir = root
	for _, pattern := range patterns {
		files, _ := filepath.Glob(root + sources + pattern) // The patterns are valid.
		if len(files) == 0 {
			t.Fatalf("no file is %s; run `make test-compat`", sources+pattern)
		}
		for _, file := range files {
			cmd.Args = append(cmd.Args, strings.TrimPrefix(file, root))
		}
	}
	output, err := cmd.CombinedOutput()
	if err != nil && len(output) == 0 {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(output)) {
		explains := strings.HasPrefix(line, " ") || strings.Contains(line, ": note: ")
		if !explains && !slices.ContainsFunc(known, func(place string) bool { return strings.HasPrefix(line, sources+place) }) {
			t.Error(strings.TrimSpace(line))
		}
	}
}

func TestOldPythonTypeChecks(t *testing.T) {
	typeCheck(t, "build/python/venv/bin/mypy",
		strings.Fields("--config-file= --cache-dir build/compat/mypy --check-untyped-defs --no-error-summary"),
		[]string{"tests/interop/python/*.py", "examples/*/*.py", "examples/adaptor/python/*.py"},
		[]string{"examples/adaptor/python/greet.py:37:", "examples/hub/hub.py:23:"})
}

func TestOldTypeScriptTypeChecks(t *testing.T) {
	typeCheck(t, "node_modules/.bin/tsc",
		strings.Fields("--noEmit --pretty false --strict --noImplicitAny false --allowJs --checkJs --module node16 --target es2022 --lib esnext --types node"),
		[]string{"bindings/node/test/consumer.ts", "tests/interop/node/*.mjs", "examples/*/*js", "examples/adaptor/node/*.mjs"},
		[]string{"examples/node/errors.cjs(21,", "tests/interop/node/service.mjs(72,"})
}
