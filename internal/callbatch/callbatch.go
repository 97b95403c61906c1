// Package callbatch has the rule that paces a batch of calls, for Go's API and for
// the C layer. It imports nothing from the project.
package callbatch

// Window is how many calls of a batch are in flight at once.
const Window = 1024

// Start starts the next call of a batch, of which pending calls have not ended.
// With wait it has started nothing, and is to be repeated once one of them has.
// start reports whether a limit on this side turned the call away.
func Start(pending int, start func() (overCapacity bool)) (wait bool) {
	// A call that was turned away was not sent, and the batch's own may be what is in its way.
	return pending >= Window || start() && pending > 0
}
