package main

import (
	"errors"
	"fmt"
	"strconv"
	"time"
)

// settleTime is ample for an unchecked producer to send hundreds of MiB.
const settleTime = 3 * time.Second

// sides is an amount in each process.
type sides struct {
	Server float64 `json:"server"`
	Client float64 `json:"client"`
}

func (p pair) mebibytes(field string) (sides, error) {
	server, serverErr := p.server.mebibytes(field)
	client, clientErr := p.client.mebibytes(field)
	return sides{server, client}, errors.Join(serverErr, clientErr)
}

// A footprint is an amount of memory that must stay within a limit on each side.
type footprint struct {
	Name    string  `json:"name"`
	About   string  `json:"about"`
	Limit   float64 `json:"limit"`
	Found   sides   `json:"found"`
	measure func() (sides, error)
}

// resident reads the memory at the client's first line, and after its second.
func (c contender) resident(mode ...string) (before, after sides, err error) {
	err = c.withPair(mode, func(p pair) error {
		if before, err = p.mebibytes("VmRSS"); err != nil {
			return err
		}
		if _, err := fmt.Fprintln(p.client.input); err != nil {
			return err
		}
		if _, err := p.client.line(); err != nil {
			return err
		}
		time.Sleep(settleTime)
		after, err = p.mebibytes("VmRSS")
		return err
	})
	return before, after, err
}

func (c contender) growth(mode ...string) func() (sides, error) {
	return func() (sides, error) {
		before, after, err := c.resident(mode...)
		return sides{after.Server - before.Server, after.Client - before.Client}, err
	}
}

func (c contender) withSubscriptions(count int) func() (sides, error) {
	return func() (sides, error) {
		_, after, err := c.resident("subscriptions", strconv.Itoa(count))
		return after, err
	}
}

func (c contender) kibibytesPerConnection() (sides, error) {
	const count = 1000
	all, err := c.growth("connections", strconv.Itoa(count))()
	return sides{all.Server * 1024 / count, all.Client * 1024 / count}, err
}

func (c contender) allocations() (s sides, err error) {
	err = c.withPair([]string{"allocations"}, func(p pair) error {
		_, err := fmt.Sscan(p.firstLine, &s.Server, &s.Client)
		return err
	})
	return s, err
}
