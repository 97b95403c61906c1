"""Peers and subscriptions that block. The caller's own thread waits on a queue of the library's."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

from . import _native, _peer
from ._discovery import Listing, OperationDescription, OperationSummary
from ._errors import Error, Unavailable, to_error
from ._json import decode_result, decoder, encode
from ._options import CallOptions, call_options
from ._subscription import closed_early

if TYPE_CHECKING:
    from typing_extensions import Unpack

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

# The main thread runs signal handlers only between waits, so this is how long Ctrl-C can take.
_SHORT_WAIT_MS = 100
_LONG_WAIT_MS = 60_000


def _wait(queue: int) -> list[_native.Event]:
    wait = _SHORT_WAIT_MS
    while not (events := _native.drain(queue, wait)):
        if threading.current_thread() is not threading.main_thread():
            wait = _LONG_WAIT_MS
    return events


class Subscription(Generic[T_co]):
    """An iterator of items. Closing it, dropping it or interrupting a read aborts it."""

    # It takes a batch only once the last is used up, which is what slows the producer.

    def __init__(self, queue: int, decode: Callable[[bytes], T_co]) -> None:
        self._queue = queue
        self._decode = decode
        self._events: deque[_native.Event] = deque()
        self._ended = False
        self._error: Error | None = None

    def __iter__(self) -> Subscription[T_co]:
        return self

    def __next__(self) -> T_co:
        try:
            if not self._events and not self._ended:
                self._events.extend(_wait(self._queue))
            if not self._ended:
                kind, _, _, _, data = self._events.popleft()
                if kind == _native.EVENT_ITEM:
                    item: T_co = decode_result(self._decode, data)
                    return item
                self._end(None if type(data) is bytes else to_error(data))
        except Unavailable:  # Another thread closed it during the wait.
            pass
        except BaseException:
            self.close()
            raise
        raise self._error or StopIteration

    def close(self) -> None:
        """Stops the producer, and drops the unread items. Any thread may call it."""
        self._end(closed_early())

    def __enter__(self) -> Subscription[T_co]:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # The default keeps the function reachable while the interpreter exits.
    def __del__(self, close: Callable[[int], Any] = _native.close) -> None:
        close(self._queue)

    def _end(self, error: Error | None) -> None:
        if not self._ended:
            self._error, self._ended = error, True
            _native.close(self._queue)


class Peer(_peer.BasePeer):
    """A connection, whoever dialed it. Any number of threads can use it at once."""

    _close_node: Callable[[], None] | None = None

    @overload
    def call(
        self,
        operation: str,
        input: Any = None,
        *,
        output_type: type[T],
        **options: Unpack[CallOptions],
    ) -> T: ...
    @overload
    def call(
        self,
        operation: str,
        input: Any = None,
        *,
        output_type: Any = Any,
        **options: Unpack[CallOptions],
    ) -> Any: ...
    def call(
        self,
        operation: str,
        input: Any = None,
        *,
        output_type: Any = Any,
        timeout: float | None = None,
        meta: Mapping[str, Any] | None = None,
        token: str | None = None,
    ) -> Any:
        """Calls an operation and returns its output. Ctrl-C aborts the call."""
        decode, options = decoder(output_type), call_options(timeout, meta, token)
        data, queues = encode(input), self._runtime.queues
        queue = queues.take()
        try:
            _native.call(self._handle, operation, data, options, queue)
            outcome = _wait(queue)[0][-1]
        except BaseException:
            _native.close(queue)  # That aborts the call.
            raise
        queues.give_back(queue)
        if type(outcome) is bytes:
            return decode_result(decode, outcome)
        raise to_error(outcome)

    @overload
    def subscribe(
        self,
        operation: str,
        input: Any = None,
        *,
        output_type: type[T],
        **options: Unpack[CallOptions],
    ) -> Subscription[T]: ...
    @overload
    def subscribe(
        self,
        operation: str,
        input: Any = None,
        *,
        output_type: Any = Any,
        **options: Unpack[CallOptions],
    ) -> Subscription[Any]: ...
    def subscribe(
        self,
        operation: str,
        input: Any = None,
        *,
        output_type: Any = Any,
        timeout: float | None = None,
        meta: Mapping[str, Any] | None = None,
        token: str | None = None,
    ) -> Subscription[Any]:
        """Starts a subscription. Leaving the loop over it aborts it."""
        decode, options = decoder(output_type), call_options(timeout, meta, token)
        data, queue = encode(input), self._runtime.queues.take()
        try:
            _native.subscribe(self._handle, operation, data, options, queue)
        except BaseException:
            _native.close(queue)
            raise
        return Subscription(queue, decode)

    def batch(self, calls: Iterable[tuple[str, Any]], **options: Unpack[CallOptions]) -> list[Any]:
        """Makes (operation, input) calls concurrently. Returns each output or Error, in order."""
        listed = list(calls)  # An iterator may block, so it runs here and not on the loop.
        return self._runtime.block_on(lambda: self._on_loop().batch(listed, **options))

    def operations(self, *, timeout: float | None = None) -> list[OperationSummary]:
        """Lists what the peer serves."""
        return self.call("services/list", {}, output_type=Listing, timeout=timeout).operations

    def schema(self, operation: str, *, timeout: float | None = None) -> OperationDescription:
        """Returns what one of the peer's operations declares."""
        return self.call(
            "services/schema",
            {"name": operation},
            output_type=OperationDescription,
            timeout=timeout,
        )

    def wait_closed(self) -> None:
        """Waits until the connection has ended, for whatever reason."""
        try:
            self._runtime.block_on(lambda: self._on_loop().wait_closed())
        except Unavailable:  # The whole node has closed.
            return

    def close(self) -> None:
        """Ends the connection. Its calls fail, and its handlers are told."""
        if self._close_node is not None:
            self._close_node()
        elif self._handle != self._runtime.handle:
            _native.close(self._handle)

    def __enter__(self) -> Peer:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _on_loop(self) -> _peer.Peer:
        return _peer.Peer(self._runtime, self._handle)
