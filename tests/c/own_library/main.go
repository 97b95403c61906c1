// Command own_library is a libalknet built from another main package than the
// stock one. Opening a node that includes "child" starts a process from Go, and
// fails if that has a signal blocked.
package main

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"

	"github.com/alknet-go/alknet/capi/abi"
	"github.com/alknet-go/alknet/core"
)

func checkChild() error {
	status, err := exec.Command("grep", "SigBlk", "/proc/self/status").Output()
	if err == nil && !strings.Contains(string(status), "0000000000000000") {
		return fmt.Errorf("the child has %s", status)
	}
	return err
}

func init() {
	abi.Include("child", func(*core.Node) error {
		onGoThread := make(chan error)
		go func() { onGoThread <- checkChild() }()
		return errors.Join(checkChild(), <-onGoThread)
	})
}

func main() {}
