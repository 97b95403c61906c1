// os.Setenv and os.Unsetenv repeat each change in C. When the change came from
// C in the first place, that would undo what the host has done since.

package runtime

import (
	"internal/runtime/atomic"
	_ "unsafe" // For go:linkname.
)

// environmentCopier is the ID of the goroutine that is in sparingHostEnvironment, or zero.
var environmentCopier atomic.Uint64

//go:linkname abiSparingHostEnvironment github.com/alknet-go/alknet/capi/abi.sparingHostEnvironment
var abiSparingHostEnvironment func(change func())

func init() { abiSparingHostEnvironment = sparingHostEnvironment }

// sparingHostEnvironment runs change, which reaches only Go's copy of the
// environment. One goroutine at a time may call it.
func sparingHostEnvironment(change func()) {
	environmentCopier.Store(getg().goid)
	change()
	environmentCopier.Store(0)
}

func isCopyingEnvironment() bool { return environmentCopier.Load() == getg().goid }
