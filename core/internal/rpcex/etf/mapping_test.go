package etf_test

import (
	"encoding/binary"
	"math"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
)

// Terms as OTP writes them, without the version.
const (
	node       = "d\x00\x0dnonode@nohost"
	pid        = "X" + node + "\x00\x00\x00\x09\x00\x00\x00\x00\x00\x00\x00\x00"
	port       = "Y" + node + "\x00\x00\x00\x05\x00\x00\x00\x00"
	widePort   = "x" + node + "\x00\x00\x00\x01\x00\x00\x00\x05\x00\x00\x00\x00"
	reference  = "Z\x00\x03" + node + "\x00\x00\x00\x00" + "aaaabbbbcccc"
	export     = "qw\x06erlangw\x03absa\x01"
	closure    = "p\x00\x00\x00\x07abc"
	bitstring  = "M\x00\x00\x00\x01\x03\x20"
	improper   = "l\x00\x00\x00\x01a\x01a\x02"
	tupleAsKey = "t\x00\x00\x00\x02h\x00a\x01w\x01ka\x02"
)

func float(value float64) []byte {
	return binary.BigEndian.AppendUint64([]byte{70}, math.Float64bits(value))
}

func refused(t *testing.T, err error, mention string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), mention) {
		t.Errorf("got %v, want an error that mentions %q", err, mention)
	}
}

var readings = []struct {
	mapping    etf.Mapping
	term, json string
}{
	{plain, "d\x00\x03nil", `null`},
	{plain, "s\x04true", `true`},
	{plain, "d\x00\x04caf\xe9", `"café"`},
	{plain, "v\x00\x05café", `"café"`},
	{plain, "b\xff\xff\xff\xfe", `-2`},
	{plain, "n\x08\x01\x00\x00\x00\x00\x00\x00\x00\x80", `-9223372036854775808`},
	{plain, "o\x00\x00\x00\x09\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01", `18446744073709551616`},
	{plain, string(float(2)), `2.0`},
	{plain, "c1.50000000000000000000e+00\x00\x00\x00\x00\x00", `1.5`},
	{plain, "k\x00\x02hi", `[104,105]`},
	{plain, "h\x02w\x02okj", `["ok",[]]`},
	{plain, "m\x00\x00\x00\x01\xff", `{"$bytes":"/w=="}`},
	{plain, "t\x00\x00\x00\x02a\x07jw\x01kj", `{"7":[],"k":[]}`},
	{tagged, "h\x02w\x02okw\x03nil", `{"$tuple":[{"$atom":"ok"},null]}`},
	{tagged, "t\x00\x00\x00\x01w\x01kj", `{"$map":[[{"$atom":"k"},[]]]}`},
	{both, "t\x00\x00\x00\x01w\x01kj", `{"k":[]}`},
	{lenient, "h\x07" + pid + port + widePort + reference + export + closure + bitstring, `[null,null,null,null,null,null,null]`},
	{lenient, improper, `[1]`},
	{lenient, tupleAsKey, `{"k":2}`},
}

func TestTermsBecomeJSON(t *testing.T) {
	for _, c := range readings {
		if got, err := toJSON(c.mapping, []byte("\x83"+c.term)); err != nil || string(got) != c.json {
			t.Errorf("%q gave %s and %v, want %s", c.term, got, err, c.json)
		}
	}
}

func TestTermsWithoutJSONAreNamed(t *testing.T) {
	for term, mention := range map[string]string{
		pid: "a pid", port: "a port", widePort: "a port", reference: "a reference", export: "a function", closure: "a function",
		bitstring: "a bitstring", improper: "an improper list", tupleAsKey: "terms=tagged",
		string(float(math.NaN())): "not a finite number",
		"w\x01\xff":               "not UTF-8",
		"o\x00\x00\x10\x01\x00" + strings.Repeat("\x01", 4097): "more than 4096 bytes",
	} {
		_, err := toJSON(plain, []byte("\x83"+term))
		refused(t, err, mention)
	}
}

func TestNoAtomIsMadeUnasked(t *testing.T) {
	got, err := plain.AppendTerm(nil, []byte(`{"$atom":"x"}`))
	if want := "t\x00\x00\x00\x01m\x00\x00\x00\x05$atomm\x00\x00\x00\x01x"; err != nil || string(got) != want {
		t.Fatalf("got %q and %v, want %q", got, err, want)
	}
}

func TestJSONWithoutATermIsNamed(t *testing.T) {
	for text, mention := range map[string]string{
		`{"a":1,"\u0061":2}`:        "repeats a key",
		`{"$map":[[1,1],[1,2]]}`:    "repeats a key",
		`"\ud800"`:                  "lone surrogate",
		`1e999`:                     "beyond a float",
		strings.Repeat("9", 9900):   "more than 4096 bytes",
		strings.Repeat("9", 99_000): "more than 4096 bytes",
		`{"$atom":1}`:               "a tagged term is",
		`{"$atom":"a","b":1}`:       "a tagged term is",
		`{"$map":[[1]]}`:            "a tagged term is",
		`{"$map":[[1,2,3]]}`:        "a tagged term is",
		`{"$map":[1]}`:              "a tagged term is",
		`{"$atom":"` + strings.Repeat("a", 256) + `"}`: "at most 255",
	} {
		_, err := tagged.AppendTerm(nil, []byte(text))
		refused(t, err, mention)
	}
}
