// Command bench measures alknet beside its peers, and writes bench.json.
// `make bench` builds the contenders and runs it. docs/performance.md has the method.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/alknet-go/alknet/core"
)

const (
	inFlight      = 64
	stalledTarget = 16 // MiB
	soakTarget    = 4  // MiB
)

// A comparison is calls/s against a peer's. Its target is zero if it has none.
type comparison struct {
	name       string
	ours, peer contender
	target     float64
}

type runs struct {
	Peer      string    `json:"peer"`
	OurRates  []float64 `json:"our_rates"`
	PeerRates []float64 `json:"peer_rates"`
	Ratios    []float64 `json:"ratios"`
}

type report struct {
	Ratios  map[string]float64 `json:"ratios"`
	Runs    map[string]runs    `json:"runs"`
	Stalled map[string]growth  `json:"stalled_subscriber"`
	Soaked  map[string]growth  `json:"million_calls"`
}

var (
	build    = flag.String("build", "build", "the build `folder`")
	rounds   = flag.Int("rounds", 9, "runs of each side of a comparison")
	duration = flag.Duration("duration", time.Second, "the measured part of a run")
	only     = flag.String("only", "", "run only the measurements that match this `regexp`")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	selected, err := regexp.Compile(*only)
	if err != nil {
		return err
	}
	if *rounds < 1 {
		return errors.New("-rounds must be at least 1")
	}
	programs := filepath.Join(*build, "bench")
	identity := filepath.Join(programs, "identity.pem")
	_ = os.Remove(identity) // If this fails, so does the next line.
	if _, err := core.CreateIdentityFile(identity); err != nil {
		return err
	}
	if err := os.Setenv("BENCH_IDENTITY", identity); err != nil {
		return err
	}

	var (
		grpcGo     = contender{"grpc-go", []string{programs + "/gopeer", "grpc"}}
		alknetGo   = contender{"go", []string{programs + "/gopeer", "alknet"}}
		alknetC    = contender{"c", []string{programs + "/cpeer", "callbacks"}}
		alknetLoop = contender{"c_queue", []string{programs + "/cpeer", "queue"}}
		python     = filepath.Join(*build, "python/venv/bin/python")
		grpcAio    = contender{"grpc.aio", []string{python, "bench/python/grpc_peer.py"}}
		alknetPy   = contender{"python", []string{python, "bench/python/alknet_peer.py"}}
		grpcJS     = contender{"grpc-js", []string{"node", "bench/node/grpc.mjs"}}
		alknetNode = contender{"node", []string{"node", "bench/node/alknet.mjs"}}
	)
	r := report{map[string]float64{}, map[string]runs{}, map[string]growth{}, map[string]growth{}}
	var missed []error
	for _, c := range []comparison{
		{"go_calls", alknetGo, grpcGo, 2.5},
		{"c_calls", alknetC, grpcGo, 2.5},
		{"c_queue_calls", alknetLoop, grpcGo, 0},
		{"python_calls", alknetPy, grpcAio, 5},
		{"node_calls", alknetNode, grpcJS, 5},
	} {
		if selected.MatchString(c.name) {
			missed = append(missed, r.compare(c))
		}
	}
	for _, c := range []contender{alknetGo, alknetC, alknetPy, alknetNode} {
		if selected.MatchString(c.name + "_stall") {
			missed = append(missed, grow(r.Stalled, c, "stall", stalledTarget))
		}
	}

	for _, c := range []contender{alknetPy, alknetNode} {
		if selected.MatchString(c.name + "_soak") {
			missed = append(missed, grow(r.Soaked, c, "soak", soakTarget))
		}
	}

	text, err := json.MarshalIndent(r, "", "  ")
	if err == nil {
		err = os.WriteFile(filepath.Join(*build, "bench.json"), append(text, '\n'), 0o600)
	}
	return errors.Join(append(missed, err)...)
}

// compare alternates the two sides, so that both see the same noise.
func (r *report) compare(c comparison) error {
	all := runs{Peer: c.peer.name}
	for range *rounds {
		ours, oursErr := c.ours.callsPerSecond(inFlight, *duration)
		peer, peerErr := c.peer.callsPerSecond(inFlight, *duration)
		if err := errors.Join(oursErr, peerErr); err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		all.OurRates, all.PeerRates = append(all.OurRates, ours), append(all.PeerRates, peer)
		all.Ratios = append(all.Ratios, ours/peer)
	}
	ratio := median(all.Ratios)
	r.Ratios[c.name], r.Runs[c.name] = ratio, all
	fmt.Printf("%-16s %5.2fx (%.2f to %.2f)  %7.0f calls/s against %.0f of %s\n", c.name,
		ratio, slices.Min(all.Ratios), slices.Max(all.Ratios), median(all.OurRates), median(all.PeerRates), c.peer.name)
	if ratio < c.target {
		return fmt.Errorf("%s is below its target of %gx", c.name, c.target)
	}
	return nil
}

// grow records how memory grows in one of a contender's modes.
func grow(into map[string]growth, c contender, mode string, target float64) error {
	name := c.name + "_" + mode
	g, err := c.growth(mode)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	into[c.name] = g
	fmt.Printf("%-16s the server grew by %.1f MiB, the client by %.1f MiB\n", name, g.Server, g.Client)
	if max(g.Server, g.Client) >= target {
		return fmt.Errorf("%s is above its target of %g MiB", name, target)
	}
	return nil
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}
