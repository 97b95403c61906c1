package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"reflect"
	"strings"
)

// optionsSurface describes the JSON keys that the C ABI's functions take.
// functionOf names the function for each struct of folder that reads them. The
// other options are types of package core, whose surface has their tags.
func optionsSurface(folder string, functionOf map[string]string) (facts []string, err error) {
	paths, err := filepath.Glob(filepath.Join(folder, "*.go"))
	if err != nil {
		return nil, err
	}
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.TypeSpec); ok && functionOf[spec.Name.Name] != "" {
				for _, key := range jsonKeys(spec) {
					facts = append(facts, fmt.Sprintf("%s: %q", functionOf[spec.Name.Name], key))
				}
			}
		}
	}
	return facts, nil
}

func jsonKeys(spec *ast.TypeSpec) (keys []string) {
	for node := range ast.Preorder(spec) {
		if field, ok := node.(*ast.Field); ok && field.Tag != nil {
			key, _, _ := strings.Cut(reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Get("json"), ",")
			keys = append(keys, key)
		}
	}
	return keys
}
