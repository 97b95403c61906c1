// Package abi is the C ABI of include/alknet.h over package core. It holds
// handles, marshals arguments and delivers events, and has no protocol logic.
// Import it only from a main package that is built with -buildmode=c-shared.
//
// exports.c has the exported functions, which call the go... functions here.
// Whatever reports to the host is a source of events behind a mailbox, which
// feeds either callbacks or a queue. A scope holds the mailboxes of a node, a
// peer or a queue, so that closing one can end them and wait for them.
package abi

/*
#cgo CFLAGS: -I${SRCDIR}/../../include
*/
import "C"

import (
	"io"
	"log"
	"math"
	"os"
	"runtime/debug"
)

// The Go runtime in the library is ours alone, so its globals are ours to set.
func init() {
	// No dependency may print in the host's process.
	log.SetOutput(io.Discard)
	// Reaching the runtime's limit would end that process. Each node has its own.
	debug.SetMaxThreads(math.MaxInt32)
	// Our live heap is so small that by default it is collected dozens of times a second.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(200)
	}
}
