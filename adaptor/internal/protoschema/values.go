package protoschema

import (
	"math"

	"google.golang.org/protobuf/reflect/protoreflect"
)

func (b builder) scalar(kind protoreflect.Kind) schema {
	switch kind {
	case protoreflect.BoolKind:
		return b.typed(nil, "boolean")
	case protoreflect.BytesKind:
		return b.typed(schema{"contentEncoding": "base64"}, "string")
	case protoreflect.FloatKind, protoreflect.DoubleKind:
		return b.typed(nil, "number", "string") // NaN and the infinities are strings.
	case protoreflect.Int32Kind, protoreflect.Sint32Kind, protoreflect.Sfixed32Kind:
		return b.integer(math.MinInt32, math.MaxInt32)
	case protoreflect.Uint32Kind, protoreflect.Fixed32Kind:
		return b.integer(0, math.MaxUint32)
	case protoreflect.Int64Kind, protoreflect.Sint64Kind, protoreflect.Sfixed64Kind:
		return b.integer(math.MinInt64, math.MaxInt64)
	case protoreflect.Uint64Kind, protoreflect.Fixed64Kind:
		return b.integer(0, math.MaxUint64)
	default:
		return b.typed(nil, "string")
	}
}

// integer describes what is read as a number or a string, and written as a
// string if it has 64 bits.
func (b builder) integer(least int64, most uint64) schema {
	bounds := schema{"minimum": least, "maximum": most}
	switch {
	case b.input:
		return b.typed(bounds, "integer", "string")
	case most > math.MaxUint32:
		return b.typed(schema{"pattern": "^-?[0-9]+$"}, "string")
	default:
		return b.typed(bounds, "integer")
	}
}

// enum admits numbers, which is how a value without a name is written.
func (b builder) enum(enum protoreflect.EnumDescriptor) schema {
	if enum.FullName() == "google.protobuf.NullValue" && !b.input {
		return b.typed(nil, "null")
	}
	names := make([]protoreflect.Name, enum.Values().Len())
	for i := range names {
		names[i] = enum.Values().Get(i).Name()
	}
	return schema{"anyOf": []schema{{"enum": names}, b.typed(nil, "integer")}}
}

// wellKnown describes the messages that have a JSON form of their own.
func (b builder) wellKnown(message protoreflect.MessageDescriptor) (schema, bool) {
	if message.FullName().Parent() != "google.protobuf" {
		return nil, false
	}
	switch message.Name() {
	case "Any":
		return b.typed(schema{"properties": schema{"@type": schema{"type": "string"}}}, "object"), true
	case "Timestamp":
		return b.typed(schema{"format": "date-time"}, "string"), true
	case "Duration":
		return b.typed(schema{"description": `Seconds, such as "1.5s".`}, "string"), true
	case "FieldMask":
		return b.typed(schema{"description": "Paths in lowerCamelCase, with commas between them."}, "string"), true
	case "Struct":
		return b.typed(nil, "object"), true
	case "ListValue":
		return b.typed(nil, "array"), true
	case "Value":
		return schema{}, true
	case "BoolValue", "BytesValue", "StringValue", "FloatValue", "DoubleValue",
		"Int32Value", "Int64Value", "UInt32Value", "UInt64Value":
		return b.scalar(message.Fields().ByName("value").Kind()), true
	default:
		return nil, false
	}
}
