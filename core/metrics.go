package core

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/core/internal/engine"
)

// MetricsContentType is the media type of what [Node.Metrics] returns.
const MetricsContentType = "text/plain; version=0.0.4; charset=utf-8"

// MetricsOptions adjust [Node.Metrics].
type MetricsOptions struct {
	_ [0]func() // It cannot be compared, so it may gain any field.

	// Internal names internal operations. By default they share the name "internal".
	Internal bool `json:"internal"`
}

// Metrics returns [Node.Stats] in the text format of Prometheus.
func (n *Node) Metrics(options MetricsOptions) string {
	stats := n.Stats()
	var out exposition
	out.operations("call", "Calls that the node has made", stats.CallsByOperation, options)
	out.operations("request", "Requests that the node has been sent", stats.RequestsByOperation, options)

	out.family("refusals_total", "counter", "Requests and handshakes that were turned away.")
	for _, reason := range slices.Sorted(maps.Keys(stats.Refusals)) {
		out.sample("", stats.Refusals[reason], "reason", reason)
	}
	out.family("connections", "gauge", "Open connections, dialed or accepted.")
	for _, transport := range slices.Sorted(maps.Keys(stats.ConnectionsByTransport)) {
		out.sample("", stats.ConnectionsByTransport[transport], "transport", transport)
	}
	out.single("redials_total", "counter", "Attempts to replace a connection.", stats.Redials)
	out.single("retries_total", "counter", "Calls that were sent again.", stats.Retries)
	out.single("budget_used_bytes", "gauge", "Memory that the connections hold.", stats.BudgetBytes)
	out.single("budget_limit_bytes", "gauge", "Memory that the connections may hold.", stats.BudgetLimitBytes)
	return out.String()
}

// Metrics returns [Node.Metrics], and names internal operations if the listener has
// [ListenOptions.MetricsInternal].
func (h *GatewayHost) Metrics() string {
	return h.listener.node.Metrics(MetricsOptions{Internal: h.Options.MetricsInternal})
}

// An exposition is Prometheus text as it is being written.
type exposition struct {
	strings.Builder
	name string // of the present family
}

func (out *exposition) family(name, kind, help string) {
	out.name = "alknet_" + name
	fmt.Fprintf(&out.Builder, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", out.name, help, kind)
}

var labelEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// sample takes each label's name and then its value.
func (out *exposition) sample(suffix string, value any, labels ...string) {
	pairs := make([]string, 0, len(labels)/2)
	for pair := range slices.Chunk(labels, 2) {
		pairs = append(pairs, pair[0]+`="`+labelEscaper.Replace(strings.ToValidUTF8(pair[1], "?"))+`"`)
	}
	if len(pairs) > 0 {
		suffix += "{" + strings.Join(pairs, ",") + "}"
	}
	fmt.Fprintf(&out.Builder, "%s%s %v\n", out.name, suffix, value)
}

func (out *exposition) single(name, kind, help string, value any) {
	out.family(name, kind, help)
	out.sample("", value)
}

func (out *exposition) operations(noun, help string, all map[string]OperationStats, options MetricsOptions) {
	shown := make(map[string]OperationStats, len(all))
	for name, stats := range all {
		if stats.Internal && !options.Internal {
			name = engine.InternalOperation
		}
		shown[name] = engine.Merge(shown[name], stats)
	}
	names := slices.Sorted(maps.Keys(shown))
	each := func(name, kind, detail string, value func(OperationStats) any) {
		out.family(noun+name, kind, help+detail)
		for _, name := range names {
			out.sample("", value(shown[name]), "operation", name)
		}
	}

	out.family(noun+"s_total", "counter", help+", once they have ended.")
	for _, name := range names {
		results := shown[name].Results
		for _, code := range slices.Sorted(maps.Keys(results)) {
			out.sample("", results[code], "operation", name, "code", string(code))
		}
	}
	each("s_in_flight", "gauge", ", and that have not ended.", func(s OperationStats) any { return s.InFlight })
	each("_received_bytes_total", "counter", ": the payloads that came.", func(s OperationStats) any { return s.ReceivedBytes })
	each("_sent_bytes_total", "counter", ": the payloads that went.", func(s OperationStats) any { return s.SentBytes })
	out.family(noun+"_duration_seconds", "histogram", help+": the time from start to end.")
	for _, name := range names {
		latency := shown[name].Latency
		for _, bucket := range latency.Buckets {
			out.sample("_bucket", bucket.Count, "operation", name, "le", fmt.Sprint(bucket.Seconds))
		}
		out.sample("_bucket", latency.Count, "operation", name, "le", "+Inf")
		out.sample("_sum", latency.Seconds, "operation", name)
		out.sample("_count", latency.Count, "operation", name)
	}
}
