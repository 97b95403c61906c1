package main

import (
	"cmp"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
)

var qualifiedName = regexp.MustCompile(`\w+\.\w+`)

// goSurface describes packages from the compiler's export data.
func goSurface(patterns ...string) (facts []string, err error) {
	listing, err := linesOf("go", append([]string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, patterns...)...)
	if err != nil {
		return nil, err
	}
	aliases := map[string]string{}
	for _, line := range listing {
		path, export, _ := strings.Cut(line, " ")
		open := func(string) (io.ReadCloser, error) { return os.Open(export) } //nolint:gosec // The go command names it.
		pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(path)
		if err != nil {
			return nil, err
		}
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				facts = append(facts, objectFacts(pkg.Name()+"."+name, object)...)
				if internal, ok := internalTarget(object); ok {
					aliases[internal] = pkg.Name() + "." + name
				}
			}
		}
	}
	// Users know an internal type only by its alias, so it may be moved or renamed.
	for i, fact := range facts {
		facts[i] = qualifiedName.ReplaceAllStringFunc(fact, func(name string) string { return cmp.Or(aliases[name], name) })
	}
	return facts, nil
}

// internalTarget spells the type of an internal package that object is an alias of.
func internalTarget(object types.Object) (string, bool) {
	if name, ok := object.(*types.TypeName); !ok || !name.IsAlias() {
		return "", false
	}
	target, ok := types.Unalias(object.Type()).(*types.Named)
	if !ok || target.Obj().Pkg() == nil {
		return "", false
	}
	return spell(target), strings.Contains(target.Obj().Pkg().Path(), "/internal/")
}

func objectFacts(name string, object types.Object) []string {
	switch object := object.(type) {
	case *types.Const:
		if object.Name() == "Version" { // Each release changes its value.
			return []string{name + ": const " + spell(object.Type())}
		}
		return []string{fmt.Sprintf("%s: const %s = %s", name, spell(object.Type()), object.Val().ExactString())}
	case *types.TypeName:
		return goTypeFacts(name, object.Type())
	case *types.Var:
		return []string{name + ": var " + spell(object.Type())}
	default:
		return []string{name + ": " + spell(object.Type())}
	}
}

// goTypeFacts looks through an alias, since an internal type's members are public by it.
func goTypeFacts(name string, t types.Type) (facts []string) {
	heading := name + ": type " + spell(t)
	t = types.Unalias(t)
	switch underlying := t.Underlying().(type) {
	case *types.Struct:
		facts = append(fieldFacts(name, underlying), heading+" struct")
		if types.Comparable(t) {
			facts = append(facts, name+": comparable")
		}
	case *types.Interface:
		// One line, because a new method breaks those who implement it.
		var methods []string
		for method := range underlying.Methods() {
			if method.Exported() {
				methods = append(methods, method.Name()+" "+spell(method.Type()))
			} else {
				methods = append(methods, "unexported")
			}
		}
		return []string{heading + " interface{" + strings.Join(methods, "; ") + "}"}
	default:
		facts = []string{heading + " " + spell(underlying)}
	}
	onValue := types.NewMethodSet(t)
	for selection := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if method := selection.Obj(); method.Exported() {
			receiver := "pointer"
			if onValue.Lookup(nil, method.Name()) != nil {
				receiver = "value"
			}
			facts = append(facts, fmt.Sprintf("%s.%s: %s method %s", name, method.Name(), receiver, spell(method.Type())))
		}
	}
	return facts
}

func fieldFacts(name string, t *types.Struct) (facts []string) {
	for i := range t.NumFields() {
		field := t.Field(i)
		if field.Exported() {
			facts = append(facts, strings.TrimSpace(fmt.Sprintf("%s.%s: field %s %s", name, field.Name(), spell(field.Type()), t.Tag(i))))
		}
		if inner, ok := field.Type().Underlying().(*types.Struct); ok && field.Embedded() {
			facts = append(facts, fieldFacts(name, inner)...)
		}
	}
	return facts
}

// spell leaves out the names of a function's parameters, which no caller depends on.
func spell(t types.Type) string {
	signature, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, (*types.Package).Name)
	}
	var generics []string
	for parameter := range signature.TypeParams().TypeParams() {
		generics = append(generics, spell(parameter)+" "+spell(parameter.Constraint()))
	}
	text := "func"
	if generics != nil {
		text += "[" + strings.Join(generics, ", ") + "]"
	}
	text += spellTuple(signature.Params(), signature.Variadic())
	if signature.Results().Len() > 0 {
		text += " " + spellTuple(signature.Results(), false)
	}
	return text
}

func spellTuple(tuple *types.Tuple, variadic bool) string {
	var parts []string
	for variable := range tuple.Variables() {
		parts = append(parts, spell(variable.Type()))
	}
	if last := len(parts) - 1; variadic {
		parts[last] = "..." + strings.TrimPrefix(parts[last], "[]")
	}
	return "(" + strings.Join(parts, ", ") + ")"
}

var unexportedMethods = regexp.MustCompile(`unexported(; unexported)+`)

// sameButForUnexported is a [wideningJudge]. One unexported method keeps users
// from implementing an interface, and how many more it has is nothing to them.
func sameButForUnexported(gone, added []string) ([]string, error) {
	once := func(fact string) string { return unexportedMethods.ReplaceAllString(fact, "unexported") }
	return slices.DeleteFunc(slices.Clone(gone), func(fact string) bool {
		return !slices.ContainsFunc(added, func(other string) bool { return once(other) == once(fact) })
	}), nil
}
