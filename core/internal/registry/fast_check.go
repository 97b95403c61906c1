package registry

import (
	"bytes"
	"encoding/base64"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/goccy/go-json/jsontext"

	"github.com/alknet-go/alknet/internal/payload"
)

// A fastCheck takes valid JSON through a [fastSchema]. Like the full check, it lets no
// repeated key and no huge number pass. Its methods take the index of a value,
// and return the index after it, or declined.
type fastCheck struct {
	text  []byte
	parts []payload.Part
	// These stop it in a schema that loops or branches without end. Long text takes steps to read.
	stepsLeft, depthLeft int
}

const declined = -1

// AcceptsWithParts is [Validator.AcceptsAtOnce] of the value's base64 form, which it does not make.
func (v *Validator) AcceptsWithParts(value payload.Value) bool { return v.fast.acceptsWithParts(value) }

func (fast *fastSchema) accepts(text []byte) bool {
	return fast.acceptsWithParts(payload.Value{JSON: text})
}

func (fast *fastSchema) acceptsWithParts(value payload.Value) bool {
	check := fastCheck{text: value.JSON, parts: value.Parts, stepsLeft: 64 + 4*len(value.JSON), depthLeft: 128}
	return len(value.JSON) > 0 && check.value(fast, check.skipSpace(0)) != declined
}

func (check *fastCheck) skipSpace(i int) int {
	for check.text[i] <= ' ' {
		i++
		check.stepsLeft--
	}
	return i
}

func (check *fastCheck) value(fast *fastSchema, i int) (end int) {
	if check.stepsLeft--; check.stepsLeft < 0 || check.depthLeft == 0 {
		return declined
	}
	check.depthLeft--
	if !fast.delegates {
		end = check.own(fast, i)
	}
	for n := 0; n < len(fast.allOf) && end != declined; n++ {
		end = check.value(fast.allOf[n], i)
	}
	if len(fast.anyOf) > 0 && end != declined {
		end = check.anyOf(fast.anyOf, i)
	}
	check.depthLeft++
	return end
}

func (check *fastCheck) anyOf(choices []*fastSchema, i int) int {
	for _, choice := range choices {
		if end := check.value(choice, i); end != declined {
			return end
		}
	}
	return declined
}

// own checks the keywords that do not apply other schemas to the same value.
func (check *fastCheck) own(fast *fastSchema, i int) int {
	switch c := check.text[i]; {
	case c == '"' && fast.kinds&isString != 0:
		return check.string(fast, i)
	case c == '{' && fast.kinds&isObject != 0:
		return check.object(fast, i)
	case c == '[' && fast.kinds&isArray != 0:
		return check.array(fast, i)
	case c == '-' || '0' <= c && c <= '9':
		return check.number(fast, i)
	case c == 'n' && fast.kinds&isNull != 0:
		return i + len("null")
	case c == 't' && fast.kinds&isBoolean != 0:
		return i + len("true")
	case c == 'f' && fast.kinds&isBoolean != 0:
		return i + len("false")
	default:
		return declined
	}
}

// endOfString returns the index after the closing quote.
func (check *fastCheck) endOfString(i int) int {
	for end := i + 1; ; end++ {
		length := bytes.IndexByte(check.text[end:], '"')
		end, check.stepsLeft = end+length, check.stepsLeft-1-length/64
		backslashes := 0
		for check.text[end-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return end + 1
		}
	}
}

// key returns the text of the string at i, and the index after it.
func (check *fastCheck) key(i int) (text []byte, end int, ok bool) {
	// Most keys are too short to be worth a call.
	for n, c := range check.text[i+1 : min(i+64, len(check.text))] {
		if c == '"' {
			return check.text[i+1:][:n], i + n + 2, true
		} else if c == '\\' {
			break
		}
	}
	end = check.endOfString(i)
	text, ok = check.unescaped(i, end)
	return text, end, ok
}

// unescaped returns the text of the string from i to end. It fails for a lone surrogate.
func (check *fastCheck) unescaped(i, end int) (text []byte, ok bool) {
	if text = check.text[i+1 : end-1]; bytes.IndexByte(text, '\\') < 0 {
		return text, true
	}
	text, err := jsontext.AppendUnquote(make([]byte, 0, len(text)), check.text[i:end])
	return text, err == nil
}

