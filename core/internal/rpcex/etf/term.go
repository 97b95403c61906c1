// Package etf reads and writes Erlang's external term format, as OTP 24 to 27
// have it, and transcodes it straight to and from JSON without building a tree.
// It imports nothing from the project.
package etf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"unicode/utf8"
)

const (
	tagVersion    = 131
	tagCompressed = 80

	tagFloat      = 70
	tagBits       = 77
	tagNewPid     = 88
	tagNewPort    = 89
	tagNewerRef   = 90
	tagSmallInt   = 97
	tagInt        = 98
	tagFloatText  = 99
	tagLatin1Atom = 100
	tagRef        = 101
	tagPort       = 102
	tagPid        = 103
	tagSmallTuple = 104
	tagLargeTuple = 105
	tagNil        = 106
	tagByteList   = 107
	tagList       = 108
	tagBinary     = 109
	tagSmallBig   = 110
	tagLargeBig   = 111
	tagFun        = 112
	tagExport     = 113
	tagNewRef     = 114
	tagSmallLatin = 115
	tagMap        = 116
	tagAtom       = 118
	tagSmallAtom  = 119
	tagV4Port     = 120
)

var errTruncated = errors.New("a term is cut short, or declares more than the frame holds")

// A Term is one encoded term that [Parse] has found whole. A nil one stands
// for a missing value, and is of no type.
type Term []byte

// A head is the start of a term.
type head struct {
	tag byte
	// data is what follows the length of a term that has no parts.
	data []byte
	// parts is how many terms follow: a map's keys and values, or a list's elements and its tail.
	parts int
}

// layouts gives the size of each tag's length field, and the bytes that it has besides.
var layouts = [256]struct {
	known         bool
	length, fixed int
}{
	tagSmallInt: {true, 0, 1}, tagInt: {true, 0, 4}, tagFloat: {true, 0, 8}, tagFloatText: {true, 0, 31},
	tagSmallBig: {true, 1, 1}, tagLargeBig: {true, 4, 1},
	tagSmallAtom: {true, 1, 0}, tagSmallLatin: {true, 1, 0}, tagAtom: {true, 2, 0}, tagLatin1Atom: {true, 2, 0},
	tagBinary: {true, 4, 0}, tagBits: {true, 4, 1}, tagByteList: {true, 2, 0}, tagNil: {true, 0, 0},
	tagSmallTuple: {true, 1, 0}, tagLargeTuple: {true, 4, 0}, tagList: {true, 4, 0}, tagMap: {true, 4, 0},
	tagFun: {true, 4, -4}, tagExport: {true, 0, 0},
	// These have their node's name between the two, and a reference's length is in words.
	tagPid: {true, 0, 9}, tagNewPid: {true, 0, 12}, tagPort: {true, 0, 5}, tagNewPort: {true, 0, 8}, tagV4Port: {true, 0, 12},
	tagRef: {true, 0, 5}, tagNewRef: {true, 2, 1}, tagNewerRef: {true, 2, 4},
}

// readHead checks every declared size against the bytes that are left.
func readHead(b []byte) (h head, rest []byte, err error) {
	if len(b) == 0 {
		return h, nil, errTruncated
	}
	h.tag, b = b[0], b[1:]
	layout := layouts[h.tag]
	if !layout.known {
		return h, nil, fmt.Errorf("unknown tag %d", h.tag)
	}
	if len(b) < layout.length {
		return h, nil, errTruncated
	}
	var size, parts int64
	for _, digit := range b[:layout.length] {
		size = size<<8 | int64(digit)
	}
	b = b[layout.length:]

	switch h.tag {
	case tagSmallTuple, tagLargeTuple:
		size, parts = 0, size
	case tagList:
		size, parts = 0, size+1
	case tagMap:
		size, parts = 0, 2*size
	case tagExport:
		parts = 3
	case tagPid, tagNewPid, tagPort, tagNewPort, tagV4Port, tagRef, tagNewRef, tagNewerRef:
		if len(b) == 0 || !isAtom(b[0]) {
			return h, nil, errors.New("a node's name is not an atom")
		}
		if _, b, err = readHead(b); err != nil {
			return h, nil, err
		}
		size *= 4
	}
	if size += int64(layout.fixed); size < 0 || size+parts > int64(len(b)) {
		return h, nil, errTruncated
	}
	h.data, h.parts = b[:size], int(parts)
	return h, b[size:], nil
}

