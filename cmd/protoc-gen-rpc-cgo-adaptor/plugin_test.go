package main

import (
	"maps"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/pluginpb"
)

const shopAdaptor = "shop/v1/shopv1adaptor/shop.adaptor.go"

func generateCorpus(t *testing.T, options string, files ...string) map[string]string {
	t.Helper()
	generated, err := withProtocompile(t, corpusDir, files, pluginRun{adaptor, "paths=source_relative," + mappings + "," + options})
	must(t, err)
	return generated
}

// generateSource runs the plugin on one file, a.proto.
func generateSource(t *testing.T, source string) (map[string]string, error) {
	t.Helper()
	dir := t.TempDir()
	writeTree(t, dir, map[string]string{"a.proto": `syntax = "proto3"; message M {} ` + source})
	return withProtocompile(t, dir, []string{"a.proto"}, pluginRun{name: adaptor})
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func failsWith(t *testing.T, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one with %q", parts)
	}
	contains(t, err.Error(), parts...)
}

func TestSignatures(t *testing.T) {
	generated, err := generateSource(t, `option go_package = "example.com/a"; message R {}
		service S {
			rpc One(M) returns (R);
			rpc Up(stream M) returns (R);
			rpc Down(M) returns (stream R);
			rpc Both(stream M) returns (stream R);
		}`)
	must(t, err)
	var got []string
	for line := range strings.Lines(generated["example.com/a/aadaptor/a.adaptor.go"]) {
		if strings.HasPrefix(line, "func ") || strings.HasPrefix(line, "const ") {
			got = append(got, strings.TrimRight(line, " {\n"))
		}
	}
	want := []string{
		`const S_One_FullMethod = "/S/One"`,
		`func S_One(ctx context.Context, req *a.M) (*a.R, error)`,
		`const S_Up_FullMethod = "/S/Up"`,
		`func S_UpStart(ctx context.Context) (uint64, error)`,
		`func S_UpSend(handle uint64, req *a.M) error`,
		`func S_UpFinish(handle uint64) (*a.R, error)`,
		`const S_Down_FullMethod = "/S/Down"`,
		`func S_Down(ctx context.Context, req *a.M, onRead func(*a.R) bool, onDone func(error)) error`,
		`const S_Both_FullMethod = "/S/Both"`,
		`func S_BothStart(ctx context.Context, onRead func(*a.R) bool, onDone func(error)) (uint64, error)`,
		`func S_BothSend(handle uint64, req *a.M) error`,
		`func S_BothCloseSend(handle uint64) error`,
		`func RegisterSOperations(at core.Registrar, protocol rpcruntime.Protocol, policy rpcbridge.Policy) error`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestFrameworkOption(t *testing.T) {
	for options, want := range map[string]struct{ grpc, connect int }{
		"":                                    {0, 2}, // Connect's usual signature, and the simple one.
		"package_suffix=":                     {0, 2},
		"framework=connectrpc":                {0, 2},
		"framework=grpc":                      {1, 0},
		"framework=grpc,framework=grpc":       {1, 0},
		"framework=grpc,framework=connectrpc": {1, 2},
	} {
		code := generateCorpus(t, options, "bare/bare.proto")["bare/bareadaptor/bare.adaptor.go"]
		if strings.Count(code, "BindGrpc") != want.grpc || strings.Count(code, "BindConnect") != want.connect {
			t.Errorf("options %q: want bindings %+v, got:\n%s", options, want, code)
		}
	}
}

func TestBadOptions(t *testing.T) { testBadOptions(t, withProtocompile) }

func testBadOptions(t *testing.T, compile compiler) {
	for options, want := range map[string]string{
		"framework=thrift":          `unknown framework "thrift": want "grpc" or "connectrpc"`,
		"framework":                 `unknown framework "": want "grpc" or "connectrpc"`,
		"framework=grpc,connectrpc": `unknown option "connectrpc": want framework=NAME`,
		"module=example.com/other":  `does not match prefix "example.com/other"`,
	} {
		_, err := compile(t, corpusDir, []string{"idle/idle.proto"}, pluginRun{adaptor, options})
		failsWith(t, err, want)
	}
}

func TestOnlyRequestedFilesWithServicesHaveAdaptors(t *testing.T) {
	generated := generateCorpus(t, "", "common/common.proto", "idle/idle.proto", "shop/v1/key.proto")
	want := []string{"idle/idleadaptor/idle.adaptor.go", "shop/v1/shopv1adaptor/key.adaptor.go"}
	if got := slices.Sorted(maps.Keys(generated)); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCommentsAndDeprecationCarryOver(t *testing.T) {
	contains(t, generateCorpus(t, "", "shop/v1/shop.proto")[shopAdaptor],
		"// Places an order, at a cost of $Req.\nfunc OrderService_PlaceOrder(",
		"// Deprecated: Marked as deprecated in shop/v1/shop.proto.\nfunc Vault_Key_PutFinish_(")
}

func TestStreamThatCollidesIsRenamedAsAWhole(t *testing.T) {
	generated, err := generateSource(t, `option go_package = "example.com/a";
		service S { rpc UpSend(M) returns (M); rpc Up(stream M) returns (M); }`)
	must(t, err)
	contains(t, generated["example.com/a/aadaptor/a.adaptor.go"],
		"func S_UpSend(ctx", "func S_Up_Start(", "func S_Up_Send(", "func S_Up_Finish(", `const S_Up__FullMethod = "/S/Up"`)
}

func TestRegistrarThatCollidesIsRenamed(t *testing.T) {
	generated, err := generateSource(t, `option go_package = "example.com/a";
		service RegisterA { rpc BOperations(M) returns (M); } service A_B {}`)
	must(t, err)
	contains(t, generated["example.com/a/aadaptor/a.adaptor.go"], "func RegisterA_BOperations(ctx", "func RegisterA_BOperations_(at")
}

func TestNamesAreTheSameWithoutAnImportingFile(t *testing.T) {
	together := generateCorpus(t, "", "shop/v1/key.proto", "shop/v1/shop.proto")
	apart := generateCorpus(t, "", "shop/v1/key.proto")
	maps.Copy(apart, generateCorpus(t, "", "shop/v1/shop.proto"))
	if !maps.Equal(together, apart) {
		t.Errorf("together:\n%v\napart:\n%v", together, apart)
	}
}

func TestNamesDoNotDependOnTheOrderOfFiles(t *testing.T) {
	const header = `syntax = "proto3"; option go_package = "example.com/p"; import "google/protobuf/empty.proto"; `
	const signature = `(google.protobuf.Empty) returns (google.protobuf.Empty); }`
	dir := t.TempDir()
	writeTree(t, dir, map[string]string{
		"a.proto": header + "service A { rpc B_C" + signature,
		"b.proto": header + "service A_B { rpc C" + signature,
	})
	for _, files := range [][]string{{"a.proto", "b.proto"}, {"b.proto", "a.proto"}} {
		generated, err := withProtocompile(t, dir, files, pluginRun{adaptor, "paths=source_relative"})
		must(t, err)
		contains(t, generated["padaptor/a.adaptor.go"], "func A_B_C(")
		contains(t, generated["padaptor/b.adaptor.go"], "func A_B_C_(")
	}
}

func TestFilesThatCannotHaveAnAdaptor(t *testing.T) {
	_, err := generateSource(t, `option go_package = "example.com/a";
		service S { rpc get_item(M) returns (M); rpc GetItem(M) returns (M); }`)
	failsWith(t, err, "a.proto: methods get_item and GetItem of S are both GetItem in Go")

	_, err = generateSource(t, `option go_package = "example.com/a;main"; service S {}`)
	failsWith(t, err, "a.proto: its Go package is main")
}

// protoc and buf refuse a file whose features the plugin has not declared.
func TestDeclaredFeatures(t *testing.T) {
	response, err := runPlugin(t, adaptor, newRequest(t, corpusDir, []string{editionsFile}))
	must(t, err)
	want := pluginpb.CodeGeneratorResponse_FEATURE_PROTO3_OPTIONAL | pluginpb.CodeGeneratorResponse_FEATURE_SUPPORTS_EDITIONS
	if response.GetSupportedFeatures() != uint64(want) ||
		response.GetMinimumEdition() != int32(descriptorpb.Edition_EDITION_PROTO2) ||
		response.GetMaximumEdition() != int32(descriptorpb.Edition_EDITION_2024) {
		t.Errorf("features %d, editions %d to %d", response.GetSupportedFeatures(), response.GetMinimumEdition(), response.GetMaximumEdition())
	}
}

func TestHelp(t *testing.T) {
	out, err := output(exec.CommandContext(t.Context(), pluginPath(t, adaptor), "--help"))
	must(t, err)
	contains(t, string(out), "--rpc-cgo-adaptor_opt=framework=grpc")
}
