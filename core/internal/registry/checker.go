package registry

import (
	"errors"
	"fmt"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/alknet-go/alknet/core/internal/pattern"
)

const location = "alknet:///schema"

// A checker is a compiled schema. If it backtracks, its patterns share its
// budget. With that or with a memo, it serves one check at a time.
type checker struct {
	schema     *jsonschema.Schema
	backtracks bool
	budget     pattern.Budget
	memo       *memo
}

func newChecker(document any, checkFormats bool) (*checker, error) {
	c := new(checker)
	compiler := jsonschema.NewCompiler()
	compiler.DefaultDraft(jsonschema.Draft2020)
	compiler.UseLoader(noLoader{})
	compiler.UseRegexpEngine(c.compilePattern)
	if checkFormats {
		compiler.AssertFormat()
	}
	if err := compiler.AddResource(location, document); err != nil {
		return nil, err
	}
	var err error
	c.schema, err = compiler.Compile(location)
	if invalid, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		return nil, fmt.Errorf("not a JSON Schema: %s", summarize(problemsOf(invalid.Err, document)))
	}
	return c, err
}

// compilePattern is also called during checks, for values whose format is "regex".
func (c *checker) compilePattern(source string) (jsonschema.Regexp, error) {
	compiled, err := pattern.Compile(source, &c.budget)
	if c.schema == nil && pattern.Backtracks(compiled) {
		c.backtracks = true
	}
	return compiled, err
}

// patternTime is how long backtracking patterns may take in all, for a value of size bytes.
func patternTime(size int) time.Duration {
	const base, perMiB = 250 * time.Millisecond, 250 * time.Millisecond
	return base + time.Duration(size)*perMiB>>20
}

// noLoader keeps a $ref from reading a file or reaching the network.
type noLoader struct{}

func (noLoader) Load(string) (any, error) {
	return nil, errors.New("a $ref must point inside the schema")
}
