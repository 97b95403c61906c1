package abi

import (
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core"
)

// FuzzOptions gives any text to each reader of options. It must be taken, or
// refused as INVALID_INPUT, and a refusal must not repeat a secret.
func FuzzOptions(f *testing.F) {
	for _, seed := range []string{
		`{"max_in_flight":5,"call_timeout_ms":18446744073709551615,"services":{"a":{"direction":"caller","versions":[1]}}}`,
		`{"identities":[{"id":"a","tokens":["SECRET"],"fingerprints":["x"]},{"id":"b","tokens":["SECRET"]}]}`,
		`{"op_type":"pub","publish_schema":{"$ref":"#"},"reach":["a/*"],"authority":{"label":"a"},"capabilities":{"k":"SECRET"}}`,
		`{"input_schema":{"pattern":"("},"error_schemas":[{"code":""}],"access_control":{"resource_type":"a"}}`,
		`{"token":"SECRET","timeout_ms":-1}`, `{"origins":["["]}`, `{"prefix":1}`, `[]`, `{`, `null`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		refused := func(err error) bool {
			if err != nil && core.CodeOf(err) != core.CodeInvalidInput {
				t.Fatalf("got %v", err)
			}
			return err != nil
		}
		for _, options := range []any{new(connectOptions), new(core.ListenOptions), new(core.ImportOptions), new(core.Update)} {
			refused(decodeOptions([]byte(text), "options", options))
		}
		var config nodeConfig
		if refused(decodeOptions([]byte(text), "config", &config)) {
			config = nodeConfig{}
		}
		config.IdentityFile, config.CertFile, config.KeyFile = "", "", "" // No file is touched.
		node, err := core.NewNode(config.forCore())
		if refused(err) {
			if strings.Contains(text, `"tokens":["SECRET"]`) && strings.Count(text, "SECRET") == strings.Count(text, `"tokens":["SECRET"]`) && strings.Contains(err.Error(), "SECRET") {
				t.Fatalf("%v repeats a token", err)
			}
			return
		}
		defer node.Close()
		var spec operationSpec
		if !refused(decodeOptions([]byte(text), "spec", &spec)) && !refused(node.Register(spec.named("a/b"), func(r *core.Request) { _ = r.Abort() })) {
			_, err := core.Call[any](t.Context(), node.Local(), "a/b", 1)
			if err == nil {
				t.Fatal("an aborted call succeeded")
			}
		}
	})
}
