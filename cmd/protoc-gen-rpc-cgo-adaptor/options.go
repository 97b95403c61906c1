package main

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/compiler/protogen"
)

// A framework is a kind of service implementation that an adaptor can call.
type framework struct {
	name string
	// binder is the function of rpcruntime that binds a method of an interface.
	binder string
	// interfaces names those that a handler of the method may have, and declares any that are the adaptor's own.
	interfaces func(*fileWriter, *protogen.Method) []protogen.GoIdent
}

var (
	grpcFramework    = framework{"grpc", "BindGrpc", grpcInterfaces}
	connectFramework = framework{"connectrpc", "BindConnect", connectInterfaces}
)

// options are the plugin's parameters, less those that protogen takes.
type options struct{ frameworkNames []string }

func (o *options) set(name, value string) error {
	if name == "package_suffix" { // Connect's, so that one list of options can serve both plugins.
		return nil
	}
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
