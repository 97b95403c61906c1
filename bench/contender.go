package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A contender is one library in one language: a command that takes any of
//
//	serve                                  print the address; serve until the end of input
//	calls ADDRESS IN_FLIGHT MILLISECONDS   warm up for a quarter of that, then print checked calls/s
//	stall ADDRESS                          print "connected"; after a line of input, read 20,000
//	                                       items of an endless stream and print "stalled";
//	                                       read no more, and exit at the end of input
//	soak ADDRESS                           print "warm" after 100,000 calls; after a line of input,
//	                                       print "done" after a million more (Python and Node)
//
// BENCH_IDENTITY names a PEM file with a certificate for localhost and its key.
type contender struct {
	name    string
	command []string
}

// A process is a running contender.
type process struct {
	cmd    *exec.Cmd
	input  io.WriteCloser
	output *bufio.Reader
}

// start runs the contender and returns its first line.
func (c contender) start(ctx context.Context, args ...string) (*process, string, error) {
	cmd := exec.CommandContext(ctx, c.command[0], slices.Concat(c.command[1:], args)...) //nolint:gosec // Our own programs.
	cmd.Stderr = os.Stderr
	input, inputErr := cmd.StdinPipe()
	output, outputErr := cmd.StdoutPipe()
	if err := errors.Join(inputErr, outputErr, cmd.Start()); err != nil {
		return nil, "", fmt.Errorf("%s: %w", c.name, err)
	}
	p := &process{cmd: cmd, input: input, output: bufio.NewReader(output)}
	line, err := p.line()
	if err != nil {
		return nil, "", fmt.Errorf("%s %s: %w", c.name, args[0], errors.Join(err, p.stop()))
	}
	return p, line, nil
}

func (p *process) line() (string, error) {
	line, err := p.output.ReadString('\n')
	return strings.TrimSpace(line), err
}

func (p *process) stop() error {
	_ = p.input.Close()
	return p.cmd.Wait()
}

// withPair runs a fresh server and a client of it, and gives measure the client's first line.
func (c contender) withPair(mode string, args []string, measure func(server, client *process, line string) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	server, address, err := c.start(ctx, "serve")
	if err != nil {
		return err
	}
	client, line, err := c.start(ctx, append([]string{mode, address}, args...)...)
	if err == nil {
		err = errors.Join(measure(server, client, line), client.stop())
	}
	return errors.Join(err, server.stop())
}

func (c contender) callsPerSecond(inFlight int, duration time.Duration) (rate float64, err error) {
	args := []string{strconv.Itoa(inFlight), strconv.FormatInt(duration.Milliseconds(), 10)}
	err = c.withPair("calls", args, func(_, _ *process, line string) (err error) {
		rate, err = strconv.ParseFloat(line, 64)
		return err
	})
	return rate, err
}
