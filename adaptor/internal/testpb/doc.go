// Package testpb has the services that the adaptor's tests call. A test holds
// the generated code to the plugins, and this rewrites it:
//
//	go test ./cmd/protoc-gen-rpc-cgo-adaptor -run TestCheckedInCode -update
package testpb
