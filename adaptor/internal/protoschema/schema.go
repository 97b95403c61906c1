// Package protoschema describes protobuf JSON in JSON Schema. It imports nothing
// of alknet.
package protoschema

import (
	"encoding/json"
	"maps"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// Input returns a schema that accepts all that protojson reads as the message,
// and null. What is finer than names, types and ranges, such as a oneof or the
// text of a timestamp, is left for protojson to refuse.
func Input(message protoreflect.MessageDescriptor) json.RawMessage { return build(message, true) }

// Output returns a schema of what protojson writes for the message.
func Output(message protoreflect.MessageDescriptor) json.RawMessage { return build(message, false) }

type schema = map[string]any

type builder struct {
	// input admits the spellings that protojson reads and does not write.
	input bool
	// definitions has each type that a field refers to, which ends any recursion.
	definitions map[protoreflect.FullName]schema
}

func build(message protoreflect.MessageDescriptor, input bool) json.RawMessage {
	b := builder{input, map[protoreflect.FullName]schema{}}
	root := schema{"title": message.FullName()}
	maps.Copy(root, b.message(message))
	if len(b.definitions) > 0 {
		root["$defs"] = b.definitions
	}
	text, _ := json.Marshal(root) // It holds only strings, integers and booleans.
	return text
}

func (b builder) reference(name protoreflect.FullName, define func() schema) schema {
	if _, begun := b.definitions[name]; !begun {
		b.definitions[name] = nil
		b.definitions[name] = define()
	}
	return schema{"$ref": "#/$defs/" + name}
}

// typed returns a schema of the given types. In an input, null leaves any field unset.
func (b builder) typed(keywords schema, types ...string) schema {
	if b.input {
		types = append(types, "null")
	}
	s := schema{"type": types}
	if len(types) == 1 {
		s["type"] = types[0]
	}
	maps.Copy(s, keywords)
	return s
}

func (b builder) message(message protoreflect.MessageDescriptor) schema {
	if s, ok := b.wellKnown(message); ok {
		return s
	}
	properties := schema{}
	fields := message.Fields()
	for i := range fields.Len() {
		for _, name := range b.names(fields.Get(i)) {
			// One field's name may be another's JSON name, which protojson tries first.
			field := fields.ByJSONName(name)
			if field == nil {
				field = fields.ByTextName(name)
			}
			if field != nil {
				properties[name] = b.field(field)
			}
		}
	}
	s := b.typed(schema{"properties": properties, "additionalProperties": false}, "object")
	if message.ExtensionRanges().Len() > 0 {
		s["patternProperties"] = schema{`^\[.+\]$`: true}
	}
	return s
}

// names returns the keys that may stand for a field. The lower-case ones do for a group.
func (b builder) names(field protoreflect.FieldDescriptor) []string {
	if !b.input {
		return []string{field.JSONName()}
	}
	return []string{field.JSONName(), field.TextName(), strings.ToLower(field.JSONName()), strings.ToLower(field.TextName())}
}

func (b builder) field(field protoreflect.FieldDescriptor) schema {
	switch {
	case field.IsMap():
		return b.typed(schema{"additionalProperties": b.value(field.MapValue())}, "object")
	case field.IsList():
		return b.typed(schema{"items": b.value(field)}, "array")
	default:
		return b.value(field)
	}
}

func (b builder) value(field protoreflect.FieldDescriptor) schema {
	if message := field.Message(); message != nil {
		return b.reference(message.FullName(), func() schema { return b.message(message) })
	}
	if enum := field.Enum(); enum != nil {
		return b.reference(enum.FullName(), func() schema { return b.enum(enum) })
	}
	return b.scalar(field.Kind())
}
