package rpcbridge

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/alknet-go/alknet/adaptor/rpcruntime"
	"github.com/alknet-go/alknet/core"
)

// statusCodes have a prefix because alknet's own codes promise other things: its
// NOT_FOUND is about the operation, and its UNAVAILABLE says that nothing ran.
var statusCodes = [...]struct {
	code       core.Code
	httpStatus int
}{
	codes.Canceled:           {"GRPC_CANCELLED", 499},
	codes.Unknown:            {"GRPC_UNKNOWN", http.StatusInternalServerError},
	codes.InvalidArgument:    {"GRPC_INVALID_ARGUMENT", http.StatusBadRequest},
	codes.DeadlineExceeded:   {"GRPC_DEADLINE_EXCEEDED", http.StatusGatewayTimeout},
	codes.NotFound:           {"GRPC_NOT_FOUND", http.StatusNotFound},
	codes.AlreadyExists:      {"GRPC_ALREADY_EXISTS", http.StatusConflict},
	codes.PermissionDenied:   {"GRPC_PERMISSION_DENIED", http.StatusForbidden},
	codes.ResourceExhausted:  {"GRPC_RESOURCE_EXHAUSTED", http.StatusTooManyRequests},
	codes.FailedPrecondition: {"GRPC_FAILED_PRECONDITION", http.StatusBadRequest},
	codes.Aborted:            {"GRPC_ABORTED", http.StatusConflict},
	codes.OutOfRange:         {"GRPC_OUT_OF_RANGE", http.StatusBadRequest},
	codes.Unimplemented:      {"GRPC_UNIMPLEMENTED", http.StatusNotImplemented},
	codes.Internal:           {"GRPC_INTERNAL", http.StatusInternalServerError},
	codes.Unavailable:        {"GRPC_UNAVAILABLE", http.StatusServiceUnavailable},
	codes.DataLoss:           {"GRPC_DATA_LOSS", http.StatusInternalServerError},
	codes.Unauthenticated:    {"GRPC_UNAUTHENTICATED", http.StatusUnauthorized},
}

const detailsSchema = `{"type":"object","required":["code","details"],"properties":{` +
	`"code":{"type":"integer"},"details":{"type":"array","items":{"type":"object"}}}}`

func errorSpecs() []core.ErrorSpec {
	var specs []core.ErrorSpec
	for code := codes.Canceled; code <= codes.Unauthenticated; code++ {
		specs = append(specs, core.ErrorSpec{
			Code:        string(statusCodes[code].code),
			Description: "The handler's status was " + code.String() + ".",
			Schema:      json.RawMessage(detailsSchema),
			HTTPStatus:  new(statusCodes[code].httpStatus),
		})
	}
	return specs
}

type grpcError interface {
	error
	GRPCStatus() *status.Status
}

// toTypedError makes a *core.Error of the outermost status in err, without the
// text of what wraps it. It leaves any other error to core, which logs it and
// tells the caller nothing.
func toTypedError(err error) error {
	if errors.Is(err, rpcruntime.ErrPanic) { // From an adaptor that the handler called.
		return err
	}
	fromConnect, _ := errors.AsType[*connect.Error](err)
	if fromGrpc, ok := errors.AsType[grpcError](err); ok && (fromConnect == nil || errors.Is(fromGrpc, fromConnect)) {
		if own, ok := errors.AsType[*core.Error](fromGrpc); ok { // rpcruntime saw only the context's error in it.
			return own
		}
		if s := fromGrpc.GRPCStatus(); s != nil {
			return statusError(s.Code(), s.Message(), s.Proto().GetDetails())
		}
	}
	if fromConnect == nil {
		return err
	}
	var details []*anypb.Any
	for _, detail := range fromConnect.Details() {
		details = append(details, &anypb.Any{TypeUrl: "type.googleapis.com/" + detail.Type(), Value: detail.Bytes()})
	}
	return statusError(codes.Code(fromConnect.Code()), fromConnect.Message(), details)
}

func statusError(code codes.Code, message string, details []*anypb.Any) error {
	named := code
	if code == codes.OK || code > codes.Unauthenticated {
		named = codes.Unknown
	}
	described := make([]any, len(details))
	for i, detail := range details {
		described[i] = describeDetail(detail)
	}
	data, err := json.Marshal(map[string]any{"code": uint32(code), "details": described})
	if err != nil {
		return err
	}
	return &core.Error{
		Code:      statusCodes[named].code,
		Message:   strings.ToValidUTF8(message, "\uFFFD"),
		Retryable: code == codes.Unavailable || code == codes.DeadlineExceeded,
		Details:   data,
	}
}

// describeDetail falls back on the bytes if the detail's type is not linked in.
func describeDetail(detail *anypb.Any) any {
	if data, err := encode(detail); err == nil {
		return data
	}
	return map[string]any{"@type": detail.GetTypeUrl(), "@bytes": detail.GetValue()}
}
