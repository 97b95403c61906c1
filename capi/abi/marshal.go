package abi

// #include "bridge.h"
import "C"

import (
	"errors"
	"math"
	"slices"
	"time"
	"unsafe"

	"github.com/goccy/go-json/jsontext"
	jsonv2 "github.com/goccy/go-json/v2"

	"github.com/alknet-go/alknet/core"
)

// borrow views the host's bytes, which last only until the function returns.
func borrow(bytes C.alknet_bytes, name string) ([]byte, error) {
	switch {
	case bytes.data == nil && bytes.len > 0:
		return nil, misuse(C.ALKNET_INVALID_ARGUMENT, "%s has a length of %d, but its data is NULL", name, bytes.len)
	case bytes.len > math.MaxInt32:
		return nil, failure(core.CodeTooLarge, "%s has a length of %d, which no frame can hold", name, bytes.len)
	}
	return unsafe.Slice((*byte)(unsafe.Pointer(bytes.data)), bytes.len), nil
}

// required copies a C string that must be there.
func required(text C.alknet_bytes, name string) (string, error) {
	if text.data == nil {
		return "", isNull(name)
	}
	data, err := borrow(text, name)
	return string(data), err
}

// readOptions decodes a JSON object that may be absent, and may have no unknown key.
func readOptions(text C.alknet_bytes, name string, options any) error {
	data, err := borrow(text, name)
	if err != nil || len(data) == 0 {
		return err
	}
	return decodeOptions(data, name, options)
}

func decodeOptions(data []byte, name string, options any) error {
	err := jsonv2.Unmarshal(data, options, jsonv2.RejectUnknownMembers(true))
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return failure(core.CodeInvalidInput, "%s is not JSON: %v at byte %d", name, syntax.Err, syntax.ByteOffset)
	}
	switch mismatch, ok := errors.AsType[*jsonv2.SemanticError](err); {
	case !ok:
		return err
	case errors.Is(err, jsonv2.ErrUnknownName):
		return failure(core.CodeInvalidInput, "%s has an unknown key %q", name, mismatch.JSONPointer.LastToken())
	case mismatch.JSONPointer == "":
		return failure(core.CodeInvalidInput, "%s is not a JSON object", name)
	default:
		return failure(core.CodeInvalidInput, "%s: the value of %q has the wrong type or range", name, mismatch.JSONPointer[1:])
	}
}

func milliseconds[T ~uint32 | ~uint64](count T) time.Duration {
	const century = 100 * 365 * 24 * 3600 * 1000
	return time.Duration(min(uint64(count), century)) * time.Millisecond
}

// handOut gives the host a copy of data to free, unless out is NULL.
func handOut(data []byte, out *C.alknet_bytes) error {
	if out != nil && !C.bridge_new_bytes(arena(data).start(), C.size_t(len(data)), out) {
		return &core.Error{Code: core.CodeOverCapacity, Message: "out of memory"}
	}
	return nil
}

// setHandle stores h, unless out is NULL.
func setHandle(out *handle, h handle) {
	if out != nil {
		*out = h
	}
}

func describe(object describer) []byte { return toJSON(object.info()) }

func toJSON(value any) []byte {
	// Only strings, numbers and JSON that the engine has checked go in.
	text, _ := jsonv2.Marshal(value, jsonv2.Deterministic(true), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	return text
}

func orNull(text string) any {
	if text == "" {
		return nil
	}
	return text
}

// An arena holds the bytes of events and errors, which refer to them by offset.
type arena []byte

func (a arena) start() *C.char { return (*C.char)(unsafe.Pointer(unsafe.SliceData(a))) }

func addTo[T ~string | ~[]byte](a *arena, data T) C.bridge_span {
	span := C.bridge_span{offset: C.size_t(len(*a)), len: C.size_t(len(data))}
	*a = append(append(slices.Grow(*a, len(data)+1), data...), 0)
	return span
}

func (a *arena) addError(err error) C.bridge_error {
	if err == nil {
		return C.bridge_error{}
	}
	status, coded := classify(err)
	return C.bridge_error{
		status:    status,
		retryable: C.bool(coded.Retryable),
		remote:    C.bool(coded.Remote),
		code:      addTo(a, coded.Code),
		message:   addTo(a, coded.Message),
		details:   addTo(a, coded.Details),

		connection_lost: C.bool(errors.Is(err, core.ErrConnectionLost)),
	}
}

func (a *arena) addEvent(e *event, userData C.uintptr_t) C.bridge_record {
	return C.bridge_record{
		kind:      e.kind,
		level:     e.level,
		user_data: userData,
		handle:    e.handle,
		peer:      e.peer,
		data:      addTo(a, e.data),
		error:     a.addError(e.err),
	}
}

// reset empties the arena for reuse, but lets go of one that a large message grew.
func (a *arena) reset() {
	if *a = (*a)[:0]; cap(*a) > 2*maxBatchBytes {
		*a = nil
	}
}
