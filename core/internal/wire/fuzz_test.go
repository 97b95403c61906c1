package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf8"
)

const fuzzDepth = 16

func depthOf(value any) (depth int) {
	switch value := value.(type) {
	case []any:
		for _, part := range value {
			depth = max(depth, depthOf(part))
		}
	case map[string]any:
		for _, part := range value {
			depth = max(depth, depthOf(part))
		}
	default:
		return 0
	}
	return depth + 1
}

// FuzzEnvelope holds the decoder to encoding/json. It differs in three stated
// ways: it refuses bad UTF-8, it refuses deep nesting, and keys match only in
// their own letter case, as they do here in a map.
func FuzzEnvelope(f *testing.F) {
	for _, seed := range []string{
		`{"type":"call.requested","id":"a","payload":{"operationId":"/a/b","timeout_ms":5,"once":true,"auth_token":"t","input":{"a":[1e400]}}}`,
		`{"type":"call.responded","id":"a","payload":{"output":"\ud800"}}`,
		`{"type":"call.published","id":"a","payload":{"input":1},"payload":{"input":2}}`,
		`{"ID":"a","id":"\u0062","type":"call.error","payload":{"code":"X","details":[]}}`,
		`{"id":"a","type":"call.credit","payload":{"credit":-1e99}}`, `{"id":"` + "\xff" + `"}`, strings.Repeat("[", 40), ``,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var m, general Message
		d := Decoder{MaxDepth: fuzzDepth}
		err, generalErr := d.Decode(&m, body, false), d.decodeAny(&general, body)
		if (err == nil) != (generalErr == nil) || err == nil && !reflect.DeepEqual(m, general) {
			t.Fatalf("the short cut gave %+v, %v; the general path %+v, %v", m, err, general, generalErr)
		}

		var tree any
		reference := json.NewDecoder(bytes.NewReader(body))
		reference.UseNumber()
		isJSON := json.Valid(body) && utf8.Valid(body) && reference.Decode(&tree) == nil
		// A repeated key can hide the deepest part from the tree, but not from the count of brackets.
		shallow := bytes.Count(body, []byte("["))+bytes.Count(body, []byte("{")) <= fuzzDepth-envelopeDepth
		if valid := CheckValue(body, fuzzDepth) == nil; len(body) > 0 && (valid && (!isJSON || depthOf(tree) > fuzzDepth) || !valid && isJSON && shallow) {
			t.Fatalf("CheckValue says %v, and encoding/json %v", valid, isJSON)
		}
		if isUsualValue(body, fuzzDepth-envelopeDepth) && checkAnyValue(body, fuzzDepth) != nil {
			t.Fatal("the short cut accepts a value that the full check refuses")
		}
		if err != nil {
			return
		}
		var envelope, payload map[string]json.RawMessage
		var id, kind string
		if !isJSON || errors.Join(json.Unmarshal(body, &envelope), json.Unmarshal(envelope["id"], &id), json.Unmarshal(envelope["type"], &kind)) != nil {
			t.Fatal("accepted what encoding/json does not")
		}
		_ = json.Unmarshal(envelope["payload"], &payload)
		value := payload[map[Kind]string{Requested: "input", Published: "input", Responded: "output"}[m.Kind]]
		if m.ID != id || m.Kind != kindOf(kind) || m.Value != nil && !bytes.Equal(m.Value, orNull(value)) {
			t.Fatalf("got %+v, and encoding/json %q, %q, %s", m, kind, id, value)
		}
	})
}

type untimed struct{ io.Reader }

func (untimed) SetReadDeadline(time.Time) error { return nil }

type ledger struct{ held int }

func (l *ledger) Reserve(n int) bool {
	l.held += n
	return true
}

func (l *ledger) Release(n int) { l.held -= n }

func readAll(t *testing.T, source io.Reader, arrived int) (bodies []string, end string) {
	t.Helper()
	var budget ledger
	r := Reader{Source: untimed{source}, Budget: &budget, MaxFrame: 1 << 20}
	for {
		body, _, err := r.Next()
		if budget.held > 16*arrived {
			t.Fatalf("holds %d bytes after %d arrived", budget.held, arrived)
		}
		if err != nil {
			if r.Close(); budget.held != 0 {
				t.Fatalf("holds %d bytes after Close", budget.held)
			}
			return bodies, err.Error()
		}
		bodies = append(bodies, string(body))
	}
}

// FuzzReader requires the same frames however the bytes are split, in memory that follows them.
func FuzzReader(f *testing.F) {
	frame := new(Encoder).Encode(&Message{Kind: Responded, ID: "a", Value: []byte("1")})
	f.Add(frame.AppendTo(frame.AppendPieces(frame.AppendTo(nil))))
	f.Add([]byte("\x80\x00\x00\x02\x00\x00\x00\x00\x00\x01x\x80\x00\x00\x03\x00\x01y"))
	f.Add([]byte("\x00\x10\x00\x00{"))
	f.Add([]byte("\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		whole, wholeEnd := readAll(t, bytes.NewReader(data), len(data))
		split, splitEnd := readAll(t, iotest.OneByteReader(bytes.NewReader(data)), len(data))
		if !reflect.DeepEqual(whole, split) || wholeEnd != splitEnd {
			t.Fatalf("%q, %s; but byte by byte %q, %s", whole, wholeEnd, split, splitEnd)
		}
	})
}

func TestSmallFramesPassBetweenThePiecesOfALargeOne(t *testing.T) {
	for _, size := range []int{pieceBody - 70, pieceBody - 59, pieceBody, 3 * pieceBody} {
		large, small := Message{Kind: Responded, ID: "a", Value: bytes.Repeat([]byte("1"), size)}, Message{Kind: Aborted, ID: "b"}
		frame := new(Encoder).Encode(&large)
		cut := frame.AppendPieces(nil)
		if len(cut) != frame.PiecesLen() {
			t.Fatalf("%d bytes, and PiecesLen says %d", len(cut), frame.PiecesLen())
		}
		var data []byte
		var want []string
		for rest := cut; len(rest) > 0; rest = rest[min(len(rest), PieceSize):] {
			data = append(new(Encoder).Encode(&small).AppendTo(data), rest[:min(len(rest), PieceSize)]...)
			want = append(want, string(bodyOf(&small)))
		}
		if got, end := readAll(t, bytes.NewReader(data), len(data)); !reflect.DeepEqual(got, append(want, string(bodyOf(&large)))) || end != "EOF" {
			t.Fatalf("size %d: %d frames, and then %s", size, len(got), end)
		}
	}
}

func TestTheShortCutJudgesEveryByteAtEveryPlace(t *testing.T) {
	judge := func(text []byte) {
		t.Helper()
		usual, valid := isUsualValue(text, DefaultMaxDepth), checkAnyValue(text, DefaultMaxDepth) == nil
		if usual != valid && (usual || !bytes.ContainsAny(text, " \t\r\n")) {
			t.Fatalf("the short cut says %v, and the full check %v, of %.200q", usual, valid, text)
		}
	}
	spoil := func(text string, places ...int) {
		for _, i := range places {
			for c := range 256 {
				changed := []byte(text)
				changed[i] = byte(c)
				judge(changed)
			}
			judge([]byte(text[:i+1]))
		}
	}
	const mixed = `{"a":[-0.5e+3,10,true,false,null,{},[]],"plain for some words":"é\n\u00e9😀\\"}`
	for i := range len(mixed) {
		spoil(mixed, i)
	}
	spoil(`"`+strings.Repeat("x", 4400)+`"`, 255, 256, 257, 258, 264, 273, 288, 2304, 2305, 4352, 4353, 4400, 4401)
}
