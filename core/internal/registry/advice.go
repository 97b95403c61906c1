package registry

import (
	"encoding/json"
	"slices"

	"github.com/alknet-go/alknet/core/internal/fault"
)

// An InputAdvice explains a likely mistake, for a host that never sees the inputs that a schema refuses.
type InputAdvice struct {
	// Keys are those of an object that shows the mistake. It has some of them, and no other.
	Keys []string `json:"keys"`
	// Text follows the refusal's message.
	Text string `json:"text"`
}

// Advise returns the outcome of checking an input, with the advice if that applies. Either may be nil.
func Advise(a *InputAdvice, refusal *fault.Error, input []byte) *fault.Error {
	const largest = 64 << 10 // Advice is not worth parsing more.
	if a == nil || refusal == nil || refusal.Code != fault.InvalidInput || len(input) > largest {
		return refusal
	}
	var object map[string]json.RawMessage
	if json.Unmarshal(input, &object) != nil || len(object) == 0 {
		return refusal
	}
	for key := range object {
		if !slices.Contains(a.Keys, key) {
			return refusal
		}
	}
	refusal.Message += ". " + a.Text
	return refusal
}
