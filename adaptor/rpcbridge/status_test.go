package rpcbridge_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/alknet-go/alknet/core"
)

func TestEveryStatusSurvives(t *testing.T) {
	each(t, allMethods, func(m method) {
		for code := codes.Canceled; code <= codes.Unauthenticated; code++ {
			for _, err := range []error{status.Error(code, "why"), connect.NewError(connect.Code(code), errors.New("why"))} {
				m.serve(returning(fmt.Errorf("secret: %w", err)))
				_, err := m.call(`{}`)
				got, _ := errors.AsType[*core.Error](err)
				var named codes.Code
				must(m.T, named.UnmarshalJSON([]byte(strconv.Quote(strings.TrimPrefix(string(got.Code), "GRPC_")))))
				equal(m.T, named, code)
				equal(m.T, got.Message, "why")
				equal(m.T, got.Retryable, code == codes.Unavailable || code == codes.DeadlineExceeded)
				equal(m.T, string(got.Details), fmt.Sprintf(`{"code":%d,"details":[]}`, code))
			}
		}
	})
}

func TestStatusDetailsSurvive(t *testing.T) {
	known, err := anypb.New(&response{Text: "a"})
	must(t, err)
	details := []*anypb.Any{known, {TypeUrl: "type.googleapis.com/un.Linked", Value: []byte{1}}}
	fromGrpc := status.New(codes.NotFound, "why").Proto()
	fromGrpc.Details = details
	fromConnect := connect.NewError(connect.CodeNotFound, errors.New("why"))
	for _, each := range details {
		detail, err := connect.NewErrorDetail(each)
		must(t, err)
		fromConnect.AddDetail(detail)
	}
	each(t, []string{"Unary"}, func(m method) {
		for _, err := range []error{status.ErrorProto(fromGrpc), fromConnect} {
			m.serve(returning(err))
			equal(m.T, string(m.fails(`{}`, "GRPC_NOT_FOUND").Details), `{"code":5,"details":[`+
				`{"@type":"type.googleapis.com/alknet.adaptor.test.Response","text":"a"},`+
				`{"@bytes":"AQ==","@type":"type.googleapis.com/un.Linked"}]}`)
		}
	})
}

func TestOtherTypedErrors(t *testing.T) {
	each(t, []string{"Unary", "Chat"}, func(m method) {
		for _, test := range []struct {
			err     error
			code    core.Code
			message string
		}{
			{connect.NewError(connect.CodeAborted, status.Error(codes.NotFound, "a")), "GRPC_ABORTED", "rpc error: code = NotFound desc = a"},
			{status.Error(99, "a\xff"), "GRPC_UNKNOWN", "a\uFFFD"},
			{fmt.Errorf("secret: %w", context.DeadlineExceeded), "GRPC_DEADLINE_EXCEEDED", "context deadline exceeded"},
			{&core.Error{Code: "OWN", Message: "a"}, "OWN", "a"},
		} {
			m.serve(returning(test.err))
			equal(m.T, m.fails(`{}`, test.code).Message, test.message)
		}
	})
}

func TestPanicsAndUntypedErrorsAreOnlyLogged(t *testing.T) {
	each(t, allMethods, func(m method) {
		for _, b := range []behaviour{
			returning(errors.New("secret")),
			func(context.Context, stream) error { panic("secret") },
			func(context.Context, stream) error { panic(status.Error(codes.NotFound, "secret")) },
		} {
			m.serve(b)
			got := m.fails(`{}`, core.CodeInternal)
			equal(m.T, got.Message+string(got.Details), "internal error")
			contains(m.T, <-m.log, "secret")
		}
	})
}

// The errors of such calls wrap a context's, which must not make statuses of them.
func TestErrorOfAnAlknetCallIsPassedOn(t *testing.T) {
	each(t, []string{"Unary", "Chat"}, func(m method) {
		cancelled, cancel := context.WithCancel(m.Context())
		cancel()
		expired, cancel := context.WithTimeout(m.Context(), 0)
		defer cancel()
		for ctx, code := range map[context.Context]core.Code{cancelled: core.CodeAborted, expired: core.CodeTimeout} {
			_, err := core.Call[raw](ctx, m.node.Local(), "services/list", nil)
			equal(m.T, core.CodeOf(err), code)
			m.serve(returning(err))
			m.fails(`{}`, code)
		}
	})
}
