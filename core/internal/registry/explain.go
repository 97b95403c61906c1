package registry

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/santhosh-tekuri/jsonschema/v6/kind"
)

// problemsOf puts the checker's tree of failures into words, in the order of their paths.
func problemsOf(err error, document any) []Problem {
	root, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return []Problem{{Reason: err.Error()}}
	}
	e := explainer{document: document, unions: make(map[*failure]string)}
	e.visit(root, nil)
	slices.SortStableFunc(e.found, func(a, b finding) int { return slices.CompareFunc(a.location, b.location, compareSteps) })
	problems := make([]Problem, len(e.found))
	for i, f := range e.found {
		problems[i] = Problem{pointer(f.location), f.reason}
	}
	return slices.Compact(problems)
}

func compareSteps(a, b string) int {
	isIndex := func(step string) bool { return strings.Trim(step, "0123456789") == "" }
	if isIndex(a) && isIndex(b) && len(a) != len(b) {
		return cmp.Compare(len(a), len(b))
	}
	return cmp.Compare(a, b)
}

var stepEscaper = strings.NewReplacer("~", "~0", "/", "~1")

// pointer cuts each step to what [Problem.bounded] would drop anyway.
func pointer(location []string) string {
	var path strings.Builder
	for i := 0; i < len(location) && path.Len() <= longestPath; i++ {
		path.WriteString("/" + stepEscaper.Replace(location[i][:min(len(location[i]), longestPath)]))
	}
	return path.String()
}

type failure = jsonschema.ValidationError

type finding struct {
	location []string
	reason   string
}

type explainer struct {
	document any
	found    []finding
	unions   map[*failure]string // their reasons, since with a memo many branches lead to the same one
}

// full stops the search well after what will be listed, so that the list seldom depends on the order of a map.
func (e *explainer) full() bool { return len(e.found) >= 10*mostProblems }

func (e *explainer) add(location []string, reason string) {
	e.found = append(e.found, finding{location, reason})
}

func (e *explainer) addEach(object, names []string, reason string) {
	for i := 0; i < len(names) && !e.full(); i++ {
		e.add(append(slices.Clip(object), names[i]), reason)
	}
}

func (e *explainer) visit(f *failure, parent []string) {
	at := f.InstanceLocation
	switch k := f.ErrorKind.(type) {
	case *kind.Schema, *kind.Group, *kind.Reference, *kind.AllOf:
		for i := 0; i < len(f.Causes) && !e.full(); i++ {
			e.visit(f.Causes[i], at)
		}
	case *kind.AnyOf, *kind.OneOf:
		e.visitUnion(f)
	case *kind.Required:
		e.addEach(at, k.Missing, "is required but missing")
	case *kind.DependentRequired:
		e.addEach(at, k.Missing, "is required with "+literal(k.Prop))
	case *kind.Dependency:
		e.addEach(at, k.Missing, "is required with "+literal(k.Prop))
	case *kind.AdditionalProperties:
		e.addEach(at, slices.Sorted(slices.Values(k.Properties)), "is not allowed")
	case *kind.PropertyNames:
		// The checker goes on writing to this kind's location, so it may be a sibling's.
		if e.has(append(slices.Clip(at), k.Property)) {
			e.addEach(at, []string{k.Property}, "is not an allowed name")
		} else {
			e.add(parent, fmt.Sprintf("holds the name %.100q, which is not allowed", k.Property))
		}
	default:
		e.add(at, reasonFor(f))
	}
}

func (e *explainer) has(location []string) bool {
	node := e.document
	for _, step := range location {
		var found bool
		switch parent := node.(type) {
		case map[string]any:
			node, found = parent[step]
		case []any:
			i, err := strconv.Atoi(step)
			if found = err == nil && 0 <= i && i < len(parent); found {
				node = parent[i]
			}
		}
		if !found {
			return false
		}
	}
	return true
}

// visitUnion explains the branch that the value was meant for, if its type or a tag shows which.
func (e *explainer) visitUnion(union *failure) {
	at := union.InstanceLocation
	if len(union.Causes) == 0 {
		e.add(at, "matches more than one of the forms that exclude each other")
		return
	}
	var got string
	var wanted []string
	var ofItsType, withItsTag []*failure
	for _, branch := range union.Causes {
		if k, ok := unwrap(branch).ErrorKind.(*kind.Type); ok && len(unwrap(branch).InstanceLocation) == len(at) {
			got, wanted = k.Got, append(wanted, k.Want...)
			continue
		}
		if ofItsType = append(ofItsType, branch); !hasWrongTag(branch, len(at)+1) {
			withItsTag = append(withItsTag, branch)
		}
	}
	switch {
	case len(ofItsType) == 0:
		slices.Sort(wanted)
		e.add(at, WrongType(got, slices.Compact(wanted)...))
	case len(ofItsType) == 1:
		e.visit(ofItsType[0], at)
	case len(withItsTag) == 1:
		e.visit(withItsTag[0], at)
	default:
		if e.unions[union] == "" {
			e.unions[union] = "matches none of the allowed forms: " + e.firstOfEach(ofItsType, at)
		}
		e.add(at, e.unions[union])
	}
}

