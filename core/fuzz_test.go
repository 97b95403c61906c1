package core_test

import (
	"encoding/json"
	"testing"
	"unicode/utf8"

	"github.com/alknet-go/alknet/core"
)

// FuzzNegotiation sends any hello from a plain peer. Whatever the answer, the connection must work on.
func FuzzNegotiation(f *testing.F) {
	for _, seed := range []string{
		`{"extensions":["shared-streams","credit","input-streams","casts","pieces","short-frames","heartbeat","drain"],"heartbeat_ms":1}`,
		`{"max_frame_bytes":4096,"cast_window":-1,"services":{"x":{"direction":"sideways","versions":[0,-1,9]}}}`,
		`{"max_frame_bytes":1}`, `{"extensions":7}`, `null`, `[]`,
	} {
		f.Add(seed)
	}
	node := must(core.NewNode(core.Config{Services: map[string]core.Service{"x": {Versions: []int{1}}}}))
	defer node.Close()
	url := must(node.Listen("unix://" + f.TempDir() + "/s")).URL()
	f.Fuzz(func(t *testing.T, hello string) {
		if !json.Valid([]byte(hello)) || !utf8.ValidString(hello) {
			return // FuzzEnvelope has those.
		}
		p := dialSocket(t, url)
		answer := func(id, operation, input string) envelope {
			id += " " // Such an ID has no short frame.
			check(t, p.write(requestFrame(id, operation, input)))
			for {
				if e := must(p.tryRead()); e.ID == id {
					return e
				}
			}
		}
		if e := answer("n", "/services/negotiate", hello); e.Type != "call.responded" {
			equal(t, string(e.Payload["code"]), `"INVALID_INPUT"`)
		}
		equal(t, answer("x", "/x/absent", "1").Type, "call.error")
		equal(t, answer("l", "/services/list", "1").Type, "call.responded")
	})
}
