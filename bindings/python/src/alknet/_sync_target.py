"""The five shapes of call, blocking. The caller's own thread waits on a queue of the library's."""

from __future__ import annotations

import contextvars
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

from . import _native, _target
from ._errors import Unavailable, to_error
from ._intercept import Interception, Shape
from ._json import decode_result, decoder, encode
from ._native import EVENT_DONE, EVENT_ITEM, OK, WOULD_BLOCK
from ._options import CallOptions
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

    def __init__(
        self, queue: int, decode: Callable[[bytes], T_co], interception: Interception | None
    ) -> None:
        self._queue = queue
        self._interception = interception
        self._decode = decode
        self._events: deque[_native.Event] = deque()
        self._ended = False
        self._error: BaseException | None = None

    def __iter__(self) -> Subscription[T_co]:
        return self

    def __next__(self) -> T_co:
        try:
            while not self._ended:
                if not self._events:
                    self._events.extend(_wait(self._queue))
                kind, _, _, _, data = self._events.popleft()
                if kind == EVENT_ITEM:
                    item: T_co = decode_result(self._decode, data)
                    return item
                if kind == EVENT_DONE:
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
        if self._interception is not None:
            self.close()

    def _end(self, error: BaseException | None) -> None:
        if not self._ended:
            self._error, self._ended = error, True
            _native.close(self._queue)
            if self._interception is not None:
                self._interception.end(error)


class Target(_target.BaseTarget):
    """Something to make calls on, from any threads: a Peer, or a handler's `ctx.env`."""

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
        **options: Unpack[CallOptions],
    ) -> Any:
        """Calls an operation and returns its output. Ctrl-C aborts the call."""
        decode = decoder(output_type)
        return decode_result(decode, self._exchange("call", operation, input, options))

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
        **options: Unpack[CallOptions],
    ) -> Subscription[Any]:
        """Starts a subscription. Leaving the loop over it aborts it."""
        return self._open("subscribe", operation, input, options, decoder(output_type))[1]

    def publish(
        self,
        operation: str,
        items: Iterable[Any],
        input: Any = None,
        *,
        output_type: Any = Any,
        **options: Unpack[CallOptions],
    ) -> Any:
        """Sends items as fast as the handler takes them, and returns its output."""
        decode, source = decoder(output_type), _target.iterate(items)
        return decode_result(decode, self._exchange("publish", operation, input, options, source))

    def duplex(
        self,
        operation: str,
        items: Iterable[Any],
        input: Any = None,
        *,
        output_type: Any = Any,
        **options: Unpack[CallOptions],
    ) -> Subscription[Any]:
        """Sends items from a thread, and gives the handler's, which may go on after them."""
        decode, source = decoder(output_type), _target.iterate(items)
        call, subscription = self._open("duplex", operation, input, options, decode)
        reader = weakref.ref(subscription)  # Dropping that must still abort the call.

        def send_all() -> None:
            try:
                if all(_native.send(call, encode(item, "an item")) == OK for item in source):
                    _native.close_send(call)
            except BaseException as error:
                if (reading := reader()) is not None:
                    reading._end(error)

        variables = contextvars.copy_context()
        threading.Thread(target=variables.run, args=[send_all], name="alknet", daemon=True).start()
        return subscription

    def batch(self, calls: Iterable[tuple[str, Any]], **options: Unpack[CallOptions]) -> list[Any]:
        """Makes (operation, input) calls concurrently. Returns each output or Error, in order."""
        listed = list(calls)  # An iterator may block, so it runs here and not on the loop.
        on_loop = _target.Target(self._runtime, self._handle)
        return self._runtime.block_on(lambda: on_loop.batch(listed, **options))

    def _exchange(
        self,
        shape: Shape,
        operation: str,
        input: Any,
        options: CallOptions,
        items: Iterable[Any] | None = None,
    ) -> bytes:
        queues, interception = self._runtime.queues, None
        queue = queues.take()
        try:
            call, interception = self._start(shape, operation, input, options, queue)
            event = None if items is None else _send_all(call, queue, items)
            while event is None or event[0] != EVENT_DONE:
                event = _wait(queue)[-1]
            if type(outcome := event[-1]) is not bytes:
                raise to_error(outcome)
        except BaseException as error:
            _native.close(queue)  # That aborts the call.
            if interception is not None:
                interception.end(error)
            raise
        queues.give_back(queue)
        if interception is not None:
            interception.end(None)
        return outcome

    def _open(
        self,
        shape: Shape,
        operation: str,
        input: Any,
        options: CallOptions,
        decode: Callable[[bytes], T],
    ) -> tuple[int, Subscription[T]]:
        queue = self._runtime.queues.take()
        try:
            call, interception = self._start(shape, operation, input, options, queue)
        except BaseException:
            _native.close(queue)
            raise
        return call, Subscription(queue, decode, interception)


def _send_all(call: int, queue: int, items: Iterable[Any]) -> _native.Event | None:
    """Returns the call's done event if that comes first."""
    for item in items:
        data = encode(item, "an item")
        while (status := _native.try_send(call, data)) == WOULD_BLOCK:
            if (event := _wait(queue)[-1])[0] == EVENT_DONE:
                return event
        if status != OK:
            return None
    _native.close_send(call)
    return None
