package abi

// #include "bridge.h"
import "C"

import (
	"cmp"
	"context"

	"github.com/alknet-go/alknet/core"
)

// importArguments are what both ways of importing take.
type importArguments struct {
	peer       *peer
	connection *core.Peer
	options    core.ImportOptions
}

func (a *importArguments) read(h handle, options C.alknet_bytes) error {
	p, object, err := target(h)
	connection, isPeer := object.(*core.Peer)
	if err == nil && !isPeer {
		err = invalidHandle(h, "peer")
	}
	a.peer, a.connection = p, connection
	return cmp.Or(err, readOptions(options, "options", &a.options))
}

// run returns the imported names as JSON.
func (a *importArguments) run(ctx context.Context) ([]byte, error) {
	names, err := a.connection.Import(ctx, a.options)
	if err != nil {
		return nil, err
	}
	return toJSON(names), nil
}

//export goImport
func goImport(h handle, options C.alknet_bytes, out *C.alknet_bytes, errOut **C.alknet_error) C.alknet_status {
	return guard(errOut, func() error {
		var a importArguments
		if err := a.read(h, options); err != nil {
			return err
		}
		names, err := a.run(context.Background())
		if err != nil {
			return err
		}
		return handOut(names, out)
	})
}

//export goImportAsync
func goImportAsync(h handle, options C.alknet_bytes, receiver *C.bridge_sink, out *handle, errOut **C.alknet_error) C.alknet_status {
	return guard(errOut, func() error {
		var a importArguments
		if err := a.read(h, options); err != nil {
			return err
		}
		j := &job{ifShut: errClosedMeanwhile}
		return j.start(a.peer.node, &a.peer.scope, receiver, out, a.run)
	})
}
