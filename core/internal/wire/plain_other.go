//go:build !amd64

package wire

const vectorSize, hasVectors = 0, false

func plainPrefixByVectors(text []byte) int { return plainPrefixByWords(text) }
