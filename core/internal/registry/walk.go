package registry

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"
)

// A walk takes valid JSON through an [outline]. Like the full check, it lets no
// repeated key and no huge number pass. Its methods take the index of a value,
// and return the index after it, or declined.
type walk struct {
	text []byte
	// These stop it in a schema that loops or branches without end.
	stepsLeft, depthLeft int
}

const declined = -1

func (o *outline) accepts(value []byte) bool {
	w := walk{text: value, stepsLeft: 64 + 4*len(value), depthLeft: 128}
	return len(value) > 0 && w.value(o, w.skipSpace(0)) != declined
}

func (w *walk) skipSpace(i int) int {
	for w.text[i] <= ' ' {
		i++
	}
	return i
}

func (w *walk) value(o *outline, i int) int {
	if w.stepsLeft--; w.stepsLeft < 0 || w.depthLeft == 0 {
		return declined
	}
	w.depthLeft--
	end := w.own(o, i)
	if end != declined {
		w.stepsLeft -= (end - i) / 64 // Long values that are read many times count for more.
		fits := func(part *outline) bool { return w.value(part, i) != declined }
		misfits := func(part *outline) bool { return !fits(part) }
		if slices.ContainsFunc(o.allOf, misfits) || o.anyOf != nil && !slices.ContainsFunc(o.anyOf, fits) {
			end = declined
		}
	}
	w.depthLeft++
	return end
}

// own checks the keywords that do not apply other schemas to the same value.
func (w *walk) own(o *outline, i int) int {
	switch c := w.text[i]; {
	case c == '"' && o.kinds&isString != 0:
		return w.string(o, i)
	case c == '{' && o.kinds&isObject != 0:
		return w.object(o, i)
	case c == '[' && o.kinds&isArray != 0:
		return w.array(o, i)
	case c == '-' || '0' <= c && c <= '9':
		return w.number(o, i)
	case c == 'n' && o.kinds&isNull != 0:
		return i + len("null")
	case c == 't' && o.kinds&isBoolean != 0:
		return i + len("true")
	case c == 'f' && o.kinds&isBoolean != 0:
		return i + len("false")
	default:
		return declined
	}
}

// quoted returns what stands between a string's quotes, and the index after them.
func (w *walk) quoted(i int) (inside []byte, end int) {
	for end = i + 1; ; end++ {
		end += bytes.IndexByte(w.text[end:], '"')
		inside = w.text[i+1 : end]
		backslashes := 0
		for w.text[end-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return inside, end + 1
		}
	}
}

func hasEscape(inside []byte) bool { return bytes.IndexByte(inside, '\\') >= 0 }

func (w *walk) string(o *outline, i int) int {
	inside, end := w.quoted(i)
	switch {
	case o.choices == nil && o.pattern == nil && o.length == span{0, math.MaxInt}:
		return end
	case hasEscape(inside), !o.length.has(utf8.RuneCount(inside)):
	case o.choices != nil && !slices.Contains(o.choices, string(inside)):
	case o.pattern == nil || o.pattern.MatchString(string(inside)):
		return end
	}
	return declined
}

func (w *walk) number(o *outline, i int) int {
	const longest, longestExact = 32, 15
	end, kind := i+1, isInteger
	for ; end < len(w.text) && (w.text[end] == '.' || '0' <= w.text[end] && w.text[end] <= '9'); end++ {
		if w.text[end] == '.' {
			kind = isFraction
		}
	}
	if o.kinds&kind == 0 || end-i > longest || end < len(w.text) && w.text[end]|0x20 == 'e' {
		return declined
	}
	if math.IsInf(o.lowest.value, -1) && math.IsInf(o.utmost.value, 1) {
		return end
	}
	n, _ := strconv.ParseFloat(string(w.text[i:end]), 64) // It is too short to be out of range.
	exact := kind == isInteger && end-i <= longestExact
	reaches := func(b bound) bool { return n == b.value && exact && b.reachable }
	if (n > o.lowest.value || reaches(o.lowest)) && (n < o.utmost.value || reaches(o.utmost)) {
		return end
	}
	return declined
}

// next moves from the end of a part of an array or object to the next part, or to the closer.
func (w *walk) next(end int) int {
	if end = w.skipSpace(end); w.text[end] == ',' {
		return w.skipSpace(end + 1)
	}
	return end
}

func (w *walk) array(o *outline, i int) int {
	count := 0
	for i = w.skipSpace(i + 1); w.text[i] != ']'; i = w.next(i) {
		if i = w.value(o.items, i); i == declined {
			return declined
		}
		count++
	}
	if !o.count.has(count) {
		return declined
	}
	return i + 1
}

func (w *walk) object(o *outline, i int) int {
	const mostOthers = 24
	var seen uint64
	others := make([][]byte, 0, mostOthers)
	for i = w.skipSpace(i + 1); w.text[i] != '}'; i = w.next(i) {
		key, end := w.quoted(i)
		m, listed := o.members[string(key)]
		if hasEscape(key) || seen&m.bit != 0 {
			return declined
		}
		if seen |= m.bit; !listed {
			if len(others) == mostOthers || slices.ContainsFunc(others, func(other []byte) bool { return bytes.Equal(other, key) }) {
				return declined
			}
			others, m.outline = append(others, key), o.others
		}
		if i = w.value(m.outline, w.skipSpace(w.skipSpace(end)+1)); i == declined {
			return declined
		}
	}
	if seen&o.required != o.required {
		return declined
	}
	return i + 1
}
