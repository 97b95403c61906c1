package registry

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A Type says how an operation answers.
type Type string

// The types of the base protocol.
const (
	Query        Type = "query"
	Mutation     Type = "mutation"
	Subscription Type = "subscription"
)

// UnmarshalText also reads "sub", which is how the crate alkcall spells a subscription.
func (t *Type) UnmarshalText(text []byte) error {
	if *t = Type(text); *t == "sub" {
		*t = Subscription
	}
	return nil
}

// A Spec is what an operation declares about itself.
type Spec struct {
	Name         string
	Type         Type
	InputSchema  json.RawMessage
	OutputSchema json.RawMessage
	Errors       []ErrorSpec
}

// An ErrorSpec declares an error code of an operation's own.
type ErrorSpec struct {
	Code        string `json:"code"`
	Description string `json:"description"`
	// Schema is the JSON Schema of the error's details.
	Schema json.RawMessage `json:"schema"`
	// HTTPStatus is a hint for gateways, or nil.
	HTTPStatus *int `json:"http_status"`
}

// prepare checks s, fills in its defaults, detaches it from the caller's
// memory, and compiles its input schema.
func (s *Spec) prepare() (*Validator, error) {
	s.Name = strings.TrimPrefix(s.Name, "/")
	if err := checkName(s.Name); err != nil {
		return nil, err
	}
	switch s.Type {
	case "":
		s.Type = Query
	case Query, Mutation, Subscription:
	default:
		return nil, fmt.Errorf("type %q is not query, mutation or subscription", s.Type)
	}

	input, err := adopt(&s.InputSchema)
	if err != nil {
		return nil, fmt.Errorf("input schema: %w", err)
	}
	if _, err := adopt(&s.OutputSchema); err != nil {
		return nil, fmt.Errorf("output schema: %w", err)
	}
	s.Errors = append([]ErrorSpec{}, s.Errors...)
	for i := range s.Errors {
		declared := &s.Errors[i]
		if declared.Code == "" {
			return nil, errors.New("a declared error has no code")
		}
		if _, err := adopt(&declared.Schema); err != nil {
			return nil, fmt.Errorf("schema of error %q: %w", declared.Code, err)
		}
	}
	return input, nil
}

// adopt replaces *schema with a copy, or with {} if it is absent, and compiles it.
func adopt(schema *json.RawMessage) (*Validator, error) {
	text := bytes.TrimSpace(*schema)
	if len(text) == 0 || string(text) == "null" || string(text) == "{}" {
		*schema = json.RawMessage("{}")
		return nil, nil
	}
	*schema = bytes.Clone(text)
	return compile(text)
}

func checkName(name string) error {
	const longest = 255
	switch {
	case slices.Contains(strings.Split(name, "/"), ""):
		return errors.New("a name is service/operation, with no empty part")
	case len(name) > longest:
		return fmt.Errorf("a name has at most %d bytes", longest)
	case !utf8.ValidString(name), strings.ContainsFunc(name, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }):
		return errors.New("a name is printable UTF-8 without spaces")
	}
	return nil
}
