package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	// insideVariable is set for the process that runInNamespace starts.
	insideVariable = "ALKNET_SOAK_IN_NAMESPACE"

	gapInterval             = 7 * time.Second
	shortestGap, longestGap = 200 * time.Millisecond, time.Second
)

// runInNamespace runs this command again in a new network namespace, and returns its status.
func runInNamespace() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	cmd := exec.CommandContext(ctx, "/proc/self/exe", os.Args[1:]...) //nolint:gosec // It is this program.
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), insideVariable+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Getuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	if err := cmd.Run(); cmd.ProcessState == nil {
		fmt.Fprintln(os.Stderr, "soak: needs root or user namespaces for a network of its own:", err)
		return 2
	}
	return cmd.ProcessState.ExitCode()
}

// raiseLoopback refuses a network that is in use, whose routes are not ours to break.
func raiseLoopback() error {
	interfaces, err := net.Interfaces()
	if err != nil {
		return err
	}
	if slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }) {
		return errors.New("not in a new network namespace; unset " + insideVariable)
	}
	return ip("link set lo up")
}

func ip(arguments string) error {
	if output, err := exec.Command("ip", strings.Fields(arguments)...).CombinedOutput(); err != nil { //nolint:gosec // They are constants.
		return fmt.Errorf("ip %s: %w: %s", arguments, err, output)
	}
	return nil
}

// dropRouteInTurn takes away the route between all the processes now and then.
// A gap excuses no failure.
func (f *fleet) dropRouteInTurn(over <-chan struct{}, done *tally) error {
	for goesOnAfter(over, gapInterval) {
		if err := f.dropRoute(shortestGap + random(longestGap-shortestGap)); err != nil {
			return err
		}
		done.gaps.Add(1)
	}
	return nil
}

func (f *fleet) dropRoute(length time.Duration) error {
	f.routed.Lock()
	defer f.routed.Unlock()
	if err := ip("route replace unreachable 127.0.0.1 table local"); err != nil {
		return err
	}
	if probe, err := net.Dial("udp", "127.0.0.1:9"); err == nil { // It only looks up the route.
		return errors.Join(errors.New("the route outlived its removal"), probe.Close())
	}
	time.Sleep(length)
	return ip("route replace local 127.0.0.1 dev lo table local")
}
