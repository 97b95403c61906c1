package rpcruntime_test

import (
	"context"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/grpc/codes"

	"github.com/alknet-go/alknet/adaptor/internal/testpb"
	"github.com/alknet-go/alknet/adaptor/internal/testpb/testpbconnect"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

// oneMethod hides all but one method of a whole handler, whichever signature that has.
func oneMethod(name string, whole any) any {
	type (
		ctx   = context.Context
		unary interface {
			Unary(ctx, *connect.Request[request]) (*connect.Response[response], error)
		}
		upload interface {
			Upload(ctx, *connect.ClientStream[request]) (*response, error)
		}
		download interface {
			Download(ctx, *request, *connect.ServerStream[response]) error
		}
		chat interface {
			Chat(ctx, *connect.BidiStream[request, response]) error
		}
	)
	switch name {
	case "Unary":
		return struct{ unary }{whole.(unary)}
	case "Upload":
		return struct{ upload }{whole.(upload)}
	case "Download":
		return struct{ download }{whole.(download)}
	default:
		return struct{ chat }{whole.(chat)}
	}
}

func TestConnectHandlerWithSomeOfTheMethods(t *testing.T) {
	for implemented, s := range map[string]style{"Unary": connectStyle, "Upload": simpleStyle, "Download": simpleStyle, "Chat": connectStyle} {
		t.Run(implemented, func(t *testing.T) {
			isolated(t, func(t *testing.T) {
				must(t, s.register(s.service, oneMethod(implemented, s.handler(echo))))
				for _, shape := range shapes {
					m := shape.in(t, s)
					if shape.method != implemented {
						failsToRoute(m.route(t), t, m, rpcruntime.ErrHandlerType, codes.Unimplemented, "lacks the method")
						continue
					}
					texts, err := m.call(m.route(t), &request{Text: "a"})
					must(t, err)
					hasTexts(t, texts, "a")
				}
			})
		})
	}
}

// The first release's plugin bound the interface that Connect generates, and its output is kept in users' repositories.
func TestBindingToConnectsOwnInterface(t *testing.T) {
	unary := rpcruntime.NewMethod(
		testpb.File_echo_proto.Services().ByName("Echo").Methods().ByName("Unary"),
		rpcruntime.BindConnect[testpbconnect.EchoHandler, testpb.Request, testpb.Response](testpbconnect.EchoHandler.Unary),
	)
	res, err := unary.Unary(connectStyle.serve(t, echo), &request{Text: "a"})
	must(t, err)
	equal(t, res.GetText(), "a")
}
