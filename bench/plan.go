package main

import (
	"path/filepath"
	"strconv"
)

// A plan is everything that the benchmark measures.
type plan struct {
	comparisons []comparison
	footprints  []footprint
	scalings    []scaling
}

func newPlan(build string) plan {
	var (
		programs = filepath.Join(build, "bench")
		python   = filepath.Join(build, "python/venv/bin/python")

		ourGo     = contender{"alknet", []string{programs + "/gopeer"}}
		ourC      = contender{"alknet", []string{programs + "/cpeer", "callbacks"}}
		ourCQueue = contender{"alknet", []string{programs + "/cpeer", "queue"}}
		ourPython = contender{"alknet", []string{python, "bench/python/alknet_peer.py"}}
		ourSync   = contender{"alknet", []string{python, "bench/python/alknet_sync_peer.py"}}
		ourNode   = contender{"alknet", []string{"node", "bench/node/alknet.mjs"}}
		ourTLS    = ourGo.with("alknet over tls://", "-scheme=tls")
		// V8 doubles its young generation when it sees fit, which would look like a leak.
		ourFixedNode = contender{"alknet", []string{"node", "--min-semi-space-size=16", "--max-semi-space-size=16", "bench/node/alknet.mjs"}}

		grpcGo   = ourGo.with("grpc-go", "-library=grpc")
		grpcCpp  = contender{"gRPC C++", []string{programs + "/grpc_cpp"}}
		grpcAio  = contender{"grpc.aio", []string{python, "bench/python/grpc_peer.py"}}
		grpcSync = contender{"sync grpcio", []string{python, "bench/python/grpc_sync_peer.py"}}
		grpcJS   = contender{"grpc-js", []string{"node", "bench/node/grpc.mjs"}}
		capnweb  = contender{"capnweb", []string{"node", "bench/node/capnweb.mjs"}}

		many, one, stream = calls(64), calls(1), work{"stream"}
	)
	both := func(name, about string, w work, ours contender, flag string, ratio func(_, _ sample) float64, target float64) comparison {
		return comparison{name, about, w, ours.with(ours.name, flag), grpcGo.with(grpcGo.name, flag), ratio, target}
	}
	sized := func(flag string, w func(n int) work) func(int) (contender, work) {
		return func(n int) (contender, work) { return ourGo.with("alknet", flag, strconv.Itoa(n)), w(n) }
	}
	always := func(int) work { return many }

	return plan{
		comparisons: []comparison{
			{"go_calls", "Go, 64 calls in flight", many, ourGo, grpcGo, byRate, 4},
			{"c_calls", "C, 64 calls in flight", many, ourC, grpcGo, byRate, 3},
			{"go_latency", "Go, p50 of one call at a time", one, ourGo, grpcGo, byLatency, 1.4},
			{"go_stream", "Go, items of a stream", stream, ourGo, grpcGo, byRate, 2},
			both("go_bulk_tls", "Go, 1 MiB echoes over tls://", one, ourTLS, "-payload=1048576", byRate, 1),
			{"python_calls", "Python, 64 calls in flight", many, ourPython, grpcAio, byRate, 10},
			{"python_stream", "Python, items of a stream", stream, ourPython, grpcAio, byRate, 15},
			{"python_latency", "Python, p50 of one call at a time", one, ourPython, grpcAio, byLatency, 1.5},
			{"node_calls", "Node, 64 calls in flight", many, ourNode, grpcJS, byRate, 12},
			{"node_calls_capnweb", "Node, 64 calls in flight", many, ourNode, capnweb, byRate, 1.5},
			{"node_stream", "Node, items of an async generator", stream, ourNode, grpcJS, byRate, 10},

			{"go_calls_tls", "Go, 64 calls in flight over tls://", many, ourTLS, grpcGo, byRate, 0},
			both("go_connections", "Go, 100 connections with one call each", calls(100), ourGo, "-connections=100", byRate, 0),
			both("go_bulk_quic", "Go, 1 MiB echoes", one, ourGo, "-payload=1048576", byRate, 0),
			both("go_document", "Go, a nested 2 KiB document with its schema checked", many, ourGo, "-document", byRate, 0),
			both("go_beside_bulk", "Go, p50 beside 16 MiB echoes", one, ourGo, "-beside=bulk", byLatency, 0),
			both("go_beside_stream", "Go, p50 beside a busy stream", one, ourGo, "-beside=stream", byLatency, 0),
			{"go_calls_nats", "Go, 64 calls in flight", many, ourGo, ourGo.with("NATS", "-library=nats"), byRate, 0},
			{"go_latency_udp", "Go, p50 of one call at a time", one, ourGo, ourGo.with("bare UDP", "-library=udp"), byLatency, 0},
			{"c_calls_cpp", "C, 64 calls in flight", many, ourC, grpcCpp, byRate, 0},
			{"c_queue_calls", "C with a queue, 64 calls in flight", many, ourCQueue, grpcGo, byRate, 0},
			{"python_sync_latency", "Sync Python, p50 of one call at a time", one, ourSync, grpcSync, byLatency, 0},
			{"node_stream_sync", "Node, items of a sync generator", stream, ourNode.with("alknet", "--sync"), grpcJS, byRate, 0},
			{"access_checks", "Go, with a scope required of the caller", many, ourGo.with("alknet", "-guarded"), ourGo.with("alknet without"), byRate, 0.95},
			{"rpcex", "Go, uncompressed RpcEx", many, ourGo.with("alknet", "-scheme=rpcex+ws"), ourGo.with("JSON over ws://", "-scheme=ws"), byRate, 0.6},
		},
		footprints: []footprint{
			{Name: "go_allocations", About: "Allocations for a call", Limit: 8, measure: ourGo.allocations},
			{Name: "c_idle", About: "MiB resident, connected and idle", Limit: 25, measure: ourC.withSubscriptions(1)},
			{Name: "c_subscriptions", About: "MiB resident with 10,000 subscriptions", Limit: 100, measure: ourC.withSubscriptions(10_000)},
			{Name: "go_connection", About: "KiB for each of 1,000 idle connections", Limit: 100, measure: ourGo.kibibytesPerConnection},
			{Name: "go_stall", About: "MiB of growth with a stalled subscriber", Limit: 16, measure: ourGo.growth("stall")},
			{Name: "c_stall", About: "The same", Limit: 16, measure: ourC.growth("stall")},
			{Name: "python_stall", About: "The same", Limit: 16, measure: ourPython.growth("stall")},
			{Name: "node_stall", About: "The same", Limit: 16, measure: ourNode.growth("stall")},
			{Name: "python_soak", About: "MiB of growth in a million calls", Limit: 4, measure: ourPython.growth("soak")},
			{Name: "node_soak", About: "The same", Limit: 4, measure: ourFixedNode.growth("soak")},
		},
		scalings: []scaling{
			{Name: "scale_payload", About: "A call of 50 KB, then 500 KB", from: 50_000, setUp: sized("-payload", always), seconds: oneCall},
			{Name: "scale_connections", About: "A call on each of 100 connections, then 1,000", from: 100, setUp: sized("-connections", calls), seconds: oneCallEach},
			{Name: "scale_operations", About: "Starting with 5,000 operations, then 50,000", from: 5000, setUp: sized("-operations", always), seconds: serverStart},
			{Name: "scale_in_flight", About: "900 calls in flight, then 9,000", from: 900, setUp: func(n int) (contender, work) { return ourGo, calls(n) }, seconds: oneCallEach},
		},
	}
}
