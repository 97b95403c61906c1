package abi

import (
	"maps"
	"slices"
	"sync"

	"github.com/alknet-go/alknet/core"
)

var included struct {
	sync.Mutex
	byName map[string]func(*core.Node) error
}

// Include makes Go operations part of the library. Call it from an init function
// of the library's main package. register runs for each node that is opened with
// name in its "include" list, so that no node serves them unasked.
func Include(name string, register func(*core.Node) error) {
	included.Lock()
	defer included.Unlock()
	if included.byName == nil {
		included.byName = make(map[string]func(*core.Node) error)
	}
	included.byName[name] = register
}

func registerIncluded(n *core.Node, names []string) error {
	included.Lock()
	available := maps.Clone(included.byName)
	included.Unlock()
	for _, name := range names {
		register := available[name]
		if register == nil {
			return failure(core.CodeInvalidInput, "this build of the library includes %q, and not %q", slices.Sorted(maps.Keys(available)), name)
		}
		if err := register(n); err != nil {
			return err
		}
	}
	return nil
}
