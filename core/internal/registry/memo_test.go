package registry

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestATreeOfUnionsIsCheckedAndExplainedAtAnyDepth(t *testing.T) {
	const depth = 200 // Without a memo, each level doubles the work.
	for _, union := range []string{"anyOf", "oneOf"} {
		for _, tag := range []string{`"const":%q`, `"pattern":%q`} {
			v, err := compile(fmt.Appendf(nil, `{%q:[{"type":"integer"},
				{"type":"object","properties":{"arg":{"$ref":"#"},"op":{`+tag+`}}},
				{"type":"object","properties":{"arg":{"$ref":"#"},"op":{`+tag+`}}}]}`, union, "not", "neg"), false)
			if err != nil {
				t.Fatal(err)
			}
			around := func(leaf string) []byte {
				return []byte(strings.Repeat(`{"arg":`, depth) + leaf + strings.Repeat(`,"op":"neg"}`, depth))
			}
			if refusal := v.Check(around("1"), "input"); refusal != nil {
				t.Errorf("%s: %v", union, refusal)
			}
			if refusal := v.Check(around(`"one"`), "input"); refusal == nil || len(refusal.Message) > 4<<10 {
				t.Errorf("%s: a wrong leaf gave %.200v", union, refusal)
			}
		}
	}
}

func TestAMemoLeavesTheLibrarysOwnSchemasAlone(t *testing.T) {
	for range 2 { // The second is judged by the metaschema that the first has used.
		v, err := compile([]byte(`{"$schema":"http://json-schema.org/draft-07/schema#","items":{"$ref":"http://json-schema.org/draft-07/schema#"}}`), false)
		if err != nil {
			t.Fatal(err)
		}
		if v.Check([]byte(`[{"items":{"type":"string"}}]`), "input") != nil || v.Check([]byte(`[{"items":{"type":7}}]`), "input") == nil {
			t.Fatal("a schema was misjudged")
		}
	}
}

func TestAMemoChangesNoOutcome(t *testing.T) {
	d := dice{rand.New(rand.NewPCG(3, 4))}
	compared := 0
	for range 1500 {
		schema := fmt.Sprintf(`{%s:[%s,{"items":{"$ref":"#"}},{"properties":{"a":{"$ref":"#"},"b":{"not":{"$ref":"#"}}}}],%s}`,
			d.pick(`"anyOf"`, `"allOf"`, `"oneOf"`), d.schema(2),
			d.pick(`"title":"t"`, `"unevaluatedProperties":false`, `"unevaluatedItems":{"$ref":"#"}`, `"additionalProperties":{"$ref":"#"}`))
		v, err := compile([]byte(schema), false)
		if err != nil {
			continue
		}
		document, _ := parse([]byte(schema))
		plain, _ := newChecker(document, false)
		without := &Validator{shared: plain}
		for range 8 {
			value := []byte(d.value(3))
			got, want := v.CheckFully(value, "input"), without.CheckFully(value, "input")
			if compared++; (got == nil) != (want == nil) || v.shared != nil {
				t.Fatalf("%s with %s: got %v, want %v", schema, value, got, want)
			}
		}
	}
	if compared < 5000 {
		t.Fatalf("only %d were compared", compared)
	}
}
