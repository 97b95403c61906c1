package protoschema_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/bufbuild/protocompile"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/alknet-go/alknet/adaptor/internal/protoschema"
)

var values = strings.Fields(`null true 0 -0 1 -1 1.0 1e2 1.5 2147483647 -2147483648 4294967295
	-9223372036854775808 18446744073709551615 "" "1" "-1" "1e2" "NaN" "-Infinity" "GREEN" "NULL_VALUE" "AQ==" "-_8"
	"1.5s" "a.fooBar,b" "2026-01-02T03:04:05.6+01:00" [] [null] [1,"2"] [{}] [{"self":{"selves":[{}]}}] {}
	{"1":"GREEN","2":0} {"a":{"named":{"b":{}}}} {"a":null} {"self":{"int32":"1"}}
	{"@type":"type.googleapis.com/test.All","int32":1} {"@type":"type.googleapis.com/google.protobuf.Duration","value":"1s"}`)

// Every value is tried under every spelling of every field, and as each
// message that a field has. protojson is the judge.
func TestSchemasAcceptAllThatProtojsonDoes(t *testing.T) {
	all, resolver := load(t)
	checkAll := checker(t, all, resolver)
	if !checkAll(`{"[test.extra]":1}`) {
		t.Error("protojson refused the extension")
	}
	for i := range all.Fields().Len() {
		field, accepted := all.Fields().Get(i), 0
		for _, value := range values {
			for _, name := range []string{field.JSONName(), field.TextName(), string(field.Name()), strings.ToLower(field.JSONName())} {
				if checkAll(fmt.Sprintf(`{%q:%s}`, name, value)) && value != "null" {
					accepted++
				}
			}
		}
		if accepted == 0 {
			t.Errorf("no value suits %s", field.Name())
		}
		if message := field.Message(); message != nil && !field.IsMap() {
			check := checker(t, message, resolver)
			for _, value := range values {
				check(value)
			}
		}
	}
}

func TestInputSchemaRefusesMistakes(t *testing.T) {
	all, _ := load(t)
	schema := compile(t, protoschema.Input(all))
	for _, input := range strings.Fields(`[] {"unknown":1} {"yesorno":true} {"yesOrNo":1} {"other":1} {"int32":1.5}
		{"int32":2147483648} {"uint64":-1} {"colour":"BLUE"} {"list":1} {"colours":{"1":true}} {"time":1}
		{"self":{"selves":[{"unknown":1}]}} {"empty":{"a":1}} {"struct":[]} {"boolValue":{"value":true}}`) {
		if schema.Validate(parse(t, []byte(input))) == nil {
			t.Errorf("%s was accepted", input)
		}
	}
}

// checker returns a function that holds both schemas to protojson, and says whether that accepts the input.
func checker(t *testing.T, desc protoreflect.MessageDescriptor, types *dynamicpb.Types) func(string) bool {
	inputSchema, outputSchema := compile(t, protoschema.Input(desc)), compile(t, protoschema.Output(desc))
	return func(input string) bool {
		message := dynamicpb.NewMessage(desc)
		if (protojson.UnmarshalOptions{Resolver: types}).Unmarshal([]byte(input), message) != nil {
			return false
		}
		if err := inputSchema.Validate(parse(t, []byte(input))); err != nil {
			t.Errorf("%s: input %s: %v", desc.Name(), input, err)
		}
		output, err := protojson.MarshalOptions{Resolver: types, EmitDefaultValues: true}.Marshal(message)
		must(t, err)
		if err := outputSchema.Validate(parse(t, output)); err != nil {
			t.Errorf("%s: output %s: %v", desc.Name(), output, err)
		}
		return true
	}
}

func load(t *testing.T) (protoreflect.MessageDescriptor, *dynamicpb.Types) {
	t.Helper()
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(&protocompile.SourceResolver{})}
	compiled, err := compiler.Compile(t.Context(), "testdata/all.proto")
	must(t, err)
	// Rebuilt by the protobuf module, whose rules for names are the ones that generated code has.
	file, err := protodesc.NewFile(protodesc.ToFileDescriptorProto(compiled[0]), protoregistry.GlobalFiles)
	must(t, err)
	var files protoregistry.Files
	must(t, files.RegisterFile(file))
	for i := range file.Imports().Len() {
		must(t, files.RegisterFile(file.Imports().Get(i).FileDescriptor))
	}
	return file.Messages().ByName("All"), dynamicpb.NewTypes(&files)
}

func compile(t *testing.T, text []byte) *jsonschema.Schema {
	t.Helper()
	compiler := jsonschema.NewCompiler()
	must(t, compiler.AddResource("test:///schema", parse(t, text)))
	schema, err := compiler.Compile("test:///schema")
	must(t, err)
	return schema
}

func parse(t *testing.T, text []byte) any {
	t.Helper()
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	must(t, err)
	return value
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
