package engine

// Usage is what a connection holds. With nothing in flight, only its open
// streams are left.
type Usage struct {
	Calls, Requests, Streams int
	// Bytes is what the budget holds for them.
	Bytes int
}

// Usage returns what the connection holds now.
func (c *Conn) Usage() Usage {
	c.mu.Lock()
	defer c.mu.Unlock()
	return Usage{Calls: c.calling, Requests: c.serving, Streams: c.lanes.Len(), Bytes: c.account.Held()}
}
