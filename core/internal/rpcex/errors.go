package rpcex

import (
	"bytes"
	"errors"
	"strconv"
	"strings"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
)

// invalidFrame is the code of a frame that lacks what it needs, on its way through the engine.
const invalidFrame fault.Code = "invalid_frame"

// reasons has the atoms for each code: the specification's, and the library's if it has one.
// The library has its own only once it loads the module that names them, unless every Erlang VM does.
var reasons = map[fault.Code]struct {
	specified, library string
	inEveryVM          bool
}{
	fault.NotFound:     {"bad_route", "unknown_route", false},
	fault.Timeout:      {"timeout", "timeout", true},
	fault.Forbidden:    {"unauthorized", "unauthorized", false},
	fault.Internal:     {"internal", "internal_error", true},
	fault.OverCapacity: {"over_capacity", "", false},
	invalidFrame:       {"invalid_frame", "invalid_frame", false},
}

// appendReason makes no atom unasked that the peer may lack, which would cost it the frame.
func (c *Conn) appendReason(dst []byte, code fault.Code) []byte {
	switch reason, known := reasons[code]; {
	case !known:
		return etf.AppendBinary(dst, string(code))
	case !c.library:
		return etf.AppendAtom(dst, reason.specified)
	case reason.library == "":
		return etf.AppendBinary(dst, reason.specified)
	case reason.inEveryVM || c.atomReasons:
		return etf.AppendAtom(dst, reason.library)
	default:
		return etf.AppendBinary(dst, reason.library)
	}
}

func (c *Conn) appendFailure(dst []byte, id string, failure *fault.Error) []byte {
	kind, reasonKey, detailKey := "error", "reason", "detail"
	details := failure.Details
	if answerKindOf(id) == streamAnswer {
		kind, reasonKey, detailKey = "stream_error", "code", "error"
		if c.isLibrary() && !bytes.HasPrefix(details, []byte(`"`)) { // It interpolates this field into a string.
			details = nil
		}
	}
	dst = key(c.appendReason(key(answer(dst, kind, id, 3), reasonKey), failure.Code), detailKey)
	detailed, err := dst, errors.ErrUnsupported
	if len(details) > 0 {
		detailed, err = c.payloads.AppendTerm(dst, details)
	}
	if err != nil {
		detailed = etf.AppendBinary(dst, failure.Message)
	}
	dst = etf.AppendBinary(etf.AppendBinary(etf.AppendMap(key(detailed, "meta"), 2), "message"), failure.Message)
	dst = etf.AppendAtom(etf.AppendBinary(dst, "retryable"), strconv.FormatBool(failure.Retryable))
	if err := c.checkSize(dst); err != nil { // This one is below any limit.
		return c.appendFailure(nil, id, badOutput("the error", err))
	}
	return dst
}

func (c *Conn) readFailure(reason, detail, meta etf.Term) *fault.Error {
	failure := &fault.Error{Code: fault.Internal, Message: "the peer gave an error", Remote: true}
	if name := strings.ToValidUTF8(string(reason.Text()), "?"); name != "" && !reason.IsNil() {
		failure.Code, failure.Message = codeOf(name), name
	} else if detail.IsNil() { // A handler can give any term as its reason.
		detail = reason
	}
	message := meta.Field("message").Text()
	if message == nil && !detail.IsNil() {
		message = detail.Text()
	}
	if message != nil {
		failure.Message = strings.ToValidUTF8(string(message), "?")
	}
	failure.Retryable = failure.Code == fault.Timeout || failure.Code == fault.OverCapacity
	if stated := meta.Field("retryable"); stated != nil {
		failure.Retryable = string(stated.Text()) == "true"
	}
	if !detail.IsNil() && (message == nil || !bytes.Equal(detail.Text(), message)) {
		lenient := c.payloads
		lenient.Lenient = true
		if details, err := lenient.AppendJSON(nil, detail); err == nil {
			failure.Details = details
		}
	}
	return failure
}

func codeOf(name string) fault.Code {
	for code, reason := range reasons {
		switch {
		case name != reason.specified && name != reason.library:
		case code == invalidFrame:
			return fault.InvalidInput
		default:
			return code
		}
	}
	return fault.Code(name)
}

// badOutput is the error for what a handler gave, which is no fault of its caller's.
func badOutput(what string, cause error) *fault.Error {
	failure := untranslatable(what, cause)
	if failure.Code == fault.InvalidInput {
		failure.Code = fault.Internal
	}
	return failure
}

// untranslatable is the error for a value that the other form cannot hold.
func untranslatable(what string, cause error) *fault.Error {
	code := fault.InvalidInput
	if errors.Is(cause, etf.ErrTooLarge) {
		code = fault.TooLarge
	}
	return fault.New(code, "%s cannot be translated: %w", what, cause)
}
