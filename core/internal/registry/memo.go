package registry

import (
	"reflect"
	"slices"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

// A memo keeps the check of a recursive schema from taking exponential time. The checker
// takes each branch of a union through all of a value, so in a tree of unions every
// level would double the work. With a memo, a schema meets an object or an array once.
type memo struct {
	outcomes map[visit]error // of the check under way
}

type visit struct {
	schema *jsonschema.Schema
	value  uintptr // the address of a map or of a slice's elements
	// Under keywords such as "not", the checker's errors are blank.
	blank bool
}

var falseSchema = &jsonschema.Schema{Bool: new(false)}

// emptySchema has the private fields that only a compiler sets. That would make {} into true, which heeds no keyword.
var emptySchema = sync.OnceValue(func() *jsonschema.Schema {
	compiler := jsonschema.NewCompiler()
	_ = compiler.AddResource(location, map[string]any{"title": ""}) // It is the first, so none conflicts with it.
	return compiler.MustCompile(location)
})

// newMemo changes a schema to use it. It returns nil for one that needs none, or can have none.
func newMemo(root *jsonschema.Schema) *memo {
	walk := schemaWalk{open: make(map[*jsonschema.Schema]bool)}
	// Where a dynamic reference has several resources to choose from, an outcome depends on the way to it.
	if walk.visit(root); !walk.recursive || walk.dynamic && walk.embedded {
		return nil
	}
	m := new(memo)
	for s := range walk.open {
		replaceNested(s, func(nested *jsonschema.Schema) *jsonschema.Schema {
			remembered := *emptySchema()
			remembered.Location, remembered.Extensions = nested.Location, []jsonschema.SchemaExt{memoized{m, nested}}
			return &remembered
		})
	}
	return m
}

// memoized is a keyword that applies a schema through a memo.
type memoized struct {
	*memo
	schema *jsonschema.Schema
}

func (m memoized) Validate(check *jsonschema.ValidatorContext, value any) {
	v := reflect.ValueOf(value)
	if v.Kind() != reflect.Map && v.Kind() != reflect.Slice || v.Len() == 0 {
		check.AddErr(check.Validate(m.schema, value, nil))
		return
	}
	probe, _ := check.Validate(falseSchema, value, nil).(*failure) //nolint:errorlint // The checker wraps none.
	key := visit{m.schema, v.Pointer(), probe.ErrorKind == nil}
	outcome, known := m.outcomes[key]
	if !known {
		outcome = check.Validate(m.schema, value, nil)
		m.outcomes[key] = outcome
	}
	check.AddErr(outcome)
}

type schemaWalk struct {
	open               map[*jsonschema.Schema]bool // has all that were met, with true for those on the way here
	recursive, dynamic bool
	embedded           bool // it has a resource other than the root
}

func (w *schemaWalk) visit(s *jsonschema.Schema) *jsonschema.Schema {
	if open, met := w.open[s]; met || s == nil {
		w.recursive = w.recursive || open
		return s
	}
	if s.ID != "" && len(w.open) > 0 {
		w.embedded = true
	}
	w.open[s] = true
	inPlace := slices.Concat(s.AllOf, s.AnyOf, s.OneOf, []*jsonschema.Schema{s.Ref, s.RecursiveRef, s.Not, s.If, s.Then, s.Else})
	if w.dynamic = w.dynamic || s.RecursiveRef != nil || s.DynamicRef != nil; s.DynamicRef != nil {
		inPlace = append(inPlace, s.DynamicRef.Ref)
	}
	for _, dependent := range s.DependentSchemas {
		inPlace = append(inPlace, dependent)
	}
	for _, dependency := range s.Dependencies {
		dependent, _ := dependency.(*jsonschema.Schema)
		inPlace = append(inPlace, dependent)
	}
	for _, each := range inPlace {
		w.visit(each)
	}
	replaceNested(s, w.visit)
	w.open[s] = false
	return s
}

// replaceNested maps the schemas that s applies to a value's members and items. Unlike those
// that it applies to the value itself, they tell keywords such as unevaluatedProperties nothing.
func replaceNested(s *jsonschema.Schema, replace func(*jsonschema.Schema) *jsonschema.Schema) {
	for name, nested := range s.Properties {
		s.Properties[name] = replace(nested)
	}
	for pattern, nested := range s.PatternProperties {
		s.PatternProperties[pattern] = replace(nested)
	}
	tuple, _ := s.Items.([]*jsonschema.Schema)
	for _, list := range [][]*jsonschema.Schema{s.PrefixItems, tuple} {
		for i, nested := range list {
			list[i] = replace(nested)
		}
	}
	for _, field := range []**jsonschema.Schema{&s.Items2020, &s.Contains, &s.UnevaluatedItems, &s.UnevaluatedProperties} {
		if *field != nil {
			*field = replace(*field)
		}
	}
	for _, field := range []*any{&s.AdditionalProperties, &s.Items, &s.AdditionalItems} {
		if nested, ok := (*field).(*jsonschema.Schema); ok {
			*field = replace(nested)
		}
	}
}
