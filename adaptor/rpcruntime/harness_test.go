package rpcruntime_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"

	"connectrpc.com/connect"
	"go.uber.org/goleak"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/alknet-go/alknet/adaptor/internal/testpb/testpbadaptor"
	"github.com/alknet-go/alknet/adaptor/internal/testpb/testpbconnect"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const echoName = testpbconnect.EchoName

// A style is a way to implement a service, with the generated functions that call it.
type style struct {
	name     string
	protocol rpcruntime.Protocol
	service  string
	register func(string, any) error
	handler  func(behaviour) any
	functions
}

type functions struct {
	unary         func(context.Context, *request) (*response, error)
	uploadStart   func(context.Context) (uint64, error)
	uploadSend    func(uint64, *request) error
	uploadFinish  func(uint64) (*response, error)
	download      func(context.Context, *request, func(*response) bool, func(error)) error
	chatStart     func(context.Context, func(*response) bool, func(error)) (uint64, error)
	chatSend      func(uint64, *request) error
	chatCloseSend func(uint64) error
}

var (
	echoFunctions = functions{
		testpbadaptor.Echo_Unary,
		testpbadaptor.Echo_UploadStart, testpbadaptor.Echo_UploadSend, testpbadaptor.Echo_UploadFinish,
		testpbadaptor.Echo_Download,
		testpbadaptor.Echo_ChatStart, testpbadaptor.Echo_ChatSend, testpbadaptor.Echo_ChatCloseSend,
	}
	simpleFunctions = functions{
		testpbadaptor.Simple_Unary,
		testpbadaptor.Simple_UploadStart, testpbadaptor.Simple_UploadSend, testpbadaptor.Simple_UploadFinish,
		testpbadaptor.Simple_Download,
		testpbadaptor.Simple_ChatStart, testpbadaptor.Simple_ChatSend, testpbadaptor.Simple_ChatCloseSend,
	}

	grpcStyle = style{"grpc", rpcruntime.ProtocolGrpc, echoName, rpcruntime.RegisterGrpcHandler,
		func(b behaviour) any { return grpcEcho{run: b} }, echoFunctions}
	connectStyle = style{"connect", rpcruntime.ProtocolConnectRPC, echoName, rpcruntime.RegisterConnectHandler,
		func(b behaviour) any { return connectEcho{simpleEcho{b}} }, echoFunctions}
	simpleStyle = style{"simple", rpcruntime.ProtocolConnectRPC, testpbconnect.SimpleName, rpcruntime.RegisterConnectHandler,
		func(b behaviour) any { return simpleEcho{b} }, simpleFunctions}

	styles = []style{grpcStyle, connectStyle, simpleStyle}
)

// serve registers b, and returns a context that routes to it. That context never
// ends, so it cannot tidy away a leak.
func (s style) serve(t *testing.T, b behaviour) context.Context {
	t.Helper()
	must(t, s.register(s.service, s.handler(b)))
	return s.route(t)
}

func (s style) route(t *testing.T) context.Context {
	return rpcruntime.WithProtocol(context.WithoutCancel(t.Context()), s.protocol)
}

// isolated runs test on a fake clock, and fails it if it deadlocks or leaves a
// goroutine or a stream behind.
func isolated(t *testing.T, test func(*testing.T)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		rpcruntime.ForgetHandlers()
		test(t)
		synctest.Wait()
		if live, _ := rpcruntime.CountHandles(); live != 0 {
			t.Errorf("%d handles are still alive", live)
		}
	})
}

func eachStyle(t *testing.T, test func(*testing.T, style)) {
	t.Helper()
	for _, s := range styles {
		t.Run(s.name, func(t *testing.T) { isolated(t, func(t *testing.T) { test(t, s) }) })
	}
}

// A shape makes a whole call with one request, and returns the responses' texts.
type shape struct {
	method string
	call   func(context.Context, *testing.T, style, *request) ([]string, error)
}

var (
	streamShapes = []shape{{"Upload", callUpload}, {"Download", callDownload}, {"Chat", callChat}}
	shapes       = append([]shape{{"Unary", callUnary}}, streamShapes...)
)

// A method is one shape in one style.
type method struct {
	style
	fullMethod string
	call       func(context.Context, *request) ([]string, error)
}

func (sh shape) in(t *testing.T, s style) method {
	return method{s, "/" + s.service + "/" + sh.method, func(ctx context.Context, req *request) ([]string, error) {
		return sh.call(ctx, t, s, req)
	}}
}

func eachMethod(t *testing.T, shapes []shape, test func(*testing.T, method)) {
	t.Helper()
	for _, shape := range shapes {
		t.Run(shape.method, func(t *testing.T) {
			eachStyle(t, func(t *testing.T, s style) {
				test(t, shape.in(t, s))
			})
		})
	}
}

func callUnary(ctx context.Context, _ *testing.T, s style, req *request) ([]string, error) {
	return textOf(s.unary(ctx, req))
}

func callUpload(ctx context.Context, t *testing.T, s style, req *request) ([]string, error) {
	handle, err := s.uploadStart(ctx)
	equal(t, handle == 0, err != nil)
	if err != nil {
		return nil, err
	}
	_ = s.uploadSend(handle, req) // Finish has the outcome.
	return textOf(s.uploadFinish(handle))
}

func callDownload(ctx context.Context, t *testing.T, s style, req *request) ([]string, error) {
	r := newReader(t)
	err := s.download(ctx, req, r.onRead, r.onDone)
	equal(t, len(r.done), 1)
	equal(t, <-r.done, err)
	return r.texts, err
}

func callChat(ctx context.Context, t *testing.T, s style, req *request) ([]string, error) {
	r := newReader(t)
	handle, err := s.chatStart(ctx, r.onRead, r.onDone)
	equal(t, handle == 0, err != nil)
	if err != nil {
		equal(t, len(r.done), 1)
		equal(t, <-r.done, err)
		return nil, err
	}
	_, _ = s.chatSend(handle, req), s.chatCloseSend(handle) // onDone has the outcome.
	err = <-r.done
	return r.texts, err
}

func textOf(res *response, err error) ([]string, error) {
	if res == nil {
		return nil, err
	}
	return []string{res.GetText()}, err
}

// A reader records a stream's callbacks, and holds them to their order.
type reader struct {
	t        *testing.T
	texts    []string
	stopAt   int // onRead returns false for this response, counted from 1.
	finished bool
	done     chan error
}

func newReader(t *testing.T) *reader {
	r := &reader{t: t, done: make(chan error, 1)}
	t.Cleanup(func() { equal(t, r.finished, true) })
	return r
}

func (r *reader) onRead(res *response) bool {
	if r.finished {
		r.t.Error("onRead came after onDone")
	}
	r.texts = append(r.texts, res.GetText())
	return len(r.texts) != r.stopAt
}

func (r *reader) onDone(err error) {
	if r.finished {
		r.t.Error("onDone came twice")
		return
	}
	r.finished = true
	r.done <- err
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func hasTexts(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got error %v, want %v", err, want)
	}
}

// hasCode checks that both frameworks read the code.
func hasCode(t *testing.T, err error, want codes.Code) {
	t.Helper()
	if status.Code(err) != want || connect.CodeOf(err) != connect.Code(want) {
		t.Errorf("error %v has codes %v and %v, want %v", err, status.Code(err), connect.CodeOf(err), want)
	}
}
