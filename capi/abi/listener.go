package abi

// #include "bridge.h"
import "C"

import (
	"cmp"

	"github.com/alknet-go/alknet/core"
	"github.com/alknet-go/alknet/internal/list"
)

type listener struct {
	handle handle
	node   *node
	core   *core.Listener
	inNode list.Link[member]
}

//export goListen
func goListen(h handle, urlText, options C.alknet_bytes, out *handle, urlOut *C.alknet_bytes, errOut **C.alknet_error) C.alknet_status {
	return guard(errOut, func() error {
		n, err := lookupNode(h)
		if err != nil {
			return err
		}
		var chosen core.ListenOptions
		url, err := required(urlText, "url")
		if err = cmp.Or(err, readOptions(options, "options", &chosen)); err != nil {
			return err
		}
		l := &listener{handle: handles.reserve(), node: n}
		if l.core, err = n.core.Listen(url, chosen); err != nil {
			return err
		}
		handles.put(l.handle, l)
		if !n.parts.join(&l.inNode, l) {
			err = invalidHandle(h, "node")
		} else {
			err = handOut([]byte(l.core.URL()), urlOut)
		}
		if err != nil {
			l.shut()
			return err
		}
		setHandle(out, l.handle)
		return nil
	})
}

func (l *listener) info() map[string]any { return map[string]any{"url": l.core.URL()} }

func (l *listener) shut() { _ = l.close(true) }

func (l *listener) close(bool) error {
	if !handles.remove(l.handle) {
		return invalidHandle(l.handle, "listener")
	}
	defer l.node.parts.leave(&l.inNode)
	return l.core.Close()
}
