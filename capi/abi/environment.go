package abi

// #include "bridge.h"
import "C"

import (
	"os"
	"strings"
	"sync"
	"unsafe"
)

var refreshingEnvironment sync.Mutex

// goRefreshEnvironment updates the copy of the environment that Go made at load.
// Only a host thread that has called us may do that: reading the environment in
// the background would race with the host's setenv.
//
//export goRefreshEnvironment
func goRefreshEnvironment() {
	refreshingEnvironment.Lock()
	defer refreshingEnvironment.Unlock()
	current := hostEnvironment()
	// Go repeats each change in C, where it changes nothing. It fails only for a malformed name.
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		if _, kept := current[name]; !kept {
			_ = os.Unsetenv(name)
		}
	}
	for name, value := range current {
		if known, set := os.LookupEnv(name); !set || known != value {
			_ = os.Setenv(name, value)
		}
	}
}

func hostEnvironment() map[string]string {
	variables := map[string]string{}
	for entry := C.bridge_environment(); entry != nil && *entry != nil; entry = (**C.char)(unsafe.Add(unsafe.Pointer(entry), unsafe.Sizeof(*entry))) {
		name, value, valid := strings.Cut(C.GoString(*entry), "=")
		if _, repeated := variables[name]; valid && !repeated { // getenv takes the first.
			variables[name] = value
		}
	}
	return variables
}