func (check *fastCheck) string(fast *fastSchema, i int) int {
	end, onlyLength := check.endOfString(i), fast.choices == nil && fast.pattern == nil
	if onlyLength && fast.length == (span{0, math.MaxInt}) {
		return end
	}
	switch text, ok := check.unescaped(i, end); {
	case len(text) == 0 && check.base64Len(i) > 0:
		if onlyLength && fast.length.has(check.base64Len(i)) {
			return end
		}
	case !ok, !fast.length.has(utf8.RuneCount(text)):
	case fast.choices != nil && !slices.Contains(fast.choices, string(text)):
	case fast.pattern == nil || fast.pattern.MatchString(string(text)):
		return end
	}
	return declined
}

// base64Len returns the length of the string that a binary part stands for, or zero if there is none at i.
func (check *fastCheck) base64Len(i int) int {
	if n, found := payload.PartAt(check.parts, i); found {
		return base64.StdEncoding.EncodedLen(len(check.parts[n].Data))
	}
	return 0
}

// skipDigits returns the index of the first byte from i that is no digit, and that byte, or 0 at the end.
func (check *fastCheck) skipDigits(i int) (int, byte) {
	for ; i < len(check.text); i++ {
		if c := check.text[i]; c < '0' || c > '9' {
			return i, c
		}
	}
	return i, 0
}

// scanNumber gives isInteger only where that is plain to see, and no kind for a number
// that is very long, or not well within the range of a float64.
func (check *fastCheck) scanNumber(i int) (end int, kind kinds) {
	const longest, largestExponent = 32, 250
	end, next := check.skipDigits(i + 1)
	if kind = isInteger; next == '.' {
		fraction := end + 1
		if end, next = check.skipDigits(fraction); len(bytes.TrimLeft(check.text[fraction:end], "0")) > 0 {
			kind = isFraction
		}
	}
	if next == 'e' || next == 'E' {
		start := end + 1
		end, _ = check.skipDigits(start + 1)
		exponent, _ := strconv.Atoi(string(check.text[start:end])) // Out of range gives the largest int.
		if kind = isFraction; exponent > largestExponent || exponent < -largestExponent {
			return end, 0
		}
	}
	if end-i > longest {
		return end, 0
	}
	return end, kind
}

func (check *fastCheck) number(fast *fastSchema, i int) int {
	const longestExact = 15
	end, kind := check.scanNumber(i)
	if check.stepsLeft -= (end - i) / 64; fast.kinds&kind == 0 {
		return declined
	}
	if math.IsInf(fast.lowest.value, -1) && math.IsInf(fast.utmost.value, 1) {
		return end
	}
	n, _ := strconv.ParseFloat(string(check.text[i:end]), 64) // It is in range.
	exact := kind == isInteger && end-i <= longestExact
	reaches := func(b bound) bool { return n == b.value && exact && b.reachable }
	if (n > fast.lowest.value || reaches(fast.lowest)) && (n < fast.utmost.value || reaches(fast.utmost)) {
		return end
	}
	return declined
}

// next moves from the end of a part of an array or object to the next part, or to the closer.
func (check *fastCheck) next(end int) int {
	if end = check.skipSpace(end); check.text[end] == ',' {
		return check.skipSpace(end + 1)
	}
	return end
}

func (check *fastCheck) array(fast *fastSchema, i int) int {
	count := 0
	for i = check.skipSpace(i + 1); check.text[i] != ']'; i = check.next(i) {
		if i = check.value(fast.items, i); i == declined {
			return declined
		}
		count++
	}
	if !fast.count.has(count) {
		return declined
	}
	return i + 1
}

func (check *fastCheck) object(fast *fastSchema, i int) int {
	const mostOthers = 24
	var seen uint64
	others := make([][]byte, 0, mostOthers)
	for i = check.skipSpace(i + 1); check.text[i] != '}'; i = check.next(i) {
		key, end, ok := check.key(i)
		m, listed := fast.members[string(key)]
		if !ok || seen&m.bit != 0 {
			return declined
		}
		if seen |= m.bit; !listed {
			if len(others) == mostOthers || slices.ContainsFunc(others, func(other []byte) bool { return bytes.Equal(other, key) }) {
				return declined
			}
			others, m.fastSchema = append(others, key), fast.others
		}
		if i = check.value(m.fastSchema, check.skipSpace(check.skipSpace(end)+1)); i == declined {
			return declined
		}
	}
	if seen&fast.required != fast.required {
		return declined
	}
	return i + 1
}
