package etf

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/goccy/go-json/jsontext"
)

// AppendTerm appends a value as a term. The value must be valid JSON, of a
// depth that has been checked.
func (m *Mapping) AppendTerm(dst, value []byte) ([]byte, error) {
	w := termWriter{Mapping: m, out: dst, rest: value}
	w.value()
	return w.out, w.err
}

// A termWriter needs no checks of syntax, and after an error only stops early.
type termWriter struct {
	*Mapping
	out, rest []byte
	err       error
}

func (w *termWriter) fail(format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf(format, args...)
	}
}

// peek skips to the start of the next value, key or closing bracket.
func (w *termWriter) peek() byte {
	for w.rest[0] <= ' ' || w.rest[0] == ',' || w.rest[0] == ':' {
		w.rest = w.rest[1:]
	}
	return w.rest[0]
}

// more reports whether the array or the object goes on, and otherwise leaves it.
func (w *termWriter) more() bool {
	if w.err != nil {
		return false
	}
	if c := w.peek(); c != ']' && c != '}' {
		return true
	}
	w.rest = w.rest[1:]
	return false
}

func (w *termWriter) value() {
	switch w.peek() {
	case '"':
		w.out = AppendBinary(w.out, w.text())
	case '[':
		w.list()
	case '{':
		w.object()
	case 'n':
		w.out, w.rest = AppendAtom(w.out, "nil"), w.rest[len("null"):]
	case 't':
		w.out, w.rest = AppendAtom(w.out, "true"), w.rest[len("true"):]
	case 'f':
		w.out, w.rest = AppendAtom(w.out, "false"), w.rest[len("false"):]
	default:
		w.number()
	}
}

func (w *termWriter) text() []byte {
	end := 1 + bytes.IndexByte(w.rest[1:], '"')
	text := w.rest[1:end]
	if bytes.IndexByte(text, '\\') >= 0 {
		for end = 1; w.rest[end] != '"'; end++ {
			if w.rest[end] == '\\' {
				end++
			}
		}
		var err error
		if text, err = jsontext.AppendUnquote(nil, w.rest[:end+1]); err != nil {
			w.fail("it holds a lone surrogate")
		}
	}
	w.rest = w.rest[end+1:]
	return text
}

func (w *termWriter) number() {
	end := bytes.IndexAny(w.rest, ",]} \t\r\n")
	if end < 0 {
		end = len(w.rest)
	}
	text := w.rest[:end]
	w.rest = w.rest[end:]
	if bytes.ContainsAny(text, ".eE") {
		value, err := strconv.ParseFloat(string(text), 64)
		if err != nil {
			w.fail("it holds %.40s, which is beyond a float", text)
		}
		w.out = binary.BigEndian.AppendUint64(append(w.out, tagFloat), math.Float64bits(value))
	} else if value, err := strconv.ParseInt(string(text), 10, 64); err == nil {
		w.out = AppendInt(w.out, value)
	} else {
		w.bigInteger(text)
	}
}

func (w *termWriter) bigInteger(text []byte) {
	const digitsPerByte = 3 // At most, so what is longer need not be converted.
	if len(text) <= maxBigBytes*digitsPerByte {
		if value, _ := new(big.Int).SetString(string(text), 10); value.BitLen() <= 8*maxBigBytes {
			w.out = appendBig(w.out, value)
			return
		}
	}
	w.fail("%w", errTooBig)
}

// container writes the parts of an array or an object, and then their count.
func (w *termWriter) container(tag byte, part func()) (count int) {
	start := len(w.out)
	for w.out = appendCount(w.out, tag, 0); w.more(); count++ {
		part()
	}
	appendCount(w.out[:start], tag, count)
	return count
}

func (w *termWriter) list() {
	start := len(w.out)
	w.rest = w.rest[1:]
	if w.container(tagList, w.value) == 0 {
		w.out = w.out[:start]
	}
	w.out = append(w.out, tagNil)
}

func (w *termWriter) object() {
	w.rest = w.rest[1:]
	if w.peek() == '"' && w.rest[1] == '$' && w.tagged() {
		return
	}
	w.pairs(func() {
		if key := w.text(); w.AtomKeys {
			w.atom(key)
		} else {
			w.out = AppendBinary(w.out, key)
		}
	}, w.value)
}

// pairs writes a map. A key that it repeated would make the peer drop the whole frame.
func (w *termWriter) pairs(key, value func()) {
	type span struct{ start, end int }
	keys := make([]span, 0, 8)
	w.container(tagMap, func() {
		start := len(w.out)
		if key(); w.err == nil {
			keys = append(keys, span{start, len(w.out)})
			value()
		}
	})
	compare := func(a, b span) int { return bytes.Compare(w.out[a.start:a.end], w.out[b.start:b.end]) }
	slices.SortFunc(keys, compare)
	for i := 1; i < len(keys); i++ {
		if compare(keys[i-1], keys[i]) == 0 {
			w.fail("an object repeats a key")
		}
	}
}

func (w *termWriter) atom(name []byte) {
	if utf8.RuneCount(name) > math.MaxUint8 {
		w.fail("an atom has at most %d characters", math.MaxUint8)
		return
	}
	w.out = AppendAtom(w.out, name)
}

var errTag = errors.New(`a tagged term is {"$atom": text}, {"$tuple": [...]} or {"$map": [[key, value], ...]}, with no other key`)

// tagged writes an object that stands for another kind of term, or reads nothing.
func (w *termWriter) tagged() bool {
	start := w.rest
	switch tag, first := string(w.text()), w.peek(); {
	case tag == "$bytes" && first == '"':
		if data, err := base64.StdEncoding.AppendDecode(nil, w.text()); err == nil && !w.more() {
			w.out = AppendBinary(w.out, data)
			return true
		}
		w.rest = start
		return false
	case !w.Tagged || tag != "$atom" && tag != "$tuple" && tag != "$map":
		w.rest = start
		return false
	case tag == "$atom" && first == '"':
		w.atom(w.text())
	case tag == "$tuple" && first == '[':
		w.rest = w.rest[1:]
		w.container(tagLargeTuple, w.value)
	case tag == "$map" && first == '[':
		w.rest = w.rest[1:]
		w.pairs(w.pairKey, w.pairValue)
	default:
		w.require(false)
	}
	w.require(!w.more())
	return true
}

func (w *termWriter) require(holds bool) bool {
	if !holds {
		w.fail("%w", errTag)
	}
	return holds
}

func (w *termWriter) pairKey() {
	if w.require(w.peek() == '[') {
		if w.rest = w.rest[1:]; w.require(w.more()) {
			w.value()
		}
	}
}

func (w *termWriter) pairValue() {
	if w.require(w.more()) {
		w.value()
		w.require(!w.more())
	}
}
