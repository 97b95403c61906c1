package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/bufbuild/protocompile"
	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/pluginpb"
)

const (
	repository = "../.."
	adaptor    = "rpc-cgo-adaptor"
	// With this variable set, the test binary is the plugin.
	pluginVariable = "ALKNET_TEST_RUN_AS_PLUGIN"
)

func TestMain(m *testing.M) {
	if os.Getenv(pluginVariable) != "" {
		main()
		return
	}
	// The race detector would otherwise add a second to each run of the plugin.
	err := errors.Join(os.Setenv(pluginVariable, "1"), os.Setenv("GORACE", os.Getenv("GORACE")+" atexit_sleep_ms=0"))
	if err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

// A pluginRun is protoc-gen-NAME with its options.
type pluginRun struct{ name, options string }

// A compiler runs plugins on some of the .proto files under dir, and returns
// their output by path.
type compiler func(t *testing.T, dir string, files []string, runs ...pluginRun) (map[string]string, error)

var pluginPaths = map[string]func() (string, error){
	adaptor:      os.Executable,
	"go":         goTool("protoc-gen-go"),
	"go-grpc":    goTool("protoc-gen-go-grpc"),
	"connect-go": goTool("protoc-gen-connect-go"),
}

func goTool(name string) func() (string, error) {
	return sync.OnceValues(func() (string, error) {
		out, err := output(exec.Command("go", "tool", "-n", name))
		return strings.TrimSpace(string(out)), err
	})
}

func pluginPath(t *testing.T, name string) string {
	t.Helper()
	path, err := pluginPaths[name]()
	must(t, err)
	return path
}

// withProtocompile is the compiler that needs nothing installed.
func withProtocompile(t *testing.T, dir string, files []string, runs ...pluginRun) (map[string]string, error) {
	t.Helper()
	request := newRequest(t, dir, files)
	generated := map[string]string{}
	for _, run := range runs {
		request.Parameter = &run.options
		response, err := runPlugin(t, run.name, request)
		if err != nil {
			return nil, err
		}
		for _, file := range response.GetFile() {
			generated[file.GetName()] = file.GetContent()
		}
	}
	return generated, nil
}

// linkedFiles has the well-known imports, in newer versions than protocompile's own.
var linkedFiles = protocompile.ResolverFunc(func(path string) (protocompile.SearchResult, error) {
	file, err := protoregistry.GlobalFiles.FindFileByPath(path)
	return protocompile.SearchResult{Desc: file}, err
})

func newRequest(t *testing.T, dir string, files []string) *pluginpb.CodeGeneratorRequest {
	t.Helper()
	compiled, err := (&protocompile.Compiler{
		Resolver:       protocompile.CompositeResolver{&protocompile.SourceResolver{ImportPaths: []string{dir}}, linkedFiles},
		SourceInfoMode: protocompile.SourceInfoStandard,
	}).Compile(t.Context(), files...)
	must(t, err)

	request := &pluginpb.CodeGeneratorRequest{FileToGenerate: files}
	added := map[string]bool{}
	var add func(protoreflect.FileDescriptor)
	add = func(file protoreflect.FileDescriptor) {
		if added[file.Path()] {
			return
		}
		added[file.Path()] = true
		for i := range file.Imports().Len() {
			add(file.Imports().Get(i).FileDescriptor)
		}
		request.ProtoFile = append(request.ProtoFile, protodesc.ToFileDescriptorProto(file))
	}
	for _, file := range compiled {
		add(file)
	}
	return request
}

func runPlugin(t *testing.T, name string, request *pluginpb.CodeGeneratorRequest) (*pluginpb.CodeGeneratorResponse, error) {
	t.Helper()
	in, err := proto.Marshal(request)
	must(t, err)
	cmd := exec.CommandContext(t.Context(), pluginPath(t, name))
	cmd.Stdin = bytes.NewReader(in)
	out, err := output(cmd)
	if err != nil {
		return nil, err
	}
	response := &pluginpb.CodeGeneratorResponse{}
	must(t, proto.Unmarshal(out, response))
	if response.Error != nil {
		return nil, errors.New(response.GetError())
	}
	return response, nil
}

// output is cmd.Output with all that cmd printed in the error.
func output(cmd *exec.Cmd) ([]byte, error) {
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s: %w\n%s%s", filepath.Base(cmd.Path), err, out, exit.Stderr)
	}
	return out, err
}

func writeTree(t *testing.T, dir string, files map[string]string) {
	t.Helper()
	for name, content := range files {
		path := filepath.Join(dir, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		must(t, os.WriteFile(path, []byte(content), 0o644))
	}
}

func readTree(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = readFile(t, filepath.Join(dir, name))
		}
		return err
	}))
	return files
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
