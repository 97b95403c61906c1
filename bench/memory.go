package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"
)

// settleTime is ample for an unchecked producer to send hundreds of MiB.
const settleTime = 3 * time.Second

// growth is how much each side's resident memory grew, in MiB.
type growth struct {
	Server float64 `json:"server_mib"`
	Client float64 `json:"client_mib"`
}

// growth compares memory at the client's first line with that after its second.
func (c contender) growth(mode string) (g growth, err error) {
	err = c.withPair(mode, nil, func(server, client *process, _ string) error {
		before, err := resident(server, client)
		if err != nil {
			return err
		}
		if _, err := fmt.Fprintln(client.input); err != nil {
			return err
		}
		if _, err := client.line(); err != nil {
			return err
		}
		time.Sleep(settleTime)
		after, err := resident(server, client)
		g = growth{after.Server - before.Server, after.Client - before.Client}
		return err
	})
	return g, err
}

func resident(server, client *process) (growth, error) {
	first, firstErr := server.residentMiB()
	second, secondErr := client.residentMiB()
	return growth{first, second}, errors.Join(firstErr, secondErr)
}

func (p *process) residentMiB() (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmRSS:")
	var kibibytes float64
	_, err = fmt.Sscan(rest, &kibibytes)
	return kibibytes / 1024, err
}
