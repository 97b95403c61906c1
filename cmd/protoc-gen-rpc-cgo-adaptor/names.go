package main

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"

	"google.golang.org/protobuf/compiler/protogen"
)

const fullMethodSuffix = "_FullMethod"

// adaptorPackage is below that of file's messages, by the rule that Connect has for its own.
func adaptorPackage(file *protogen.File) (name string, importPath protogen.GoImportPath) {
	name = string(file.GoPackageName) + "adaptor"
	return name, protogen.GoImportPath(path.Join(string(file.GoImportPath), name))
}

// A namespace is the identifiers that generated packages have so far.
type namespace map[protogen.GoIdent]bool

// claim adds underscores to stem until it is free with every suffix, and takes
// those names.
func (n namespace) claim(pkg protogen.GoImportPath, stem string, suffixes ...string) string {
	for slices.ContainsFunc(suffixes, func(suffix string) bool { return n[pkg.Ident(stem+suffix)] }) {
		stem += "_"
	}
	for _, suffix := range suffixes {
		n[pkg.Ident(stem+suffix)] = true
	}
	return stem
}

// chosenNames are the identifiers of a run, which are free of collisions.
type chosenNames struct {
	// stems are what the names generated for each method begin with.
	stems map[*protogen.Method]string
	// registrars name the function that makes each service alknet operations.
	registrars map[*protogen.Service]string
}

// chooseNames gives a method the stem Service_Method, unless an earlier method
// has taken one of the names, as a client stream Upload does from a method
// UploadStart.
func chooseNames(files []*protogen.File) chosenNames {
	taken := namespace{}
	chosen := chosenNames{map[*protogen.Method]string{}, map[*protogen.Service]string{}}
	for _, file := range importsFirst(files) {
		for _, service := range file.Services {
			for _, method := range service.Methods {
				suffixes := []string{fullMethodSuffix}
				for _, function := range functionsFor(method) {
					suffixes = append(suffixes, function.suffix)
				}
				chosen.stems[method] = taken.claim(file.GoImportPath, service.GoName+"_"+method.GoName, suffixes...)
			}
			chosen.registrars[service] = taken.claim(file.GoImportPath, "Register"+service.GoName+"Operations", "")
		}
	}
	return chosen
}

// importsFirst orders files by depth of imports and then by path. Names then do
// not depend on the order of protoc's arguments, nor on whether a file is
// generated together with those that import it.
func importsFirst(files []*protogen.File) []*protogen.File {
	depth := map[string]int{}
	for _, file := range files { // protogen lists a file after its imports.
		for _, imported := range file.Proto.GetDependency() {
			depth[file.Desc.Path()] = max(depth[file.Desc.Path()], depth[imported]+1)
		}
	}
	return slices.SortedFunc(slices.Values(files), func(a, b *protogen.File) int {
		return cmp.Or(cmp.Compare(depth[a.Desc.Path()], depth[b.Desc.Path()]), cmp.Compare(a.Desc.Path(), b.Desc.Path()))
	})
}

// checkNames refuses a file for which no adaptor could compile.
func checkNames(file *protogen.File) error {
	if file.GoPackageName == "main" {
		return errors.New("its Go package is main, which the adaptor cannot import")
	}
	for _, service := range file.Services {
		byGoName := map[string]*protogen.Method{}
		for _, method := range service.Methods {
			if other := byGoName[method.GoName]; other != nil {
				return fmt.Errorf("methods %s and %s of %s are both %s in Go, so no type can implement the service",
					other.Desc.Name(), method.Desc.Name(), service.Desc.FullName(), method.GoName)
			}
			byGoName[method.GoName] = method
		}
	}
	return nil
}
