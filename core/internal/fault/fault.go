// Package fault owns the one error type that every layer reports.
// It imports nothing from the project.
package fault

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// A Code names a kind of failure. Operations may add codes of their own.
type Code string

// The protocol's codes. Package core documents each.
const (
	NotFound              Code = "NOT_FOUND"
	Forbidden             Code = "FORBIDDEN"
	InvalidInput          Code = "INVALID_INPUT"
	Internal              Code = "INTERNAL"
	Timeout               Code = "TIMEOUT"
	Aborted               Code = "ABORTED"
	Unavailable           Code = "UNAVAILABLE"
	OverCapacity          Code = "OVER_CAPACITY"
	TooLarge              Code = "TOO_LARGE"
	DirectionNotSupported Code = "DIRECTION_NOT_SUPPORTED"
	IncompatibleDirection Code = "INCOMPATIBLE_DIRECTION"
)

// An Error is a failed call.
type Error struct {
	// Code is what programs switch on. A peer's code is kept as it was sent.
	Code Code
	// Message is for people.
	Message string
	// Retryable says that the same call may succeed later.
	Retryable bool
	// Details is optional JSON whose shape the operation declares.
	Details json.RawMessage
	// Remote is true if the peer sent the error, and false if it arose here.
	Remote bool

	cause    error
	reported bool
	lost     bool
}

// ErrConnectionLost matches the errors of [ConnectionLost].
var ErrConnectionLost = errors.New("connection lost")

// ConnectionLost is the error of whatever was in flight when its connection ended.
func ConnectionLost(cause error, message string) *Error {
	err := Because(cause, Internal, message)
	err.lost = true
	return err
}

// New makes a local error. An error among args, given with %w, is its cause.
func New(code Code, format string, args ...any) *Error {
	err := fmt.Errorf(format, args...)
	return &Error{
		Code:      code,
		Message:   err.Error(),
		Retryable: code == Timeout || code == Unavailable || code == OverCapacity,
		cause:     errors.Unwrap(err),
		reported:  true,
	}
}

// Because is [New] for a cause that the message should not repeat.
func Because(cause error, code Code, message string) *Error {
	err := New(code, "%s", message)
	err.cause = cause
	return err
}

// Error returns the code and the message.
func (e *Error) Error() string { return string(e.Code) + ": " + e.Message }

// Unwrap returns the local cause, if there is one. It is never sent.
func (e *Error) Unwrap() error {
	if e == nil { // A handler can return a nil *Error as an error that is not nil.
		return nil
	}
	return e.cause
}

// Is reports whether target is ErrConnectionLost, and the error is one. It is for [errors.Is].
func (e *Error) Is(target error) bool { return e != nil && e.lost && target == ErrConnectionLost }

// Reported tells an error that a call gave from one that a handler made.
func Reported(e *Error) bool { return e.Remote || e.reported }

// Class is the code if the protocol defines it, and INTERNAL for any other.
func (e *Error) Class() Code {
	switch e.Code {
	case NotFound, Forbidden, InvalidInput, Timeout, Aborted, Unavailable,
		OverCapacity, TooLarge, DirectionNotSupported, IncompatibleDirection:
		return e.Code
	default:
		return Internal
	}
}

// Quote makes text of any length and origin fit for a message.
func Quote(text string) string {
	const longest = 200
	if len(text) > longest {
		return strconv.Quote(text[:longest]) + "..."
	}
	return strconv.Quote(text)
}

// Excerpt is Quote for a value in a log, whose handler adds the quotation marks.
// It still escapes what cannot be printed, since not every handler does.
func Excerpt(text string) string {
	return unquoter.Replace(Quote(text))
}

var unquoter = strings.NewReplacer(`\\`, `\`, `\"`, `"`, `"`, "")
