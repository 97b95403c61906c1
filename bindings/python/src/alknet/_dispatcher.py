"""Brings the library's events to an event loop: one queue for each loop that has a node."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol

from . import _native
from ._native import EVENT_CLOSE, EVENT_DONE, EVENT_ITEM, EVENT_WRITABLE

if TYPE_CHECKING:
    from ._subscription import Inbox


class Sink(Protocol):
    """Gets the events of a node or an operation."""

    def on_event(self, kind: int, handle: int, detail: int, data: Any) -> None: ...


# A producer that never has to wait still lets the loop run after this many items.
ITEMS_PER_TURN = 128

_by_loop: dict[asyncio.AbstractEventLoop, Dispatcher] = {}
_keys = itertools.count(1)


class Dispatcher:
    """Only its loop's thread uses it, so a handle is always filed before its first event."""

    @staticmethod
    def acquire(loop: asyncio.AbstractEventLoop) -> Dispatcher:
        dispatcher = _by_loop.get(loop) or _by_loop.setdefault(loop, Dispatcher(loop))
        dispatcher._users += 1
        return dispatcher

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._users = 0
        #: Calls and dials. Each future gets bytes, or a failure tuple.
        self.calls: dict[int, asyncio.Future[Any]] = {}
        self.inboxes: dict[int, Inbox] = {}
        self._blocked: dict[int, asyncio.Future[None]] = {}
        #: By the key that their events carry. Each stays until its close event.
        self.sinks: dict[int, Sink] = {}
        self.queue, self._fd = _native.queue_open()
        loop.add_reader(self._fd, self.drain)

    @staticmethod
    def new_key() -> int:
        return next(_keys)

    async def writable(self, handle: int) -> None:
        """Waits until the item that a call or a request turned away may be offered again."""
        self._blocked[handle] = waiter = self._loop.create_future()
        try:
            await waiter
        finally:
            del self._blocked[handle]

    def release(self) -> None:
        """Follows the close of a node. The last one out closes the queue."""
        self._users -= 1
        if self._users > 0:
            return
        del _by_loop[self._loop]
        if not self._loop.is_closed():
            self._loop.remove_reader(self._fd)
            while self.drain():
                pass
        _native.close(self.queue)

    def drain(self) -> bool:
        """Delivers one batch, and reports whether there was any."""
        events = _native.drain(self.queue, 0)
        self._deliver(iter(events))
        return bool(events)

    def _deliver(self, events: Iterator[_native.Event]) -> None:
        calls, inboxes, sinks = self.calls, self.inboxes, self.sinks
        try:
            for kind, key, handle, detail, data in events:
                if kind == EVENT_DONE:
                    future = calls.pop(handle, None)
                    if future is None:
                        if handle in inboxes:
                            inboxes.pop(handle).end(data)
                    elif not future.done():
                        future.set_result(data)
                elif kind == EVENT_ITEM:
                    if (inbox := inboxes.get(handle)) is not None:
                        inbox.put(data)
                elif kind == EVENT_WRITABLE:
                    if (waiter := self._blocked.get(handle)) and not waiter.done():
                        waiter.set_result(None)
                elif kind != EVENT_CLOSE:
                    sinks[key].on_event(kind, handle, detail, data)
                else:
                    del sinks[key]
        except BaseException:
            # Ctrl-C can land here, and the program may go on: keep the rest of the batch.
            self._loop.call_soon(self._deliver, events)
            raise
