package core_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core"
)

type parcel struct {
	Text string
	Raw  raw
}

func newParcel(i, size int) parcel {
	text := strings.Repeat(fmt.Sprintf("%03d", i), size/3)
	return parcel{text, toJSON(text)}
}

// The memory of frames is used again, so whatever the host keeps must not be part of it.
func TestKeptValuesOutliveTheirFrames(t *testing.T) {
	t.Parallel()
	const count = 12
	for _, size := range []int{30, 30_000} {
		s := newService(t, core.Config{})
		inputs, requests := make(chan any, count), make(chan *core.Request, count)
		check(t, core.Handle(s, core.Operation{Name: "t/typed"}, func(ctx context.Context, input parcel) (parcel, error) {
			inputs <- input
			requests <- core.RequestFrom(ctx)
			return input, nil
		}))
		check(t, core.Handle(s, core.Operation{Name: "t/raw"}, func(_ context.Context, input raw) (raw, error) {
			inputs <- input
			return input, nil
		}))
		check(t, core.Handle(s, core.Operation{Name: "t/asked"}, func(ctx context.Context, input parcel) (parcel, error) {
			inputs <- core.RequestFrom(ctx).Input()
			return input, nil
		}))
		check(t, core.HandleSubscription(s, core.Operation{Name: "t/parcels"}, func(_ context.Context, _ any, emit func(parcel) error) (err error) {
			for i := 0; i < count && err == nil; i++ {
				err = emit(newParcel(i, size))
			}
			return err
		}))
		p := newService(t, core.Config{}).connect(t, s.listen(t))

		var kept [count][]any
		for i := range count {
			sent := newParcel(i, size)
			kept[i] = []any{
				must(core.Call[parcel](t.Context(), p, "t/typed", sent)), receive(t, inputs),
				must(core.Call[raw](t.Context(), p, "t/raw", sent)), receive(t, inputs),
				must(core.Call[parcel](t.Context(), p, "t/asked", sent)), receive(t, inputs),
			}
		}
		typed := must(collect(core.Subscribe[parcel](t.Context(), p, "t/parcels", nil)))
		raws := must(collect(core.Subscribe[raw](t.Context(), p, "t/parcels", nil)))
		for i := range count {
			for _, value := range append(kept[i], typed[i], raws[i]) {
				equal(t, string(toJSON(value)), string(toJSON(newParcel(i, size))))
				if text, ok := value.(raw); ok {
					equal(t, cap(text), len(text)) // Another connection's bytes may lie beyond.
				}
			}
		}
		ended := receive(t, requests)
		eventually(t, "a handler that has returned has no input", func() bool { return ended.Input() == nil })
	}
}
