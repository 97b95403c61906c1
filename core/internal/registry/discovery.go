package registry

import (
	"encoding/json"
	"strings"
)

// The operations that every node serves.
const (
	BuiltinNamespace = "services"
	ListOperation    = BuiltinNamespace + "/list"
	SchemaOperation  = BuiltinNamespace + "/schema"
)

// A Listing is the output of services/list.
type Listing struct {
	Operations []Summary `json:"operations"`
}

// A Summary is one operation in a [Listing].
type Summary struct {
	Name      string `json:"name"`
	Namespace string `json:"namespace"`
	Type      Type   `json:"op_type"`
}

// A Description is the output of services/schema.
type Description struct {
	Summary
	// Visibility is "external" or "internal".
	Visibility    string          `json:"visibility"`
	InputSchema   json.RawMessage `json:"input_schema"`
	OutputSchema  json.RawMessage `json:"output_schema"`
	Errors        []ErrorSpec     `json:"error_schemas"`
	AccessControl AccessControl   `json:"access_control"`
}

// AccessControl is what an operation requires of its caller.
type AccessControl struct {
	RequiredScopes    []string `json:"required_scopes"`
	RequiredScopesAny []string `json:"required_scopes_any"`
	ResourceType      *string  `json:"resource_type"`
	ResourceAction    *string  `json:"resource_action"`
}

// Namespace returns the first segment of a name.
func Namespace(name string) string {
	namespace, _, _ := strings.Cut(strings.TrimPrefix(name, "/"), "/")
	return namespace
}

func (s *Spec) summary() Summary {
	return Summary{Name: s.Name, Namespace: Namespace(s.Name), Type: s.Type}
}

func (s *Spec) description() *Description {
	return &Description{
		Summary:       s.summary(),
		Visibility:    "external",
		InputSchema:   s.InputSchema,
		OutputSchema:  s.OutputSchema,
		Errors:        s.Errors,
		AccessControl: AccessControl{RequiredScopes: []string{}},
	}
}
