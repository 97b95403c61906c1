//go:build editions

package calls

import (
	"context"
	"testing"

	"example.com/corpus/modern"
	"example.com/corpus/modern/modernadaptor"
)

func TestEditionWithTheOpaqueAPI(t *testing.T) {
	eachProtocol(t, func(t *testing.T, ctx context.Context) {
		var values []int32
		err := modernadaptor.Modern_Repeat(ctx, modern.Count_builder{Value: new(int32(7))}.Build(),
			func(res *modern.Count) bool { values = append(values, res.GetValue()); return true }, func(error) {})
		check(t, err, values, []int32{7})
	})
}
