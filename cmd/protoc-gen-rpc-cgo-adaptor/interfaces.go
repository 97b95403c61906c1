package main

import "google.golang.org/protobuf/compiler/protogen"

const connectPackage = protogen.GoImportPath("connectrpc.com/connect")

func grpcInterfaces(w *fileWriter, method *protogen.Method) []protogen.GoIdent {
	return []protogen.GoIdent{w.file.GoImportPath.Ident(method.Parent.GoName + "Server")}
}

// connectInterfaces declares an interface of this one method for each signature
// that Connect may give it. So it does not matter where Connect's code was
// generated, or whether the handler has the service's other methods.
func connectInterfaces(w *fileWriter, method *protogen.Method) (names []protogen.GoIdent) {
	for i, signature := range connectSignatures(method) {
		// No stem has a small letter after an underscore, so these are free.
		name := w.importPath.Ident(w.methodVariable(method) + []string{"_connect", "_connectSimple"}[i])
		w.P()
		w.P("type ", name, " interface {")
		w.P(method.GoName, w.expand(method, signature))
		w.P("}")
		names = append(names, name)
	}
	return names
}

// connectSignatures gives the usual one, and then that of the option "simple" if it differs.
func connectSignatures(method *protogen.Method) []string {
	switch client, server := method.Desc.IsStreamingClient(), method.Desc.IsStreamingServer(); {
	case client && server:
		return []string{"($Context, *$BidiStream[$Req, $Res]) error"}
	case client:
		return []string{
			"($Context, *$ClientStream[$Req]) (*$Response[$Res], error)",
			"($Context, *$ClientStream[$Req]) (*$Res, error)",
		}
	case server:
		return []string{
			"($Context, *$Request[$Req], *$ServerStream[$Res]) error",
			"($Context, *$Req, *$ServerStream[$Res]) error",
		}
	default:
		return []string{
			"($Context, *$Request[$Req]) (*$Response[$Res], error)",
			"($Context, *$Req) (*$Res, error)",
		}
	}
}
