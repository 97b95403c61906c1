package wire

import "golang.org/x/sys/cpu"

const vectorSize = 32

var hasVectors = cpu.X86.HasAVX2

// literalPrefixByVectors needs AVX2, and at least vectorSize bytes.
//
//go:noescape
func literalPrefixByVectors(text []byte) int
