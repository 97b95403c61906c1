package abi

// #include "bridge.h"
import "C"

import (
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"unsafe"
)

var refreshingEnvironment sync.Mutex

// sparingHostEnvironment is set by the runtime, as capi/overlay extends it. It is nil in any other build.
//
//go:linkname sparingHostEnvironment
var sparingHostEnvironment func(change func())

// goRefreshEnvironment updates the copy of the environment that Go made at load.
// If the host's will not hold still, the copy stays as it is.
//
//export goRefreshEnvironment
func goRefreshEnvironment() {
	const attempts = 100
	refreshingEnvironment.Lock()
	defer refreshingEnvironment.Unlock()
	var current map[string]string
	for i := 0; i < attempts && current == nil; i++ {
		current = hostEnvironment()
	}
	switch {
	case current == nil:
	case sparingHostEnvironment == nil:
		setEnvironment(current)
	default:
		sparingHostEnvironment(func() { setEnvironment(current) })
	}
}

// setEnvironment skips a malformed name, which is all that can fail.
func setEnvironment(variables map[string]string) {
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		if _, kept := variables[name]; !kept {
			_ = os.Unsetenv(name)
		}
	}
	for name, value := range variables {
		if known, set := os.LookupEnv(name); !set || known != value {
			_ = os.Setenv(name, value)
		}
	}
}

// hostEnvironment returns nil if the environment changed while it was being read.
//
// Python and Node call setenv on one thread while they call us on another. That
// can free the array of entries, under a lock that the C library keeps to itself.
// So the entries count only while they stay the same, and a fault is survived.
func hostEnvironment() map[string]string {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _ = recover() }()

	entries := environmentEntries()
	if !slices.Equal(entries, environmentEntries()) {
		return nil
	}
	variables := make(map[string]string, len(entries))
	for _, entry := range entries {
		name, value, valid := strings.Cut(stringAt(entry), "=")
		if _, repeated := variables[name]; valid && !repeated { // getenv takes the first.
			variables[name] = value
		}
	}
	if !slices.Equal(entries, environmentEntries()) {
		return nil
	}
	return variables
}

// environmentEntries returns integers, since a wild pointer would stop the garbage collector.
func environmentEntries() (entries []uintptr) {
	for at := uintptr(unsafe.Pointer(C.bridge_environment())); at != 0; at += unsafe.Sizeof(at) {
		entry := load[uintptr](at)
		if entry == 0 {
			break
		}
		entries = append(entries, entry)
	}
	return entries
}

func stringAt(address uintptr) string {
	var text strings.Builder
	for ; load[byte](address) != 0; address++ {
		text.WriteByte(load[byte](address))
	}
	return text.String()
}

func load[T byte | uintptr](address uintptr) T { return *(*T)(unsafe.Add(nil, address)) }
