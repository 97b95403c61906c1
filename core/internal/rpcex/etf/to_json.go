package etf

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/goccy/go-json/jsontext"
)

// maxBigBytes bounds an integer, whose conversion takes more than linear time.
const maxBigBytes = 4 << 10

// ErrTooLarge is JSON that would be above [Mapping.MaxBytes].
var ErrTooLarge = errors.New("it would be above the limit on frames")

var errTooBig = fmt.Errorf("it holds an integer of more than %d bytes", maxBigBytes)

// A Mapping says how terms and JSON correspond. docs/rpcex.md has the table.
type Mapping struct {
	// AtomKeys makes the keys of an object atoms, and not binaries.
	AtomKeys bool
	// Tagged keeps atoms, tuples and maps with other keys apart from strings, arrays and objects.
	Tagged bool
	// Lenient gives null for a term that has no JSON, such as a pid, and leaves
	// out a key that no object can have.
	Lenient bool
	// MaxDepth and MaxBytes bound the JSON.
	MaxDepth, MaxBytes int
}

// AppendJSON appends t as JSON. A missing term is null.
func (m *Mapping) AppendJSON(dst []byte, t Term) ([]byte, error) {
	if t == nil {
		return append(dst, "null"...), nil
	}
	w := jsonWriter{Mapping: m, out: dst, rest: t}
	if m.Tagged {
		w.unusual = make(bitSet, len(t)/8+1)
		w.survey(t, 0)
	}
	w.term()
	if w.err == nil && len(w.out) > m.MaxBytes {
		w.err = ErrTooLarge
	}
	return w.out, w.err
}

type jsonWriter struct {
	*Mapping
	out, rest []byte
	depth     int
	unusual   bitSet // the maps that need "$map", by their distance from the end
	err       error
}

func (w *jsonWriter) add(text string) { w.out = append(w.out, text...) }

func (w *jsonWriter) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

// open and close write text that goes levels in or out.
func (w *jsonWriter) open(text string, levels int) {
	if w.add(text); w.depth+levels > w.MaxDepth {
		w.fail(fmt.Errorf("it is nested deeper than %d", w.MaxDepth))
	}
	w.depth += levels
}

func (w *jsonWriter) close(text string) {
	w.add(text)
	w.depth -= len(text)
}

func (w *jsonWriter) term() {
	start := w.rest
	var h head
	h, w.rest = Term(start).head()
	if len(w.out)+len(h.data) > w.MaxBytes {
		w.fail(ErrTooLarge)
		return
	}
	switch h.tag {
	case tagSmallInt, tagInt, tagSmallBig, tagLargeBig:
		w.integer(h)
	case tagFloat:
		w.float(math.Float64frombits(binary.BigEndian.Uint64(h.data)), nil)
	case tagFloatText:
		w.float(strconv.ParseFloat(string(bytes.TrimRight(h.data, "\x00")), 64))
	case tagSmallAtom, tagAtom, tagSmallLatin, tagLatin1Atom:
		w.atom(h.text())
	case tagBinary:
		w.binary(h.data)
	case tagNil, tagByteList:
		w.byteList(h.data)
	case tagList:
		w.list(h.parts - 1)
	case tagSmallTuple, tagLargeTuple:
		w.tuple(h.parts)
	case tagMap:
		if w.Tagged && w.unusual.has(len(start)) {
			w.pairs(h.parts / 2)
		} else {
			w.object(h.parts / 2)
		}
	default:
		_, w.rest, _ = split(start)
		if w.add("null"); !w.Lenient {
			w.fail(fmt.Errorf("it holds %s, which JSON cannot", opaqueName(h.tag)))
		}
	}
}

func opaqueName(tag byte) string {
	switch tag {
	case tagPid, tagNewPid:
		return "a pid"
	case tagPort, tagNewPort, tagV4Port:
		return "a port"
	case tagRef, tagNewRef, tagNewerRef:
		return "a reference"
	case tagBits:
		return "a bitstring"
	default:
		return "a function"
	}
}

func (w *jsonWriter) integer(h head) {
	if value, ok := h.integer(); ok {
		w.out = strconv.AppendInt(w.out, value, 10)
		return
	}
	if len(h.data)-1 > maxBigBytes {
		w.fail(errTooBig)
		return
	}
	digits := slices.Clone(h.data[1:])
	slices.Reverse(digits)
	value := new(big.Int).SetBytes(digits)
	if h.data[0] != 0 {
		value.Neg(value)
	}
	w.out = value.Append(w.out, 10)
}

// float always has a point or an exponent, so that it comes back as a float.
func (w *jsonWriter) float(value float64, err error) {
	if err != nil || math.IsNaN(value) || math.IsInf(value, 0) {
		w.fail(errors.New("it holds a float that is not a finite number"))
		return
	}
	start := len(w.out)
	if w.out = strconv.AppendFloat(w.out, value, 'g', -1, 64); !bytes.ContainsAny(w.out[start:], ".e") {
		w.add(".0")
	}
}

