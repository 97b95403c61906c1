package registry

import (
	"math"
	"math/big"
	"reflect"
	"slices"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/alknet-go/alknet/core/internal/pattern"
)

// A fastSchema is a fast path for the common keywords of a schema: a [fastCheck] checks
// them on the text itself, where the full check would build a tree. It can only
// accept. What it declines is for the full check to judge and explain.
type fastSchema struct {
	kinds        kinds // none for a schema with other keywords
	allOf, anyOf []*fastSchema
	delegates    bool // it has those and nothing else, as a $ref or an optional type does

	members  map[string]member
	required uint64      // the bits of members
	others   *fastSchema // for the rest of an object's members
	items    *fastSchema

	choices        []string // if it is not nil, no other value fits
	pattern        jsonschema.Regexp
	length, count  span // of a string, and of an array
	lowest, utmost bound
}

type member struct {
	*fastSchema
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

// These name fields of a compiled schema.
var (
	annotations = []string{
		"DraftVersion", "Location", "ID", "Anchor", "Title", "Description", "Default", "Comment", "ReadOnly", "WriteOnly", "Examples", "Deprecated",
	}
	delegatingKeywords = []string{"Ref", "AllOf", "AnyOf"}
	fastKeywords       = append([]string{
		"Bool", "Types", "Enum", "Const", "Required", "Properties", "AdditionalProperties",
		"Items2020", "MinItems", "MaxItems", "MinLength", "MaxLength", "Pattern",
		"Minimum", "Maximum", "ExclusiveMinimum", "ExclusiveMaximum",
	}, delegatingKeywords...)
)

// keepsTo reports whether s asks nothing but with those keywords.
func keepsTo(s *jsonschema.Schema, keywords []string) bool {
	for field, value := range reflect.ValueOf(s).Elem().Fields() {
		if field.IsExported() && !value.IsZero() && !slices.Contains(keywords, field.Name) && !slices.Contains(annotations, field.Name) {
			return false
		}
	}
	return true
}

// fastSchemas holds those that are made or being made, since a schema may refer to itself.
type fastSchemas map[*jsonschema.Schema]*fastSchema

// of takes nil for the schema that anything matches.
func (made fastSchemas) of(s *jsonschema.Schema) *fastSchema {
	if made[s] != nil {
		return made[s]
	}
	fast := new(fastSchema)
	if made[s] = fast; s == nil {
		s = new(jsonschema.Schema)
	}
	if s.Bool != nil && !*s.Bool || !keepsTo(s, fastKeywords) || len(s.Properties)+len(s.Required) > 64 {
		return fast
	}
	fast.kinds = kindsOf(s)
	fast.pattern, fast.choices = s.Pattern, choicesOf(s)
	if pattern.Backtracks(s.Pattern) { // Only the full check has a budget for it.
		fast.kinds, fast.pattern = fast.kinds&^isString, nil
	}
	fast.length, fast.count = spanOf(s.MinLength, s.MaxLength), spanOf(s.MinItems, s.MaxItems)
	fast.lowest, fast.utmost = boundOf(s.Minimum, s.ExclusiveMinimum, -1), boundOf(s.Maximum, s.ExclusiveMaximum, 1)
	fast.items = made.of(s.Items2020)
	made.addMembers(fast, s)
	for _, part := range s.AnyOf {
		fast.anyOf = append(fast.anyOf, made.of(part))
	}
	for _, part := range s.AllOf {
		fast.allOf = append(fast.allOf, made.of(part))
	}
	if s.Ref != nil {
		fast.allOf = append(fast.allOf, made.of(s.Ref))
	}
	fast.delegates = len(fast.allOf)+len(fast.anyOf) > 0 && keepsTo(s, delegatingKeywords)
	return fast
}

func (made fastSchemas) addMembers(fast *fastSchema, s *jsonschema.Schema) {
	others, _ := s.AdditionalProperties.(*jsonschema.Schema)
	if fast.others = made.of(others); s.AdditionalProperties == false {
		fast.others = new(fastSchema)
	}
	fast.members = make(map[string]member, len(s.Properties))
	for name, part := range s.Properties {
		fast.members[name] = member{made.of(part), 1 << len(fast.members)}
	}
	for _, name := range s.Required {
		if _, listed := fast.members[name]; !listed {
			fast.members[name] = member{fast.others, 1 << len(fast.members)}
		}
		fast.required |= fast.members[name].bit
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
