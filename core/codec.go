package core

import (
	"encoding/json"

	gojson "github.com/goccy/go-json"
	jsonv2 "github.com/goccy/go-json/v2"
)

// decoding follows encoding/json but for letter case: a key that a schema did
// not see must not reach a field that it did.
var decoding = jsonv2.JoinOptions(
	gojson.DefaultOptionsV1(),
	jsonv2.MatchCaseInsensitiveNames(false),
	gojson.ReportErrorsWithLegacySemantics(false),
)

// encode returns a raw value as it is. The engine checks and copies it.
func encode[T any](value T) ([]byte, error) {
	if raw, ok := any(value).(json.RawMessage); ok {
		return raw, nil
	}
	return gojson.MarshalOf(value, gojson.DisableHTMLEscape())
}

// decode takes ownership of data.
func decode[T any](data []byte) (T, error) {
	var value T
	if raw, ok := any(&value).(*json.RawMessage); ok {
		*raw = data
		return value, nil
	}
	err := jsonv2.UnmarshalOf(data, &value, decoding)
	return value, err
}
