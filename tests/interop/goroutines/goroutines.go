// Package goroutines is relay/held for the test programs in Go. See ../README.md.
package goroutines

import (
	"context"
	"encoding/json"
	"regexp"
	"runtime/pprof"
	"strings"
)

var (
	anyStack   = regexp.MustCompile(`(?m)^goroutine \d+ `)
	idleWorker = regexp.MustCompile(`(?m)^goroutine \d+ \[chan receive.*\n.*/internal/workers\.\(\*Pool.*\)\.work\(`)
)

// Held is [runtime.NumGoroutine] less the workers that wait for a task. A pool
// keeps enough of those after a burst to hide a leak of one for each stream.
func Held(context.Context, json.RawMessage) (int, error) {
	var stacks strings.Builder // Both counts are of one moment.
	err := pprof.Lookup("goroutine").WriteTo(&stacks, 2)
	count := func(of *regexp.Regexp) int { return len(of.FindAllStringIndex(stacks.String(), -1)) }
	return count(anyStack) - count(idleWorker), err
}
