package registry

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/goccy/go-json/jsontext"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/alknet-go/alknet/core/internal/fault"
)

// A Validator checks values against a JSON Schema. It is safe for concurrent use.
type Validator struct {
	fast       *fastSchema
	backtracks bool
	// shared serves every check, unless it can serve only one at a time. Then each takes one from spare.
	shared *checker
	spare  sync.Pool
}

// compile returns nil for a schema that needs no check.
func compile(text []byte, checkFormats bool) (*Validator, error) {
	if string(text) == anything {
		return nil, nil
	}
	document, err := parse(text)
	if err != nil {
		return nil, err
	}
	first, err := newChecker(document, checkFormats)
	if err != nil {
		return nil, err
	}
	v := &Validator{fast: fastSchemas{}.of(first.schema), backtracks: first.backtracks}
	if first.memo = newMemo(first.schema); !first.backtracks && first.memo == nil {
		v.shared = first
		return v, nil
	}
	v.spare.Put(first)
	v.spare.New = func() any {
		another, _ := newChecker(document, checkFormats) // It has compiled once.
		another.memo = newMemo(another.schema)
		return another
	}
	return v, nil
}

// checkPublished takes a schema that is only published. It may be in a dialect
// that we could not enforce, such as one with Python's patterns.
func checkPublished(text []byte) error {
	if !utf8.Valid(text) {
		return errors.New("not UTF-8")
	}
	if err := json.Unmarshal(text, new(json.RawMessage)); err != nil {
		return fmt.Errorf("not JSON: %w", err)
	}
	if text[0] != '{' && text[0] != 't' && text[0] != 'f' {
		return errors.New("not a JSON Schema: it must be an object or a boolean")
	}
	return nil
}

// Backtracks reports whether the schema has a pattern that can make the check of even a
// small value slow. Such a check must not run on a goroutine that others wait for.
func (v *Validator) Backtracks() bool { return v.backtracks }

// Check returns nil if value, which is valid JSON, matches the schema. what names the value.
func (v *Validator) Check(value []byte, what string) *fault.Error {
	if v.AcceptsAtOnce(value) {
		return nil
	}
	return v.CheckFully(value, what)
}

// AcceptsAtOnce is the part of Check that needs no memory. If it reports false, value may still match.
func (v *Validator) AcceptsAtOnce(value []byte) bool { return v.fast.accepts(value) }

// CheckFully is the rest of Check, which needs up to [CheckCost].
func (v *Validator) CheckFully(value []byte, what string) *fault.Error {
	var mismatch error
	document, err := parse(value)
	if err == nil {
		mismatch, err = v.validate(document, len(value))
	}
	switch {
	case err != nil:
		return Invalid(what+" cannot be checked against its schema", Problem{Reason: "is refused: " + err.Error()})
	case mismatch != nil:
		return Invalid(what+" does not match its schema", problemsOf(mismatch, document)...)
	default:
		return nil
	}
}

func (v *Validator) validate(document any, size int) (mismatch, gaveUp error) {
	if v.shared != nil {
		return v.shared.schema.Validate(document), nil
	}
	c, _ := v.spare.Get().(*checker)
	defer v.spare.Put(c)
	if c.memo != nil {
		c.memo.outcomes = make(map[visit]error)
		defer func() { c.memo.outcomes = nil }()
	}
	c.budget.Reset(patternTime(size))
	mismatch = c.schema.Validate(document)
	return mismatch, c.budget.Err()
}

// CheckCost estimates the memory that a check of value takes, at its worst:
// a node of the tree and a mismatch for each of its parts.
func CheckCost(value []byte) int {
	const perPart = 256
	parts, inString := 1, false
	for i := 0; i < len(value); i++ {
		switch c := value[i]; {
		case c == '"':
			inString = !inString
		case c == '\\':
			i++
		case !inString && (c == ',' || c == '[' || c == '{'):
			parts++
		}
	}
	return len(value) + parts*perPart
}

// parse builds the tree that the checker walks, with numbers kept exact.
func parse(text []byte) (any, error) {
	if !utf8.Valid(text) {
		return nil, errors.New("not UTF-8")
	}
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		return nil, fmt.Errorf("not JSON: %w", err)
	}
	// The check would see a repeated key's last value, and a handler perhaps its first.
	if !jsontext.Value(text).IsValid(jsontext.AllowInvalidUTF8(true)) {
		return nil, errors.New("an object repeats a key")
	}
	return document, checkNumbers(document)
}

// checkNumbers refuses numbers such as 1e999999, which the checker would spend
// time and memory expanding into exact fractions.
func checkNumbers(node any) error {
	const mostDigits = 1000
	switch node := node.(type) {
	case json.Number:
		exponent := 0
		if i := strings.IndexAny(string(node), "eE"); i >= 0 {
			exponent, _ = strconv.Atoi(string(node[i+1:])) // Out of range gives the largest int.
		}
		if len(node) > mostDigits || exponent > mostDigits || exponent < -mostDigits {
			return fmt.Errorf("the digits or the exponent of a number exceed %d", mostDigits)
		}
	case []any:
		for _, child := range node {
			if err := checkNumbers(child); err != nil {
				return err
			}
		}
	case map[string]any:
		for _, child := range node {
			if err := checkNumbers(child); err != nil {
				return err
			}
		}
	}
	return nil
}
