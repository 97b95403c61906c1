// Command compat compares each language's public surface with its baseline. A
// surface is a set of lines, one for each fact that a user can depend on, so a
// change is a line that has gone. `make test-compat` runs it from the root.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

var surfaces = map[string]func() ([]string, error){
	"c": func() ([]string, error) { return cSurface("include/alknet.h", "build/libalknet.so") },
	"c-options": func() ([]string, error) {
		return optionsSurface("capi/abi", map[string]string{
			"nodeConfig": "alknet_open", "connectOptions": "alknet_connect", "operationSpec": "alknet_register",
			"serviceOptions": "alknet_import_openapi and alknet_import_mcp", "openAPIOptions": "alknet_import_openapi", "mcpOptions": "alknet_import_mcp",
		})
	},
	"command": func() ([]string, error) { return commandSurface("build/alknet") },
	"command-output": func() ([]string, error) {
		return optionsSurface("cmd/alknet", map[string]string{
			"benchSummary": "alknet bench --json", "latencySummary": "alknet bench --json, latency_ms", "errorCount": "alknet bench --json, errors",
		})
	},
	"identity-provider": func() ([]string, error) {
		return optionsSurface("core/internal/engine", map[string]string{"Verdict": "an identity provider's answer"})
	},
	"metrics": metricsSurface,
	"python-command": func() ([]string, error) {
		return linesOf(os.Getenv("PYTHON"), "tests/compat/python_command_surface.py")
	},
	"go": func() ([]string, error) {
		return goSurface("./core", "./capi/abi", "./adaptor/rpcruntime", "./adaptor/rpcbridge", "./web", "./importer/openapi", "./importer/mcp", "./otelalknet")
	},
	"python": func() ([]string, error) {
		return linesOf(os.Getenv("PYTHON"), "tests/compat/python_surface.py", "bindings/python/src", "alknet")
	},
	"typescript": func() ([]string, error) {
		return linesOf("node", "tests/compat/typescript_surface.mjs", "bindings/node/dist", "index.d.ts", "otel.d.ts", "browser.d.mts")
	},
}

var wideningJudges = map[string]wideningJudge{
	"go":         sameButForUnexported,
	"python":     pythonChecker("bindings/python/src").widened,
	"typescript": typeScriptChecker("bindings/node/dist").widened,
}

func main() {
	var allowed permission
	flag.BoolVar(&allowed.additions, "record", false, "record additions")
	flag.BoolVar(&allowed.breaks, "force", false, "with -record, also record removals and changes")
	flag.Parse()

	status := 0
	for name, describe := range surfaces {
		facts, err := describe()
		if err == nil {
			err = reconcile("tests/compat/baselines/"+name+".txt", facts, wideningJudges[name], allowed)
		}
		if err != nil {
			fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
			status = 1
		}
	}
	os.Exit(status)
}

func linesOf(program string, arguments ...string) ([]string, error) {
	output, err := exec.Command(program, arguments...).Output() //nolint:gosec // These are the build's own tools.
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return nil, fmt.Errorf("%s: %w: %s", program, err, exit.Stderr)
	}
	return splitLines(output), err
}

func splitLines(text []byte) []string {
	return strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
}
