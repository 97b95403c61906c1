package engine

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestItemsLeaveAsTheyCame(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var (
		q      itemQueue
		want   []result
		unread int
		most   int
	)
	for step := range 20_000 {
		if len(want) == 0 || len(want) < 50 && random.IntN(2) == 0 {
			value := bytes.Repeat([]byte{byte(step)}, []int{1, 100, 5000, 32 << 10, 32<<10 + 1}[random.IntN(5)])
			q.push(result{value, step})
			want, unread = append(want, result{value, step}), unread+itemHeader+len(value)
			most = max(most, unread)
			continue
		}
		got := q.pop(make([]byte, random.IntN(200)))
		if got.size != want[0].size || !bytes.Equal(got.value, want[0].value) {
			t.Fatalf("item %d has %d bytes; want item %d with %d", got.size, len(got.value), want[0].size, len(want[0].value))
		}
		want, unread = want[1:], unread-itemHeader-len(got.value)
		q.rewind(1000)
		if q.empty() != (len(want) == 0) || q.empty() && cap(q.packed) > 1000 || cap(q.packed) > 4*most {
			t.Fatalf("holds %d bytes for %d items, and never had more than %d bytes unread", cap(q.packed), len(want), most)
		}
	}
}
