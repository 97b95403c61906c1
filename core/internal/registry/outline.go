package registry

import (
	"math"
	"math/big"
	"reflect"
	"slices"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

// An outline is a short cut for the usual keywords of a schema: a [walk] checks
// them on the text itself, where the full check would build a tree. It can only
// accept. What it declines is for the full check to judge and explain.
type outline struct {
	kinds        kinds // none for a schema with other keywords
	allOf, anyOf []*outline

	members  map[string]member
	required uint64   // the bits of members
	others   *outline // for the rest of an object's members
	items    *outline

	choices        []string // if it is not nil, no other value fits
	pattern        jsonschema.Regexp
	length, count  span // of a string, and of an array
	lowest, utmost bound
}

type member struct {
	*outline
	bit uint64
}

type span struct{ least, most int }

// A bound is rounded, so a number that equals it fits only if both are exact.
type bound struct {
	value     float64
	reachable bool
}

type kinds uint8

const (
	isNull kinds = 1 << iota
	isBoolean
	isInteger
	isFraction
	isString
	isArray
	isObject
	isAnything = 1<<iota - 1
)

var kindsByName = map[string]kinds{
	"null": isNull, "boolean": isBoolean, "integer": isInteger, "number": isInteger | isFraction,
	"string": isString, "array": isArray, "object": isObject,
}

// outlined names the fields of a compiled schema that an outline heeds, and those that ask nothing.
var outlined = []string{
	"Bool", "Types", "Ref", "AllOf", "AnyOf", "Enum", "Const", "Required", "Properties", "AdditionalProperties",
	"Items2020", "MinItems", "MaxItems", "MinLength", "MaxLength", "Pattern",
	"Minimum", "Maximum", "ExclusiveMinimum", "ExclusiveMaximum",
	"DraftVersion", "Location", "ID", "Anchor", "Title", "Description", "Default", "Comment", "ReadOnly", "WriteOnly", "Examples", "Deprecated",
}

func hasOtherKeywords(s *jsonschema.Schema) bool {
	for field, value := range reflect.ValueOf(s).Elem().Fields() {
		if field.IsExported() && !value.IsZero() && !slices.Contains(outlined, field.Name) {
			return true
		}
	}
	return false
}

// outlines holds those that are made or being made, since a schema may refer to itself.
type outlines map[*jsonschema.Schema]*outline

// of takes nil for the schema that anything matches.
func (made outlines) of(s *jsonschema.Schema) *outline {
	if made[s] != nil {
		return made[s]
	}
	o := new(outline)
	if made[s] = o; s == nil {
		s = new(jsonschema.Schema)
	}
	if s.Bool != nil && !*s.Bool || hasOtherKeywords(s) || len(s.Properties)+len(s.Required) > 64 {
		return o
	}
	o.kinds = kindsOf(s)
	o.pattern, o.choices = s.Pattern, choicesOf(s)
	o.length, o.count = spanOf(s.MinLength, s.MaxLength), spanOf(s.MinItems, s.MaxItems)
	o.lowest, o.utmost = boundOf(s.Minimum, s.ExclusiveMinimum, -1), boundOf(s.Maximum, s.ExclusiveMaximum, 1)
	o.items = made.of(s.Items2020)
	made.addMembers(o, s)
	for _, part := range s.AnyOf {
		o.anyOf = append(o.anyOf, made.of(part))
	}
	for _, part := range s.AllOf {
		o.allOf = append(o.allOf, made.of(part))
	}
	if s.Ref != nil {
		o.allOf = append(o.allOf, made.of(s.Ref))
	}
	return o
}

func (made outlines) addMembers(o *outline, s *jsonschema.Schema) {
	others, _ := s.AdditionalProperties.(*jsonschema.Schema)
	if o.others = made.of(others); s.AdditionalProperties == false {
		o.others = new(outline)
	}
	o.members = make(map[string]member, len(s.Properties))
	for name, part := range s.Properties {
		o.members[name] = member{made.of(part), 1 << len(o.members)}
	}
	for _, name := range s.Required {
		if _, listed := o.members[name]; !listed {
			o.members[name] = member{o.others, 1 << len(o.members)}
		}
		o.required |= o.members[name].bit
	}
}

func kindsOf(s *jsonschema.Schema) (allowed kinds) {
	if s.Types == nil {
		allowed = isAnything
	} else {
		for _, name := range s.Types.ToStrings() {
			allowed |= kindsByName[name]
		}
	}
	switch {
	case s.Enum != nil && s.Const != nil:
		return 0
	case s.Enum != nil || s.Const != nil:
		return allowed & isString
	default:
		return allowed
	}
}

func choicesOf(s *jsonschema.Schema) []string {
	var values []any
	switch {
	case s.Enum != nil:
		values = s.Enum.Values
	case s.Const != nil:
		values = []any{*s.Const}
	default:
		return nil
	}
	choices := []string{}
	for _, value := range values {
		if text, ok := value.(string); ok {
			choices = append(choices, text)
		}
	}
	return choices
}

func spanOf(least, most *int) span {
	s := span{0, math.MaxInt}
	if least != nil {
		s.least = *least
	}
	if most != nil {
		s.most = *most
	}
	return s
}

func (s span) has(n int) bool { return s.least <= n && n <= s.most }

// boundOf returns the tighter of the two, on the side that sign gives.
func boundOf(inclusive, exclusive *big.Rat, sign int) bound {
	b := bound{value: math.Inf(sign)}
	if inclusive != nil {
		b.value, b.reachable = inclusive.Float64()
	}
	if exclusive != nil && (inclusive == nil || exclusive.Cmp(inclusive) != sign) {
		b.value, _ = exclusive.Float64()
		b.reachable = false
	}
	return b
}
