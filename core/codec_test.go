package core_test

import (
	"context"
	"encoding/json"
	"math/big"
	"net/netip"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

func TestTypedValuesFollowEncodingJSON(t *testing.T) {
	t.Parallel()
	type sample struct {
		Before   []int
		Number   json.Number
		Numbers  map[string]*json.Number
		Big      *big.Int
		Bytes    []byte
		Array    [2]byte
		Time     time.Time
		Duration time.Duration
		Address  netip.Addr
		Quoted   int64 `json:",string"`
		Absent   int   `json:",omitempty"`
		ByNumber map[int]any
	}
	huge := json.Number("1e400")
	sent := sample{
		[]int{1}, "9223372036854775808", map[string]*json.Number{"a": &huge}, big.NewInt(7), []byte("abc"), [2]byte{1, 2},
		time.Unix(1, 0).UTC(), time.Second, netip.IPv6Loopback(), 1 << 60, 0, map[int]any{1: 0.5},
	}
	s := newService(t, core.Config{})
	check(t, core.Handle(s, core.Operation{Name: "t/same"}, func(_ context.Context, input sample) (sample, error) { return input, nil }))
	equal(t, must(core.Call[sample](t.Context(), s.Local(), "t/same", sent)), sent)
	equal(t, string(must(core.Call[raw](t.Context(), s.Local(), "t/same", sent))), string(toJSON(sent)))
	failsWith(t, errorOf(core.Call[raw](t.Context(), s.Local(), "t/same", raw(`{"Number":[]}`))), core.CodeInvalidInput, "cannot be decoded")
}
