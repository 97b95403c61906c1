package wire

import "unicode/utf8"

// acceptsFast is a fast path for [CheckValue]: grammar, UTF-8 and depth in one
// pass. It declines what is malformed, deep or spaced, for the full check to
// judge and explain, and a fuzz target holds what it accepts to that check.
func acceptsFast(text []byte, maxDepth int) bool {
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
		if i += literalPrefix(text[i:]); i == len(text) {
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
