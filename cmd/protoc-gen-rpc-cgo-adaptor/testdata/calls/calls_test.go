// Package calls calls the adaptors of ../proto, in a module that the plugin's
// tests assemble. Build tags say what was generated.
package calls

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"example.com/corpus/bare"
	"example.com/corpus/bare/bareadaptor"
	"example.com/corpus/common"
	notes "example.com/corpus/context"
	"example.com/corpus/idle/idleadaptor"
	shop "example.com/corpus/shop/v1"
	"example.com/corpus/shop/v1/shopv1adaptor"
	"github.com/alknet-go/alknet/adaptor/rpcbridge"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
	"github.com/alknet-go/alknet/core"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	inner = common.Outer_Inner
	note  = notes.StickyNote
)

var generated []rpcruntime.Protocol

func registered(errs ...error) {
	if err := errors.Join(errs...); err != nil {
		panic(err)
	}
}

func eachProtocol(t *testing.T, test func(*testing.T, context.Context)) {
	if len(generated) == 0 {
		t.Fatal("no build tag names a framework")
	}
	for _, protocol := range generated {
		t.Run(string(protocol), func(t *testing.T) { test(t, rpcruntime.WithProtocol(t.Context(), protocol)) })
	}
}

func check(t *testing.T, err error, got, want any) {
	t.Helper()
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v and error %v, want %v", got, err, want)
	}
}

func order(count int32) *shop.Order { return &shop.Order{Count: &count} }

func TestOnlyTheChosenFrameworksAreReached(t *testing.T) {
	for _, protocol := range []rpcruntime.Protocol{rpcruntime.ProtocolGrpc, rpcruntime.ProtocolConnectRPC} {
		_, err := shopv1adaptor.OrderService_PlaceOrder(rpcruntime.WithProtocol(t.Context(), protocol), order(1))
		check(t, nil, errors.Is(err, rpcruntime.ErrUnsupportedProtocol), !slices.Contains(generated, protocol))
	}
}

func TestConstantsKeepTheProtoNames(t *testing.T) {
	check(t, nil, shopv1adaptor.OrderService_PlaceOrder_FullMethod, "/corpus.shop.v1.order_service/place_order")
	check(t, nil, shopv1adaptor.Vault_Key_PutFinish__FullMethod, "/corpus.shop.v1.Vault/Key_PutFinish")
	check(t, nil, bareadaptor.Bare_Echo_FullMethod, "/Bare/Echo")
}

func TestOptionalFieldKeepsItsPresence(t *testing.T) {
	eachProtocol(t, func(t *testing.T, ctx context.Context) {
		for _, req := range []*shop.Order{{}, order(0)} {
			res, err := shopv1adaptor.OrderService_PlaceOrder(ctx, req)
			check(t, err, proto.Equal(res, req), true)
		}
	})
}

func TestProto2WithoutAPackage(t *testing.T) {
	eachProtocol(t, func(t *testing.T, ctx context.Context) {
		res, err := bareadaptor.Bare_Echo(ctx, &bare.Ping{Text: new("a")})
		check(t, err, res.GetText(), "a")
	})
}

func TestImportedAndNestedTypes(t *testing.T) {
	eachProtocol(t, func(t *testing.T, ctx context.Context) {
		var texts []string
		done := make(chan error, 1)
		onDone := func(err error) { done <- err }

		err := shopv1adaptor.OrderService_Range(ctx, &emptypb.Empty{}, func(res *inner) bool { texts = append(texts, res.Text); return true }, onDone)
		check(t, errors.Join(err, <-done), texts, []string{"a"})

		handle, err := shopv1adaptor.OrderService_TakeNotesStart(ctx, func(res *note) bool { texts = append(texts, res.Text); return true }, onDone)
		check(t, err, shopv1adaptor.OrderService_TakeNotesSend(handle, &inner{Text: "b"}), nil)
		_ = shopv1adaptor.OrderService_TakeNotesCloseSend(handle) // The handler may have returned.
		err = <-done
		check(t, err, texts, []string{"a", "b"})
	})
}

func TestCollidingNamesReachTheirOwnMethods(t *testing.T) {
	eachProtocol(t, func(t *testing.T, ctx context.Context) {
		handle, err := shopv1adaptor.Vault_Key_PutStart(ctx)
		check(t, err, shopv1adaptor.Vault_Key_PutSend(handle, order(1)), nil)
		res, err := shopv1adaptor.Vault_Key_PutFinish(handle)
		check(t, err, res.GetCount(), int32(1))

		res, err = shopv1adaptor.Vault_Key_PutFinish_(ctx, &shop.Order{})
		check(t, err, res.GetCount(), int32(2))
		res, err = shopv1adaptor.Vault_Key_PutSend_(ctx, &shop.Order{})
		check(t, err, res.GetCount(), int32(3))
	})
}

func TestServicesBecomeOperations(t *testing.T) {
	for _, protocol := range generated {
		node, err := core.NewNode(core.Config{})
		check(t, err, errors.Join(
			idleadaptor.RegisterIdleOperations(node, protocol, rpcbridge.Public),
			bareadaptor.RegisterBareOperations(node, protocol, rpcbridge.Public),
			shopv1adaptor.RegisterOrderServiceOperations(node, protocol, rpcbridge.Public),
		), nil)
		defer node.Close()

		order, err := core.Call[map[string]int](t.Context(), node.Local(), "corpus.shop.v1.order_service/place_order", map[string]int{"count": 0})
		check(t, err, order, map[string]int{"count": 0})
		_, err = core.Call[any](t.Context(), node.Local(), "Bare/Echo", nil)
		check(t, nil, core.CodeOf(err), core.CodeInvalidInput) // Its field is required.
	}
}
