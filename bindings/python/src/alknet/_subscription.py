"""The consumer's end of a subscription, for asyncio."""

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

    __slots__ = ("_paused", "ended", "error", "handle", "items", "size", "waiters")

    def __init__(self, handle: int) -> None:
        self.handle = handle
        self.items: deque[bytes] = deque()
        self.size = 0
        self.ended = False
        self.error: Error | None = None
        self.waiters: list[asyncio.Future[None]] = []
        self._paused = False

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
            self.ended = True
            self.error = None if isinstance(outcome, bytes) else to_error(outcome)
            self._wake()

    def abort(self) -> None:
        if self.items or not self.ended:
            self.items.clear()
            self.ended, self.error = True, closed_early()
            _native.abort(self.handle)
            self._wake()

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
        item = inbox.items.popleft()
        inbox.size -= len(item)
        try:
            return self._decode(item)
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
