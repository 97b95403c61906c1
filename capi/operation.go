package main

// #include "bridge.h"
import "C"

import (
	"cmp"
	"encoding/json"

	"github.com/alknet-go/alknet/core"
)

// An operation is a registered responder, and the source of its close event.
type operation struct {
	mailbox
	node      *node
	responder sink
}

type operationSpec struct {
	Type         core.OperationType `json:"op_type"`
	InputSchema  json.RawMessage    `json:"input_schema"`
	OutputSchema json.RawMessage    `json:"output_schema"`
	Errors       []core.ErrorSpec   `json:"error_schemas"`
}

//export goRegister
func goRegister(h handle, nameText, specText C.alknet_bytes, responder *C.bridge_sink, errOut **C.alknet_error) C.alknet_status {
	return guard(errOut, func() error {
		n, err := lookupNode(h)
		if err != nil {
			return err
		}
		var spec operationSpec
		name, err := required(nameText, "name")
		if err = cmp.Or(err, readOptions(specText, "spec", &spec)); err != nil {
			return err
		}
		op := &operation{node: n}
		if err = op.responder.init(n, responder); err != nil {
			return err
		}
		if !op.open(op, &op.responder, &n.parts) {
			return failure(core.CodeUnavailable, "the node or the queue has closed")
		}
		err = n.core.Register(core.Operation{
			Name:         name,
			Type:         spec.Type,
			InputSchema:  spec.InputSchema,
			OutputSchema: spec.OutputSchema,
			Errors:       spec.Errors,
		}, op.accept)
		if err != nil {
			op.leave()
			return err
		}
		op.release()
		return nil
	})
}

func (op *operation) next() (event, bool) { return op.responder.closeEvent() }

func (op *operation) finish() { op.responder.closer.Store(&op.mailbox) }
