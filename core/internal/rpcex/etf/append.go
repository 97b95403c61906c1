package etf

import (
	"encoding/binary"
	"math"
	"math/big"
	"slices"
)

func appendCount(dst []byte, tag byte, count int) []byte {
	return binary.BigEndian.AppendUint32(append(dst, tag), uint32(count)) //nolint:gosec // The frame limit is far lower.
}

// AppendAtom appends an atom of up to 255 characters.
func AppendAtom[T string | []byte](dst []byte, name T) []byte {
	if len(name) <= math.MaxUint8 {
		return append(append(dst, tagSmallAtom, byte(len(name))), name...) //nolint:gosec // Checked.
	}
	return append(binary.BigEndian.AppendUint16(append(dst, tagAtom), uint16(len(name))), name...) //nolint:gosec // As documented.
}

// AppendBinary appends a binary.
func AppendBinary[T string | []byte](dst []byte, data T) []byte {
	return append(appendCount(dst, tagBinary, len(data)), data...)
}

// AppendInt appends an integer.
func AppendInt(dst []byte, value int64) []byte {
	switch {
	case 0 <= value && value <= math.MaxUint8:
		return append(dst, tagSmallInt, byte(value))
	case math.MinInt32 <= value && value <= math.MaxInt32:
		return binary.BigEndian.AppendUint32(append(dst, tagInt), uint32(value)) //nolint:gosec // Two's complement.
	default:
		return appendBig(dst, big.NewInt(value))
	}
}

func appendBig(dst []byte, value *big.Int) []byte {
	digits := value.Bytes()
	slices.Reverse(digits)
	if len(digits) <= math.MaxUint8 {
		dst = append(dst, tagSmallBig, byte(len(digits))) //nolint:gosec // Checked.
	} else {
		dst = appendCount(dst, tagLargeBig, len(digits))
	}
	if value.Sign() < 0 {
		return append(append(dst, 1), digits...)
	}
	return append(append(dst, 0), digits...)
}

// AppendTuple begins a tuple, whose elements follow.
func AppendTuple(dst []byte, elements uint8) []byte { return append(dst, tagSmallTuple, elements) }

// AppendMap begins a map, whose keys and values follow in turn.
func AppendMap(dst []byte, pairs int) []byte { return appendCount(dst, tagMap, pairs) }

// AppendList appends a list, with appendElement for each of its elements.
func AppendList[T any](dst []byte, elements []T, appendElement func([]byte, T) []byte) []byte {
	if len(elements) > 0 {
		dst = appendCount(dst, tagList, len(elements))
	}
	for _, element := range elements {
		dst = appendElement(dst, element)
	}
	return append(dst, tagNil)
}
