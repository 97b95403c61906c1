package etf_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
)

func compressed(term string) []byte { return etf.Compress([]byte("\x83" + term)) }

func declaring(size uint32, frame []byte) []byte {
	frame = bytes.Clone(frame)
	binary.BigEndian.PutUint32(frame[2:], size)
	return frame
}

func zeros(count int) string { return string(etf.AppendBinary(nil, make([]byte, count))) }

func allocatedBy(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestBadInputIsRefusedQuicklyInBoundedMemory(t *testing.T) {
	const little = 128 << 10 // An inflater takes most of this.
	small, bomb := compressed(zeros(1000)), compressed(zeros(16*limit))
	for name, c := range map[string]struct {
		frame   []byte
		mention string
		memory  uint64
	}{
		"no version":         {[]byte("{}"), "not the external term format", little},
		"unknown tag":        {[]byte("\x83\x01"), "unknown tag 1", little},
		"two terms":          {[]byte("\x83jj"), "bytes follow", little},
		"long list":          {[]byte("\x83l\xff\xff\xff\xffj"), "declares more", little},
		"long tuple":         {[]byte("\x83i\xff\xff\xff\xffj"), "declares more", little},
		"long map":           {[]byte("\x83t\xff\xff\xff\xffjj"), "declares more", little},
		"long binary":        {[]byte("\x83m\xff\xff\xff\xffa"), "declares more", little},
		"long integer":       {[]byte("\x83o\xff\xff\xff\xff\x00a"), "declares more", little},
		"short function":     {[]byte("\x83p\x00\x00\x00\x01"), "declares more", little},
		"pids as nodes":      {[]byte("\x83" + strings.Repeat("X", limit)), "not an atom", little},
		"counts that add up": {[]byte("\x83" + strings.Repeat("h\xff", limit/2)), "declares more", little},
		"deep tuples":        {[]byte("\x83" + strings.Repeat("h\x01", limit/2) + "j"), "nested deeper than 64", 2 * little},
		"deep maps":          {[]byte("\x83" + strings.Repeat("t\x00\x00\x00\x01a\x01", limit/8) + "j"), "nested deeper than 64", 2 * little},
		"bomb":               {bomb, "above the limit", little},
		"bomb that lies":     {declaring(100, bomb), "not the declared one", little},
		"bomb at the limit":  {declaring(limit, bomb), "not the declared one", 3 * limit},
		"size overstated":    {declaring(limit, small), "not the declared one", little},
		"bad checksum":       {append(bytes.Clone(small[:len(small)-4]), "oops"...), "checksum", little},
		"bytes after zlib":   {append(bytes.Clone(small), 0), "bytes follow", little},
		"compressed twice":   {compressed("P" + zeros(1000)), "unknown tag 80", little},
		"escapes":            {[]byte("\x83" + zeros(limit-100)), "above the limit", 2 * little},
	} {
		t.Run(name, func(t *testing.T) {
			for _, mapping := range []etf.Mapping{plain, tagged} {
				var err error
				start := time.Now()
				allocated := allocatedBy(func() { _, err = toJSON(mapping, c.frame) })
				refused(t, err, c.mention)
				if took := time.Since(start); allocated > c.memory || took > 5*time.Second {
					t.Errorf("it took %d bytes and %v", allocated, took)
				}
			}
		})
	}
}

func TestInflatingAsksTheBudget(t *testing.T) {
	left := 100_000
	_, err := etf.Parse(compressed(zeros(500_000)), limit, func(bytes int) bool {
		left -= bytes
		return left >= 0
	})
	refused(t, err, "memory budget")
}

// Looking ahead from each of these maps would read a billion terms.
func TestNestedMapsTakeLinearTime(t *testing.T) {
	const depth, width = 5000, 200_000
	term := strings.Repeat("t\x00\x00\x00\x02w\x01a", depth) + "l\x00\x03\x0d\x40" + strings.Repeat("j", width+1) + strings.Repeat("w\x01bj", depth)
	deep := both
	deep.MaxDepth = 2 * depth
	start := time.Now()
	_, err := toJSON(deep, []byte("\x83"+term))
	if took := time.Since(start); err != nil || took > 5*time.Second {
		t.Fatalf("got %v after %v", err, took)
	}
}

// FuzzParse holds that whatever is accepted gives valid JSON within the limit,
// and that the tagged form of it is stable.
func FuzzParse(f *testing.F) {
	for _, c := range readings {
		f.Add([]byte("\x83" + c.term))
	}
	f.Add(compressed(zeros(600)))
	f.Fuzz(func(t *testing.T, frame []byte) {
		term, err := etf.Parse(frame, limit, always)
		if err != nil {
			return
		}
		for element := range term.Elements() {
			if _, err := etf.Parse(append(etf.Begin(nil), element...), limit, always); err != nil {
				t.Fatalf("the element %q is not whole: %v", element, err)
			}
		}
		for name := range term.Fields() {
			if term.Field(string(name)) == nil {
				t.Fatalf("the field %q is not found", name)
			}
		}
		for _, mapping := range []etf.Mapping{plain, lenient, tagged, both} {
			text, err := mapping.AppendJSON(nil, term)
			if err != nil {
				continue
			}
			if !json.Valid(text) || len(text) > limit {
				t.Fatalf("%+v gave %.200q", mapping, text)
			}
			back, err := mapping.AppendTerm(etf.Begin(nil), text)
			if err != nil && strings.Contains(err.Error(), "repeats a key") {
				continue
			}
			check(t, err)
			again, err := toJSON(mapping, back)
			if mapping.Tagged && (err != nil || !bytes.Equal(again, text)) {
				t.Fatalf("%s came back as %s and %v", text, again, err)
			}
		}
	})
}
