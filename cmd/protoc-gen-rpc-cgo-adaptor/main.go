// Command protoc-gen-rpc-cgo-adaptor is a plugin for protoc and buf. For each
// RPC it generates plain Go functions that call a gRPC or Connect implementation
// in the same process, in a form that code exported through cgo can use. For
// each service it generates one that registers its methods as alknet operations.
//
// The functions only give names and types to the logic in the packages
// adaptor/rpcruntime and adaptor/rpcbridge. docs/adaptor.md is the manual.
package main

import (
	"fmt"
	"os"

	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/pluginpb"
)

const usage = `protoc-gen-rpc-cgo-adaptor is run by protoc or buf:

  protoc --go_out=. --go-grpc_out=. --rpc-cgo-adaptor_out=. \
    --rpc-cgo-adaptor_opt=framework=grpc greet.proto

framework is grpc or connectrpc (the default). Repeat it for both.
paths, module and M are as for protoc-gen-go.
`

func main() {
	if len(os.Args) == 2 && (os.Args[1] == "-h" || os.Args[1] == "--help") {
		fmt.Print(usage)
		return
	}
	var opts options
	protogen.Options{ParamFunc: opts.set}.Run(func(plugin *protogen.Plugin) error {
		return generate(plugin, opts.frameworks())
	})
}

func generate(plugin *protogen.Plugin, frameworks []framework) error {
	// Generated code never looks inside a message, so no feature of fields matters to it.
	plugin.SupportedFeatures = uint64(pluginpb.CodeGeneratorResponse_FEATURE_PROTO3_OPTIONAL |
		pluginpb.CodeGeneratorResponse_FEATURE_SUPPORTS_EDITIONS)
	plugin.SupportedEditionsMinimum = descriptorpb.Edition_EDITION_PROTO2
	plugin.SupportedEditionsMaximum = descriptorpb.Edition_EDITION_2024

	names := chooseNames(plugin.Files)
	for _, file := range plugin.Files {
		if !file.Generate || len(file.Services) == 0 {
			continue
		}
		if err := checkNames(file); err != nil {
			return fmt.Errorf("%s: %w", file.Desc.Path(), err)
		}
		newFileWriter(plugin, file, frameworks, names).writeFile()
	}
	return nil
}