func (e *explainer) firstOfEach(branches []*failure, at []string) string {
	var sentences []string
	for _, branch := range branches[:min(len(branches), mostInMessage)] {
		inner := explainer{document: e.document, unions: e.unions}
		inner.visit(branch, at)
		if len(inner.found) > 0 {
			first := slices.MinFunc(inner.found, func(a, b finding) int { return slices.Compare(a.location, b.location) })
			sentences = append(sentences, summarize([]Problem{{pointer(first.location), first.reason}}))
		}
	}
	return strings.Join(slices.Compact(sentences), ", or ")
}

// unwrap passes through the references that lead to a single failure.
func unwrap(f *failure) *failure {
	if _, isReference := f.ErrorKind.(*kind.Reference); isReference && len(f.Causes) == 1 {
		return unwrap(f.Causes[0])
	}
	return f
}

func hasWrongTag(f *failure, depth int) bool {
	switch k := f.ErrorKind.(type) {
	case *kind.Const:
		return len(f.InstanceLocation) == depth
	case *kind.Enum:
		return len(f.InstanceLocation) == depth && len(k.Want) == 1
	case *kind.Group, *kind.Reference, *kind.AllOf:
		return len(f.InstanceLocation) <= depth && slices.ContainsFunc(f.Causes, func(cause *failure) bool { return hasWrongTag(cause, depth) })
	default:
		return false
	}
}

// reasonFor quotes the schema, and not the value, which may be a secret.
func reasonFor(f *failure) string {
	switch k := f.ErrorKind.(type) {
	case *kind.Type:
		return WrongType(k.Got, k.Want...)
	case *kind.Const:
		return "must be " + literal(k.Want)
	case *kind.Enum:
		return "must be one of " + literal(k.Want)
	case *kind.Format:
		if k.Want == "regex" {
			return fmt.Sprintf("is not a valid pattern: %v", k.Err)
		}
		return "must have the format " + k.Want
	case *kind.Pattern:
		return "must match the pattern " + k.Want
	case *kind.Minimum:
		return "must be at least " + decimal(k.Want)
	case *kind.Maximum:
		return "must be at most " + decimal(k.Want)
	case *kind.ExclusiveMinimum:
		return "must be greater than " + decimal(k.Want)
	case *kind.ExclusiveMaximum:
		return "must be less than " + decimal(k.Want)
	case *kind.MultipleOf:
		return "must be a multiple of " + decimal(k.Want)
	case *kind.MinLength:
		return "must have at least " + counted(k.Want, "character", "characters")
	case *kind.MaxLength:
		return "must have at most " + counted(k.Want, "character", "characters")
	case *kind.MinItems:
		return "must have at least " + counted(k.Want, "item", "items")
	case *kind.MaxItems:
		return "must have at most " + counted(k.Want, "item", "items")
	case *kind.MinProperties:
		return "must have at least " + counted(k.Want, "property", "properties")
	case *kind.MaxProperties:
		return "must have at most " + counted(k.Want, "property", "properties")
	case *kind.AdditionalItems:
		return "has " + counted(k.Count, "item", "items") + " too many"
	case *kind.UniqueItems:
		return fmt.Sprintf("must have unique items, but %d and %d are equal", k.Duplicates[0], k.Duplicates[1])
	case *kind.Contains:
		return "must have an item of the required kind"
	case *kind.MinContains:
		return "must have at least " + counted(k.Want, "item", "items") + " of the required kind"
	case *kind.MaxContains:
		return "must have at most " + counted(k.Want, "item", "items") + " of the limited kind"
	case *kind.FalseSchema:
		return "is not allowed"
	case *kind.Not:
		return "has a form that is not allowed"
	case *kind.RefCycle:
		return "has a schema that refers to itself without end"
	default:
		return "does not match its schema"
	}
}

func literal(value any) string {
	text, _ := json.Marshal(value) // It came from JSON.
	return clip(string(text))
}

func decimal(n *big.Rat) string {
	digits, _ := n.FloatPrec()
	return n.FloatString(digits)
}

func counted(n int, one, several string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, several)
}
