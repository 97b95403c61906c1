// Package engine runs the call protocol. It reaches the network only through
// transport's interfaces, and handlers only through the registry.
//
// Calling: a [Call] is what the user started. Its [Route] picks an [Endpoint]
// for it, or holds it until there is one. An attempt is that call on that
// endpoint, and the route decides whether a failed attempt gets another.
//
// Serving: whatever arrives at an endpoint goes through admission, and becomes
// a [Request].
//
// An endpoint is a [Conn], which writes messages to streams, or a [Local], which
// passes them in memory to the node itself. Attempts and requests are both
// exchanges: an ID with a deadline, and perhaps items in either direction.
//
// Nothing here needs a goroutine for each call or request. The host polls, and
// a [Waker] tells it when to.
//
// Each endpoint has one mutex, which guards it with all of its streams,
// attempts and requests. No mutex is held across I/O or a call into the host.
// They are taken in the order: call, endpoint, route or node.
package engine
