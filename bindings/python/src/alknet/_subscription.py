"""The consumer's end of a stream of items, for asyncio."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from . import _native
from ._errors import Aborted, Error, to_error
from ._json import UNDECODABLE, undecodable

T_co = TypeVar("T_co", covariant=True)

# An inbox holds this, and what is left of one batch of events.
_MAX_BYTES = 256 << 10
_MAX_ITEMS = 4096


def closed_early() -> Error:
    return Aborted("the subscription was closed")


class Inbox:
    """Unread items. The dispatcher holds this and not the Subscription, so that can be dropped."""

    __slots__ = ("_paused", "at_end", "ended", "error", "handle", "items", "size", "waiters")

    def __init__(self, handle: int, *, paused: bool = False) -> None:
        self.handle = handle
        self.items: deque[bytes] = deque()
        self.size = 0
        self.ended = False
        self.error: Exception | None = None
        self.waiters: list[asyncio.Future[None]] = []
        self._paused = paused
        #: Each gets the error, or None.
        self.at_end: list[Callable[[Exception | None], object]] = []

    def put(self, item: bytes) -> None:
        if self.ended:
            return
        self.items.append(item)
        self.size += len(item)
        if self.waiters:
            self._wake()
        if not self._paused and (self.size > _MAX_BYTES or len(self.items) > _MAX_ITEMS):
            self._paused = True
            _native.pause(self.handle)

    def end(self, outcome: bytes | _native.Failure) -> None:
        if not self.ended:
            self._end(None if isinstance(outcome, bytes) else to_error(outcome))

    def abort(self, error: Exception | None = None) -> None:
        if self.items or not self.ended:
            self.items.clear()
            _native.abort(self.handle)
            self._end(error or closed_early())

    def _end(self, error: Exception | None) -> None:
        self.ended, self.error = True, error
        self._wake()
        while self.at_end:
            self.at_end.pop()(error)

    def take(self) -> bytes:
        item = self.items.popleft()
        self.size -= len(item)
        return item

    async def wait(self) -> None:
        if self._paused:
            self._paused = False
            _native.resume(self.handle)
        waiter = asyncio.get_running_loop().create_future()
        self.waiters.append(waiter)
        await waiter

    def _wake(self) -> None:
        while self.waiters:
            if not (waiter := self.waiters.pop()).done():
                waiter.set_result(None)


class Items:
    """A handler's input stream. Unlike a Subscription, leaving it or dropping it aborts nothing."""

    def __init__(self, inbox: Inbox, decode: Callable[[bytes], Any]) -> None:
        self._inbox = inbox
        self._decode = decode

    def __aiter__(self) -> Items:
        return self

    async def __anext__(self) -> Any:
        inbox = self._inbox
        while not inbox.items:
            if inbox.ended:
                raise inbox.error or StopAsyncIteration
            await inbox.wait()
        return self._decode(inbox.take())


class Subscription(Generic[T_co]):
    """An async iterator of items. Closing it, dropping it or cancelling a read aborts it."""

    __slots__ = ("_decode", "_inbox")

    def __init__(self, inbox: Inbox, decode: Callable[[bytes], T_co]) -> None:
        self._inbox = inbox
        self._decode = decode

    def __aiter__(self) -> Subscription[T_co]:
        return self

    async def __anext__(self) -> T_co:
        inbox = self._inbox
        while not inbox.items:
            if inbox.ended:
                raise inbox.error or StopAsyncIteration
            try:
                await inbox.wait()
            except asyncio.CancelledError:
                inbox.abort()
                raise
        try:
            return self._decode(inbox.take())
        except UNDECODABLE as error:
            inbox.abort()
            raise undecodable(error) from None

    async def aclose(self) -> None:
        """Stops the producer, and drops the unread items."""
        self._inbox.abort()

    async def __aenter__(self) -> Subscription[T_co]:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._inbox.abort()

    # The default keeps the function reachable while the interpreter exits.
    def __del__(self, abort: Callable[[int], Any] = _native.abort) -> None:
        abort(self._inbox.handle)
