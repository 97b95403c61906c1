package main

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/compiler/protogen"
)

// A framework is a kind of service implementation that an adaptor can call.
type framework struct {
	name string
	// binder is the function of rpcruntime that binds a method of the interface.
	binder string
	// serviceInterface names what the framework's own plugin generates.
	serviceInterface func(*protogen.File, *protogen.Service) protogen.GoIdent
}

var (
	grpcFramework = framework{"grpc", "BindGrpc", func(file *protogen.File, service *protogen.Service) protogen.GoIdent {
		return file.GoImportPath.Ident(service.GoName + "Server")
	}}
	connectFramework = framework{"connectrpc", "BindConnect", func(file *protogen.File, service *protogen.Service) protogen.GoIdent {
		_, importPath := subpackage(file, "connect")
		return importPath.Ident(service.GoName + "Handler")
	}}
)

// options are the plugin's parameters, less those that protogen takes.
type options struct{ frameworkNames []string }

func (o *options) set(name, value string) error {
	if name != "framework" {
		return fmt.Errorf("unknown option %q: want framework=NAME, paths, module or M", name)
	}
	if value != grpcFramework.name && value != connectFramework.name {
		return fmt.Errorf("unknown framework %q: want %q or %q", value, grpcFramework.name, connectFramework.name)
	}
	o.frameworkNames = append(o.frameworkNames, value)
	return nil
}

// frameworks returns each chosen framework once, in a fixed order.
func (o *options) frameworks() []framework {
	if len(o.frameworkNames) == 0 {
		return []framework{connectFramework}
	}
	return slices.DeleteFunc([]framework{grpcFramework, connectFramework}, func(f framework) bool {
		return !slices.Contains(o.frameworkNames, f.name)
	})
}
