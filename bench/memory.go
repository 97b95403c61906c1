package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"
)

// stallTime is ample for an unchecked producer to send hundreds of MiB.
const stallTime = 3 * time.Second

// growth is how much each side's resident memory grew, in MiB.
type growth struct {
	Producer float64 `json:"producer_mib"`
	Consumer float64 `json:"consumer_mib"`
}

// stalledGrowth compares an idle connection with one whose subscriber first read
// fast enough to open its window fully, and then stopped.
func (c contender) stalledGrowth() (g growth, err error) {
	err = c.withPair("stall", nil, func(server, client *process, _ string) error {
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
		time.Sleep(stallTime)
		after, err := resident(server, client)
		g = growth{after.Producer - before.Producer, after.Consumer - before.Consumer}
		return err
	})
	return g, err
}

func resident(producer, consumer *process) (growth, error) {
	first, firstErr := producer.residentMiB()
	second, secondErr := consumer.residentMiB()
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
