package main

import (
	"flag"
	"maps"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the generated code in adaptor/internal/testpb and examples/adaptor")

// The tests of rpcruntime go through this code, so it must be what the plugin writes now.
func TestCheckedInCodeIsCurrent(t *testing.T) {
	const dir, paths = repository + "/adaptor/internal/testpb", "paths=source_relative"
	generated, err := withProtocompile(t, dir, []string{"echo.proto"},
		pluginRun{"go", paths}, pluginRun{"go-grpc", paths}, pluginRun{"connect-go", paths},
		pluginRun{adaptor, paths + ",framework=grpc,framework=connectrpc"})
	must(t, err)
	simple, err := withProtocompile(t, dir, []string{"simple.proto"},
		pluginRun{"go", paths}, pluginRun{"connect-go", paths + ",simple"}, pluginRun{adaptor, paths})
	must(t, err)
	maps.Copy(generated, simple)
	checkCurrent(t, dir, generated)
}

func TestCheckedInCodeOfTheExampleIsCurrent(t *testing.T) {
	const dir, paths = repository + "/examples/adaptor/greetpb", "paths=source_relative"
	generated, err := withProtocompile(t, dir, []string{"greet.proto"},
		pluginRun{"go", paths}, pluginRun{"go-grpc", paths}, pluginRun{adaptor, paths + ",framework=grpc"})
	must(t, err)
	checkCurrent(t, dir, generated)
}

func checkCurrent(t *testing.T, dir string, generated map[string]string) {
	t.Helper()
	if *update {
		writeTree(t, dir, generated)
	}
	checkedIn := readTree(t, dir)
	for name, content := range generated {
		if checkedIn[name] != content {
			t.Errorf("%s is out of date: run this test with -update", name)
		}
	}
}
