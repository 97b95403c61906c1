package core

// Stats are a node's counters at one moment.
type Stats struct {
	// Connections counts the peers that are connected.
	Connections int `json:"connections"`
	// Calls are those that the node makes, and Requests those that it serves.
	// A nested or local call is both.
	Calls    Counters `json:"calls"`
	Requests Counters `json:"requests"`
}

// Counters count calls or requests since the node was made.
type Counters struct {
	InFlight int `json:"in_flight"`
	// Results are by code, with "OK" for success. Beyond 256 codes, others count as INTERNAL.
	Results map[Code]uint64 `json:"results"`
}

// Stats returns a snapshot of the counters.
func (n *Node) Stats() Stats {
	stats := Stats{Connections: len(n.Peers())}
	stats.Calls.InFlight, stats.Calls.Results = n.engine.Calls.Snapshot()
	stats.Requests.InFlight, stats.Requests.Results = n.engine.Requests.Snapshot()
	return stats
}
