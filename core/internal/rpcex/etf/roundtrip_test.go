package etf_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"math"
	"math/big"
	"os"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
)

const limit = 1 << 20

var (
	plain   = etf.Mapping{MaxDepth: 64, MaxBytes: limit}
	atoms   = etf.Mapping{MaxDepth: 64, MaxBytes: limit, AtomKeys: true}
	tagged  = etf.Mapping{MaxDepth: 64, MaxBytes: limit, Tagged: true}
	both    = etf.Mapping{MaxDepth: 64, MaxBytes: limit, Tagged: true, AtomKeys: true}
	lenient = etf.Mapping{MaxDepth: 64, MaxBytes: limit, Lenient: true}
)

// TestMain fixes the seed, unless -rapid.seed gives another.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "131", "rapid.checks": "300", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

func always(int) bool { return true }

func check(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func toJSON(m etf.Mapping, frame []byte) ([]byte, error) {
	term, err := etf.Parse(frame, limit, always)
	if err != nil {
		return nil, err
	}
	return m.AppendJSON(nil, term)
}

// exact decodes JSON with integers and floats kept apart, and no digit lost.
func exact(t rapid.TB, text []byte) any {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var value any
	check(t, decoder.Decode(&value))
	return withExactFloats(value)
}

func withExactFloats(value any) any {
	switch value := value.(type) {
	case json.Number:
		if bytes.ContainsAny([]byte(value), ".eE") {
			float, _ := value.Float64()
			return math.Float64bits(float)
		}
	case []any:
		for i := range value {
			value[i] = withExactFloats(value[i])
		}
	case map[string]any:
		for key := range value {
			value[key] = withExactFloats(value[key])
		}
	}
	return value
}

func bigIntegers() *rapid.Generator[*big.Int] {
	return rapid.Custom(func(t *rapid.T) *big.Int {
		value := big.NewInt(rapid.Int64().Draw(t, "digits"))
		return value.Lsh(value, rapid.UintMax(2500).Draw(t, "shift"))
	})
}

func values(depth int) *rapid.Generator[any] {
	kinds := []*rapid.Generator[any]{
		rapid.Just[any](nil), rapid.Bool().AsAny(), rapid.String().AsAny(),
		rapid.Int64().AsAny(), rapid.Float64().Filter(func(f float64) bool { return f != 0 }).AsAny(), bigIntegers().AsAny(),
	}
	if depth > 0 {
		keys := rapid.StringN(0, 20, -1).Filter(func(key string) bool { return key != "$bytes" })
		kinds = append(kinds, rapid.SliceOfN(values(depth-1), 0, 5).AsAny(), rapid.MapOfN(keys, values(depth-1), 0, 5).AsAny())
	}
	return rapid.OneOf(kinds...)
}

func TestJSONSurvivesATerm(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mapping := rapid.SampledFrom([]etf.Mapping{plain, atoms}).Draw(t, "mapping")
		indent := rapid.SampledFrom([]string{"", "\t", " \r"}).Draw(t, "indent")
		text, err := json.MarshalIndent(values(4).Draw(t, "value"), "", indent)
		check(t, err)
		frame, err := mapping.AppendTerm(etf.Begin(nil), text)
		check(t, err)
		back, err := toJSON(mapping, etf.Compress(frame))
		check(t, err)
		if !reflect.DeepEqual(exact(t, back), exact(t, text)) {
			t.Fatalf("%s came back as %s", text, back)
		}
	})
}

// terms are encoded as the package would encode them, so they must come back byte for byte.
func terms(depth int) *rapid.Generator[[]byte] {
	names := rapid.OneOf(rapid.StringN(0, 255, -1), rapid.SampledFrom([]string{"nil", "true", "$atom", "$bytes", "$map", "$tuple"}))
	kinds := []*rapid.Generator[[]byte]{
		rapid.Map(names, func(name string) []byte { return etf.AppendAtom(nil, name) }),
		rapid.Map(names, func(text string) []byte { return etf.AppendBinary(nil, text) }),
		rapid.Map(rapid.SliceOf(rapid.Byte()), func(data []byte) []byte { return etf.AppendBinary(nil, data) }),
		rapid.Map(rapid.Int64(), func(value int64) []byte { return etf.AppendInt(nil, value) }),
		rapid.Map(rapid.Float64(), float),
	}
	if depth == 0 {
		return rapid.OneOf(kinds...)
	}
	inner := terms(depth - 1)
	parts := rapid.SliceOfNDistinct(inner, 0, 4, func(term []byte) string { return string(term) })
	return rapid.OneOf(append(kinds,
		rapid.Map(parts, func(elements [][]byte) []byte {
			return etf.AppendList(nil, elements, func(dst, element []byte) []byte { return append(dst, element...) })
		}),
		rapid.Map(parts, func(elements [][]byte) []byte {
			return append([]byte{105, 0, 0, 0, byte(len(elements))}, bytes.Join(elements, nil)...)
		}),
		rapid.Custom(func(t *rapid.T) []byte {
			keys := parts.Draw(t, "keys")
			term := etf.AppendMap(nil, len(keys))
			for _, key := range keys {
				term = append(append(term, key...), inner.Draw(t, "value")...)
			}
			return term
		}),
	)...)
}

func TestTaggedFormIsLossless(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mapping := rapid.SampledFrom([]etf.Mapping{tagged, both}).Draw(t, "mapping")
		frame := append(etf.Begin(nil), terms(4).Draw(t, "term")...)
		text, err := toJSON(mapping, etf.Compress(frame))
		check(t, err)
		back, err := mapping.AppendTerm(etf.Begin(nil), text)
		check(t, err)
		if !bytes.Equal(back, frame) {
			t.Fatalf("%v came back through %s as %v", frame, text, back)
		}
	})
}

func TestEveryTruncationIsRefused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		frame := etf.Compress(append(etf.Begin(nil), terms(3).Draw(t, "term")...))
		end := rapid.IntRange(0, len(frame)-1).Draw(t, "end")
		if _, err := etf.Parse(frame[:end], limit, always); err == nil {
			t.Fatalf("the first %d bytes of %v were accepted", end, frame)
		}
	})
}
