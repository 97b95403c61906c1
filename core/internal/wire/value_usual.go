package wire

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"unicode/utf8"
)

// isUsualValue is a short cut for [CheckValue]: grammar, UTF-8 and depth in one
// pass. It declines what is malformed, deep or spaced, for the full check to
// judge and explain, and a fuzz target holds what it accepts to that check.
func isUsualValue(text []byte, maxDepth int) bool {
	return skipValue(text, 0, min(maxDepth, 32)) == len(text)
}

// declined is what the functions below return in place of the index after their part.
const declined = -1

func skipValue(text []byte, i, depthLeft int) int {
	if i >= len(text) {
		return declined
	}
	switch text[i] {
	case '"':
		return skipString(text, i)
	case '{', '[':
		return skipContainer(text, i, depthLeft)
	case 't':
		return skipWord(text, i, "true")
	case 'f':
		return skipWord(text, i, "false")
	case 'n':
		return skipWord(text, i, "null")
	default:
		return skipNumber(text, i)
	}
}

func at(text []byte, i int, c byte) bool { return i >= 0 && i < len(text) && text[i] == c }

func skipContainer(text []byte, i, depthLeft int) int {
	closer := text[i] + 2 // ']' or '}'
	if depthLeft <= 0 {
		return declined
	}
	if i++; at(text, i, closer) {
		return i + 1
	}
	for {
		if closer == '}' {
			if !at(text, i, '"') {
				return declined
			}
			if i = skipString(text, i); !at(text, i, ':') {
				return declined
			}
			i++
		}
		switch i = skipValue(text, i, depthLeft-1); {
		case at(text, i, closer):
			return i + 1
		case !at(text, i, ','):
			return declined
		}
		i++
	}
}

func skipWord(text []byte, i int, word string) int {
	if c := cursor(text[i:]); c.skip(word) {
		return i + len(word)
	}
	return declined
}

func skipNumber(text []byte, i int) int {
	if at(text, i, '-') {
		i++
	}
	if at(text, i, '0') {
		i++
	} else {
		i = skipDigits(text, i)
	}
	if at(text, i, '.') {
		i = skipDigits(text, i+1)
	}
	if at(text, i, 'e') || at(text, i, 'E') {
		if i++; at(text, i, '+') || at(text, i, '-') {
			i++
		}
		i = skipDigits(text, i)
	}
	return i
}

func skipDigits(text []byte, start int) int {
	i := start
	for i < len(text) && '0' <= text[i] && text[i] <= '9' {
		i++
	}
	if i == start {
		return declined
	}
	return i
}

func skipString(text []byte, i int) int {
	for i++; ; {
		if i += plainPrefix(text[i:]); i == len(text) {
			return declined
		}
		size := 0
		switch c := text[i]; {
		case c == '"':
			return i + 1
		case c == '\\':
			size = escapeSize(text[i:])
		case c >= utf8.RuneSelf:
			size = nonASCIISize(text[i:])
		}
		if size == 0 {
			return declined
		}
		i += size
	}
}

func nonASCIISize(text []byte) (size int) {
	for size < len(text) && text[size] >= utf8.RuneSelf {
		size++
	}
	if !utf8.Valid(text[:size]) {
		return 0
	}
	return size
}

func escapeSize(text []byte) int {
	if len(text) < 2 {
		return 0
	}
	switch text[1] {
	case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		return 2
	case 'u':
		const size = len(`\u0000`)
		if len(text) >= size && isHex(text[2]) && isHex(text[3]) && isHex(text[4]) && isHex(text[5]) {
			return size
		}
	}
	return 0
}

func isHex(c byte) bool { return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'f' }

const ones, highs = 0x0101010101010101, 0x8080808080808080

// plainPrefix counts the bytes before a quote, a backslash, a control character
// or one that is not ASCII, eight at a time.
func plainPrefix(text []byte) int {
	rest := text
	for ; len(rest) >= 8; rest = rest[8:] {
		if len(text)-len(rest) == longString {
			rest = skipPlainBlocks(rest)
		}
		// With one bit flipped, a quote is the byte just above the controls. A byte's high bit
		// marks it; a borrow can mark others falsely, but only after the first.
		w := binary.LittleEndian.Uint64(rest)
		if marks := (w | (w ^ 0x02*ones - 0x21*ones) | (w ^ '\\'*ones - ones)) & highs; marks != 0 {
			return len(text) - len(rest) + bits.TrailingZeros64(marks)/8
		}
	}
	for len(rest) > 0 && ' ' <= rest[0] && rest[0] < utf8.RuneSelf && rest[0] != '"' && rest[0] != '\\' {
		rest = rest[1:]
	}
	return len(text) - len(rest)
}

// longString is the length from which a string is likely to go on for blocks.
const longString = 256

// skipPlainBlocks has the vectorised search do most of the work. It leaves at least a word.
func skipPlainBlocks(text []byte) []byte {
	const size = 2 << 10
	for ; len(text) >= size+8; text = text[size:] {
		if bytes.IndexByte(text[:size], '"') >= 0 || bytes.IndexByte(text[:size], '\\') >= 0 {
			break
		}
		var marks uint64
		for block := text[:size]; len(block) >= 32; block = block[32:] {
			a, b := binary.LittleEndian.Uint64(block), binary.LittleEndian.Uint64(block[8:])
			c, d := binary.LittleEndian.Uint64(block[16:]), binary.LittleEndian.Uint64(block[24:])
			marks |= a | b | c | d | (a - ' '*ones) | (b - ' '*ones) | (c - ' '*ones) | (d - ' '*ones)
		}
		if marks&highs != 0 {
			break
		}
	}
	return text
}
