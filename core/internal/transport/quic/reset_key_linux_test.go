package quic

import (
	"crypto/rand"
	"crypto/sha256"
	"testing"
)

func TestListenersOnOneAddressHaveTheirOwnResetKeys(t *testing.T) {
	identity := rand.Text()
	listen := func() *resetKey {
		k := newResetKey("0.0.0.0:4433", func(purpose string) [32]byte { return sha256.Sum256([]byte(identity + purpose)) })
		t.Cleanup(k.release)
		return k
	}
	first, second := listen(), listen()
	if first.key == second.key {
		t.Fatal("two that run at once share a key")
	}
	for _, stopped := range []*resetKey{second, first} {
		stopped.release()
		if listen().key != stopped.key {
			t.Fatal("a successor has another key")
		}
	}
}