func isAtom(tag byte) bool {
	return tag == tagSmallAtom || tag == tagAtom || tag == tagSmallLatin || tag == tagLatin1Atom
}

// split takes one term off the front of b. It counts instead of recursing, so
// nesting costs it nothing.
func split(b []byte) (t Term, rest []byte, err error) {
	rest = b
	for pending := 1; pending > 0; pending-- {
		var h head
		if h, rest, err = readHead(rest); err != nil {
			return nil, nil, err
		}
		if pending += h.parts; pending-1 > len(rest) {
			return nil, nil, errTruncated
		}
	}
	return b[:len(b)-len(rest)], rest, nil
}

func (t Term) head() (head, []byte) {
	h, rest, _ := readHead(t) // Parse has been through it.
	return h, rest
}

// text returns an atom's name or a binary's bytes.
func (h head) text() []byte {
	if h.tag != tagSmallLatin && h.tag != tagLatin1Atom {
		return h.data
	}
	for _, c := range h.data {
		if c >= utf8.RuneSelf {
			var text []byte
			for _, c := range h.data {
				text = utf8.AppendRune(text, rune(c))
			}
			return text
		}
	}
	return h.data
}

// IsAtom reports whether t is one.
func (t Term) IsAtom() bool { return len(t) > 0 && isAtom(t[0]) }

// IsMap reports whether t is one.
func (t Term) IsMap() bool { return len(t) > 0 && t[0] == tagMap }

// IsNil reports whether t is missing or the atom nil.
func (t Term) IsNil() bool { return t == nil || t.IsAtom() && string(t.Text()) == "nil" }

// Text returns the name of an atom or the bytes of a binary, and otherwise nil.
func (t Term) Text() []byte {
	if h, _ := t.head(); isAtom(h.tag) || h.tag == tagBinary {
		return h.text()
	}
	return nil
}

// Int returns the value of an integer that fits.
func (t Term) Int() (value int64, ok bool) {
	h, _ := t.head()
	return h.integer()
}

func (h head) integer() (value int64, ok bool) {
	switch {
	case h.tag == tagSmallInt:
		return int64(h.data[0]), true
	case h.tag == tagInt:
		return int64(int32(binary.BigEndian.Uint32(h.data))), true //nolint:gosec // It is signed.
	case h.tag != tagSmallBig || len(h.data) > 8:
		return 0, false
	}
	for i := len(h.data) - 1; i > 0; i-- {
		value = value<<8 | int64(h.data[i])
	}
	if h.data[0] != 0 {
		value = -value
	}
	return value, true
}

// Elements yields those of a tuple or a list. A list of bytes has none.
func (t Term) Elements() iter.Seq[Term] {
	return func(yield func(Term) bool) {
		h, rest := t.head()
		switch h.tag {
		case tagList:
			h.parts--
		case tagSmallTuple, tagLargeTuple:
		default:
			return
		}
		for range h.parts {
			var element Term
			if element, rest, _ = split(rest); !yield(element) {
				return
			}
		}
	}
}

// Pairs yields the keys and values of a map.
func (t Term) Pairs() iter.Seq2[Term, Term] {
	return func(yield func(Term, Term) bool) {
		h, rest := t.head()
		for i := 0; h.tag == tagMap && i < h.parts; i += 2 {
			var key, value Term
			key, rest, _ = split(rest)
			if value, rest, _ = split(rest); !yield(key, value) {
				return
			}
		}
	}
}

// Fields yields the values of a map, each with the [Term.Text] of its key.
func (t Term) Fields() iter.Seq2[[]byte, Term] {
	return func(yield func([]byte, Term) bool) {
		t.Pairs()(func(key, value Term) bool { return yield(key.Text(), value) })
	}
}

// Field returns the value of a map at an atom or a binary, or nil.
func (t Term) Field(name string) Term {
	for key, value := range t.Fields() {
		if string(key) == name {
			return value
		}
	}
	return nil
}
