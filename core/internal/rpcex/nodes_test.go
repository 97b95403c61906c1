package rpcex_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

func TestTwoNodes(t *testing.T) {
	t.Parallel()
	for _, url := range []string{loopback, "rpcex+wss://127.0.0.1:0/rpc?compression=disabled&keys=atoms&terms=tagged"} {
		server, client := newService(t, core.Config{Identities: identities}), newService(t, core.Config{})
		url = server.listen(t, url, core.ListenOptions{RequireIdentity: true})
		_, err := client.Connect(t.Context(), url)
		failsWith(t, err, core.CodeForbidden, "authentication failed")
		dialed := client.connect(t, url, core.WithToken("secret"))
		call(t, dialed, "test/admin", "null").is(t, `"ada"`)

		for peer, far := range map[*core.Peer]*service{dialed: server, receive(t, server.peers): client} {
			for _, value := range []string{`{"a":[1,2.5,null,123456789012345678901234567890]}`, strconv.Quote(strings.Repeat("x", 600_000))} {
				call(t, peer, "test/echo", value).is(t, value)
			}
			equal(t, string(failsWith(t, call(t, peer, "test/fail", `{"path":"p"}`).err, "NO_FILE", "no such file").Details), `{"path":"p"}`)
			equal(t, string(failsWith(t, subscribe(t, peer, "test/failStream", `{"path":"p"}`).err, "NO_FILE", "no such file").Details), `{"path":"p"}`)
			failsWith(t, call(t, peer, "test/absent", "null").err, core.CodeNotFound, "test/absent")
			subscribe(t, peer, "test/each", `["1","2"]`).is(t, "1 2")
			call(t, peer, "test/each", `["1","2"]`).is(t, "1")
			publication, err := core.Publish[raw](t.Context(), peer, "test/echo", nil)
			if err == nil {
				_, err = publication.Finish()
			}
			failsWith(t, err, core.CodeInvalidInput, "stream of items")

			const notification = `{"route":"jobs","event":"done","data":1,"id":[2],"meta":{"k":3}}`
			check(t, peer.Cast(t.Context(), "rpcex/notify", raw(notification)))
			equal(t, receive(t, far.notes), notification)
		}
	}
}

// Each must learn the other's routes while it is being asked for its own.
func TestBothNodesCallFirst(t *testing.T) {
	t.Parallel()
	server, client := newService(t, core.Config{}), newService(t, core.Config{})
	url := server.listen(t, loopback)
	for range 10 {
		var calls []<-chan outcome
		peers := []*core.Peer{client.connect(t, url), receive(t, server.peers)}
		for i := range 40 {
			calls = append(calls, background(func() outcome {
				return call(t, peers[i%2], "test/echo", fmt.Sprint(i), core.WithTimeout(1900*time.Millisecond))
			}))
		}
		for i, done := range calls {
			receive(t, done).is(t, fmt.Sprint(i))
		}
	}
}

func TestRedialingAuthenticatesAgain(t *testing.T) {
	t.Parallel()
	server, client := newService(t, core.Config{Identities: identities}), newService(t, core.Config{})
	peer := client.connect(t, server.listen(t, loopback), core.WithToken("secret"))
	call(t, peer, "test/admin", "null").is(t, `"ada"`)
	receive(t, server.peers).Close()
	equal(t, receive(t, client.lost).Retryable, true)
	call(t, peer, "test/admin", "null").is(t, `"ada"`)
}

func TestCastOutlivesClose(t *testing.T) {
	t.Parallel()
	server := newService(t, core.Config{})
	peer := newService(t, core.Config{}).connect(t, server.listen(t, loopback))
	check(t, peer.Cast(t.Context(), "test/note", 1))
	peer.Close()
	equal(t, receive(t, server.notes), "1")
}