// fits looks ahead at text whose escapes could take six times the limit.
func (w *jsonWriter) fits(text []byte) bool {
	const longestEscape = len(`\u0000`)
	room := w.MaxBytes - len(w.out) - len(text)
	if room/longestEscape >= len(text) {
		return true
	}
	for _, c := range text {
		switch {
		case c == '"', c == '\\', c == '\b', c == '\f', c == '\n', c == '\r', c == '\t':
			room--
		case c < ' ':
			room -= longestEscape - 1
		}
	}
	return room >= 0
}

func (w *jsonWriter) quote(text []byte) {
	if !w.fits(text) {
		w.fail(ErrTooLarge)
		return
	}
	var err error
	if w.out, err = jsontext.AppendQuote(w.out, text); err != nil {
		w.fail(errors.New("it holds an atom that is not UTF-8"))
	}
}

func (w *jsonWriter) atom(name []byte) {
	switch {
	case string(name) == "nil":
		w.add("null")
	case string(name) == "true", string(name) == "false":
		w.out = append(w.out, name...)
	case w.Tagged:
		w.open(`{"$atom":`, 1)
		w.quote(name)
		w.close("}")
	default:
		w.quote(name)
	}
}

func (w *jsonWriter) binary(data []byte) {
	if utf8.Valid(data) {
		w.quote(data)
		return
	}
	w.open(`{"$bytes":"`, 1)
	w.out = append(base64.StdEncoding.AppendEncode(w.out, data), '"')
	w.close("}")
}

func (w *jsonWriter) byteList(data []byte) {
	w.open("[", 1)
	for i, value := range data {
		w.separate(i)
		w.out = strconv.AppendInt(w.out, int64(value), 10)
	}
	w.close("]")
}

func (w *jsonWriter) separate(index int) {
	if index > 0 {
		w.add(",")
	}
}

func (w *jsonWriter) array(elements int) {
	w.open("[", 1)
	for i := 0; i < elements && w.err == nil; i++ {
		w.separate(i)
		w.term()
	}
	w.close("]")
}

func (w *jsonWriter) list(elements int) {
	if w.array(elements); w.err != nil {
		return
	}
	var tail Term
	if tail, w.rest, _ = split(w.rest); tail[0] != tagNil && !w.Lenient {
		w.fail(errors.New("it holds an improper list, which JSON cannot"))
	}
}

func (w *jsonWriter) tuple(elements int) {
	if !w.Tagged {
		w.array(elements)
		return
	}
	w.open(`{"$tuple":`, 1)
	w.array(elements)
	w.close("}")
}

func (w *jsonWriter) pairs(count int) {
	w.open(`{"$map":[`, 2)
	for i := 0; i < count && w.err == nil; i++ {
		w.separate(i)
		w.array(2)
	}
	w.close("]}")
}

func (w *jsonWriter) object(pairs int) {
	w.open("{", 1)
	for first := len(w.out); pairs > 0 && w.err == nil; pairs-- {
		start := len(w.out)
		switch w.separate(start - first); {
		case w.key():
			w.add(":")
			w.term()
		case w.Lenient:
			w.out = w.out[:start]
			_, w.rest, _ = split(w.rest)
			_, w.rest, _ = split(w.rest)
		default:
			w.fail(errors.New("it holds a map whose keys are not atoms, text or small integers, which needs terms=tagged"))
		}
	}
	w.close("}")
}

// survey notes which maps in the first term of b would not come back the same
// from an object, and returns what follows. Looking ahead from each map instead
// would read a term once for every map around it.
func (w *jsonWriter) survey(b []byte, depth int) (rest []byte) {
	h, rest := Term(b).head()
	if h.parts > 0 && depth > w.MaxDepth { // It will be refused.
		_, rest, _ = split(b)
		return rest
	}
	for i := range h.parts {
		if h.tag == tagMap && i%2 == 0 && !w.isUsualKey(rest) {
			w.unusual.add(len(b))
		}
		rest = w.survey(rest, depth+1)
	}
	return rest
}

func (w *jsonWriter) isUsualKey(key Term) bool {
	text := key.Text()
	return text != nil && key.IsAtom() == w.AtomKeys && utf8.Valid(text) && !bytes.HasPrefix(text, []byte("$"))
}

// key writes a map's key, or reads nothing if no object can have it.
func (w *jsonWriter) key() bool {
	h, rest := Term(w.rest).head()
	switch value, isInteger := h.integer(); {
	case isAtom(h.tag), h.tag == tagBinary && utf8.Valid(h.data):
		w.quote(h.text())
	case isInteger:
		w.quote(strconv.AppendInt(nil, value, 10))
	default:
		return false
	}
	w.rest = rest
	return true
}

type bitSet []byte

func (s bitSet) add(i int)      { s[i/8] |= 1 << (i % 8) }
func (s bitSet) has(i int) bool { return s[i/8]&(1<<(i%8)) != 0 }
