package abi

// #include "bridge.h"
import "C"

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
)

// A logHandler is a node's slog.Handler, and the source of its log and close events.
type logHandler struct {
	mailbox

	mu      sync.Mutex // guards the rest
	lines   []event
	dropped int
}

// maxUnreadLines bounds what a host that is behind costs us.
const maxUnreadLines = 256

func (l *logHandler) Enabled(context.Context, slog.Level) bool {
	return l.sink.queue != nil || l.sink.given.callbacks[C.ALKNET_EVENT_LOG] != 0
}

// WithAttrs and WithGroup complete the interface. The engine uses neither.
func (l *logHandler) WithAttrs([]slog.Attr) slog.Handler { return l }
func (l *logHandler) WithGroup(string) slog.Handler      { return l }

func (l *logHandler) Handle(_ context.Context, record slog.Record) error {
	line := []byte(record.Message)
	record.Attrs(func(attr slog.Attr) bool {
		line = fmt.Appendf(line, " %s=%.2000q", attr.Key, attr.Value.String())
		return true
	})
	l.mu.Lock()
	if len(l.lines) < maxUnreadLines {
		l.lines = append(l.lines, event{kind: C.ALKNET_EVENT_LOG, level: levelOf(record.Level), data: line})
	} else {
		l.dropped++
	}
	l.mu.Unlock()
	l.Wake()
	return nil
}

func levelOf(level slog.Level) C.alknet_log_level {
	switch {
	case level >= slog.LevelError:
		return C.ALKNET_LOG_ERROR
	case level >= slog.LevelWarn:
		return C.ALKNET_LOG_WARNING
	case level >= slog.LevelInfo:
		return C.ALKNET_LOG_INFO
	default:
		return C.ALKNET_LOG_DEBUG
	}
}

func (l *logHandler) next() (e event, last bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case len(l.lines) > 0:
		e, l.lines = l.lines[0], l.lines[1:]
	case l.dropped > 0:
		line := fmt.Appendf(nil, "%d log lines were dropped, because they were not read in time", l.dropped)
		e, l.dropped = event{kind: C.ALKNET_EVENT_LOG, level: C.ALKNET_LOG_WARNING, data: line}, 0
	default:
		return l.sink.closeEvent()
	}
	return e, false
}

func (l *logHandler) finish() { l.sink.closer.Store(&l.mailbox) }
