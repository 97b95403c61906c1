package core

import (
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"sync"

	gojson "github.com/goccy/go-json"
	"github.com/goccy/go-json/jsontext"
	jsonv2 "github.com/goccy/go-json/v2"

	"github.com/alknet-go/alknet/core/internal/wire"
)

var (
	encoding = jsonv2.JoinOptions(gojson.DefaultOptionsV1(), jsontext.EscapeForHTML(false))

	// decoding follows encoding/json but for letter case: a key that a schema did
	// not see must not reach a field that it did.
	decoding = jsonv2.JoinOptions(
		gojson.DefaultOptionsV1(),
		jsonv2.MatchCaseInsensitiveNames(false),
		gojson.ReportErrorsWithLegacySemantics(false),
	)

	// withNumbers adds json.Number, which goccy's v2 API takes for a string. It
	// is only a second attempt, so that other values do not pay for it.
	withNumbers = jsonv2.JoinOptions(decoding, jsonv2.WithUnmarshalers(jsonv2.UnmarshalFunc(
		func(text []byte, number *json.Number) error { return json.Unmarshal(text, number) })))
)

// A scratch holds encoded JSON until the engine has checked and copied it.
type scratch []byte

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func newScratch() *scratch {
	s, _ := scratches.Get().(*scratch)
	return s
}

func (s *scratch) recycle() { scratches.Put(s) }

func (s *scratch) Write(p []byte) (int, error) {
	*s = append(*s, p...)
	return len(p), nil
}

// encode returns a raw value as it is, and any other in s.
func encode[T any](s *scratch, value T) ([]byte, error) {
	if raw, ok := any(value).(json.RawMessage); ok {
		return raw, nil
	}
	*s = (*s)[:0]
	err := jsonv2.MarshalWriteOf(s, value, encoding)
	return *s, err
}

// decode returns a raw value as data itself. No other refers to that.
func decode[T any](data []byte) (T, error) {
	var value T
	if raw, ok := any(&value).(*json.RawMessage); ok {
		*raw = slices.Clip(data)
		return value, nil
	}
	err := jsonv2.UnmarshalOf(data, &value, decoding)
	if err == nil {
		return value, nil
	}
	if mismatch, ok := errors.AsType[*jsonv2.SemanticError](err); ok && mismatch.GoType == reflect.TypeFor[json.Number]() {
		value = *new(T)
		err = jsonv2.UnmarshalOf(data, &value, withNumbers)
	}
	return value, err
}

// exposed hides from the host what other frames have left beyond a value.
func exposed(data []byte, err error) (json.RawMessage, error) { return slices.Clip(data), err }

func isRaw[T any]() bool {
	_, raw := any((*T)(nil)).(*json.RawMessage)
	return raw
}

// release gives up data, from which a T has been decoded. It returns data if
// that is small, as room for the next.
func release[T any](data []byte) []byte {
	switch {
	case isRaw[T]():
	case cap(data) <= 4<<10:
		return data
	default:
		wire.Recycle(data)
	}
	return nil
}
