//go:build !amd64

package wire

const vectorSize, hasVectors = 0, false

func literalPrefixByVectors(text []byte) int { return literalPrefixByWords(text) }
