package rpcex

import (
	"encoding/base64"
	"slices"

	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
)

// The engine's ID for a peer's request holds all that the answer needs: a letter
// for the kind of answer, and then ":" and the msg_id if that is plain text, or
// "#" and its term in base64. The engine's own IDs have no such letter.
type answerKind byte

const (
	replyAnswer  answerKind = 'r'
	streamAnswer answerKind = 's'

	// The scopes of discovery.
	allRoutes    answerKind = 'a'
	callRoutes   answerKind = 'c'
	castRoutes   answerKind = 'k'
	streamRoutes answerKind = 't'
)

const maxID = 256

func requestID(kind answerKind, msgID etf.Term) string {
	text := msgID.Text()
	if text != nil && !msgID.IsAtom() && !slices.ContainsFunc(text, func(c byte) bool { return c < ' ' || c > '~' }) {
		return string([]byte{byte(kind), ':'}) + string(text)
	}
	return string(base64.RawURLEncoding.AppendEncode([]byte{byte(kind), '#'}, msgID))
}

// answerKindOf returns zero for the ID of a call of ours.
func answerKindOf(id string) answerKind {
	if len(id) < 2 || id[1] != ':' && id[1] != '#' {
		return 0
	}
	return answerKind(id[0])
}

// answer begins a frame that answers a request, with that many fields after its msg_id.
func answer(dst []byte, kind, id string, fields int) []byte {
	dst = key(envelope(dst, kind, fields+1), "msg_id")
	if id[1] == ':' {
		return etf.AppendBinary(dst, id[2:])
	}
	dst, _ = base64.RawURLEncoding.AppendDecode(dst, []byte(id[2:])) // requestID wrote it.
	return dst
}
