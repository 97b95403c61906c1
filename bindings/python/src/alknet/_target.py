"""The five shapes of call, for asyncio."""

from __future__ import annotations

import asyncio
import itertools
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Iterable
from typing import TYPE_CHECKING, Any, TypeVar, overload

from . import _native
from ._dispatcher import ITEMS_PER_TURN
from ._errors import Error, OverCapacity, to_error
from ._intercept import Interception, OutgoingCall, Shape
from ._json import decode_result, decoder, encode
from ._native import OK, WOULD_BLOCK
from ._options import CallOptions, call_options
from ._subscription import Inbox, Subscription

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._runtime import Runtime

T = TypeVar("T")
Items = Iterable[Any] | AsyncIterable[Any]

_BATCH_WINDOW = 1024


class BaseTarget:
    """What both kinds of target share. Its handle is a peer's, a node's or a request's."""

    def __init__(self, runtime: Runtime, handle: int) -> None:
        self._runtime = runtime
        self._handle = handle

    def _start(
        self, shape: Shape, operation: str, input: Any, options: CallOptions, queue: int
    ) -> tuple[int, Interception | None]:
        start, data = _STARTS[shape], encode(input)
        if not self._runtime.outgoing:
            given = call_options(**options) if options else None
            return start(self._handle, operation, data, given, queue), None
        call = OutgoingCall(
            operation=operation,
            shape=shape,
            meta=dict(options.get("meta") or {}),
            token=options.get("token"),
        )
        interception = Interception(self._runtime.outgoing, call)
        try:
            changed: CallOptions = {**options, "meta": call.meta or None, "token": call.token}
            given = call_options(**changed)
            return start(self._handle, operation, data, given, queue), interception
        except BaseException as error:
            interception.end(error)
            raise


_STARTS = {
    "call": _native.call,
    "subscribe": _native.subscribe,
    "cast": _native.cast,
    "publish": _native.publish,
    "duplex": _native.duplex,
}


class Target(BaseTarget):
    """Something to make calls on: a Peer, or a handler's `ctx.env`."""

    @overload
    async def call(
        self,
        operation: str,
        input: Any = None,
        *,
        output_type: type[T],
        **options: Unpack[CallOptions],
    ) -> T: ...
    @overload
    async def call(
        self,
        operation: str,
        input: Any = None,
        *,
        output_type: Any = Any,
        **options: Unpack[CallOptions],
    ) -> Any: ...
    async def call(
        self,
        operation: str,
        input: Any = None,
        *,
        output_type: Any = Any,
        **options: Unpack[CallOptions],
    ) -> Any:
        """Calls an operation and returns its output. Cancelling the task aborts the call."""
        decode = decoder(output_type)
        call, future, interception = self._begin("call", operation, input, options)
        if interception is not None:
            return decode_result(decode, await _outcome(call, future, interception))
        try:  # _outcome, without the cost of a second coroutine.
            outcome = await future
        except BaseException:
            _native.abort(call)
            raise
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
        **options: Unpack[CallOptions],
    ) -> Subscription[Any]:
        """Starts a subscription. Leaving the loop over it aborts it."""
        decode = decoder(output_type)
        return Subscription(self._open("subscribe", operation, input, options), decode)

    async def publish(
        self,
        operation: str,
        items: Items,
        input: Any = None,
        *,
        output_type: Any = Any,
        **options: Unpack[CallOptions],
    ) -> Any:
        """Sends items as fast as the handler takes them, and returns its output."""
        decode, source = decoder(output_type), _each(items)
        call, future, interception = self._begin("publish", operation, input, options)

        def fail(error: Exception) -> None:
            if not future.done():
                future.set_exception(error)

        sender = self._runtime.loop.create_task(self._send_all(call, source, fail))
        try:
            return decode_result(decode, await _outcome(call, future, interception))
        finally:
            sender.cancel()

    def duplex(
        self,
        operation: str,
        items: Items,
        input: Any = None,
        *,
        output_type: Any = Any,
        **options: Unpack[CallOptions],
    ) -> Subscription[Any]:
        """Sends items in the background, and gives the handler's, which may go on after them."""
        decode, source = decoder(output_type), _each(items)
        inbox = self._open("duplex", operation, input, options)
        sender = self._runtime.loop.create_task(self._send_all(inbox.handle, source, inbox.abort))
        inbox.at_end.append(lambda _: sender.cancel())
        return Subscription(inbox, decode)

    async def batch(
        self, calls: Iterable[tuple[str, Any]], **options: Unpack[CallOptions]
    ) -> list[Any]:
        """Makes (operation, input) calls concurrently. Returns each output or Error, in order."""
        call_options(**options)
        results: list[Any] = []
        started: deque[tuple[int, int, asyncio.Future[Any], Interception | None]] = deque()

        async def collect() -> None:
            index, call, future, interception = started.popleft()
            try:
                output = await _outcome(call, future, interception)
                results[index] = decode_result(decoder(Any), output)
            except Error as error:
                results[index] = error

        async def start(operation: str, input: Any) -> Error | None:
            while True:
                try:
                    if len(started) < _BATCH_WINDOW:
                        begun = self._begin("call", operation, input, options)
                        started.append((len(results), *begun))
                        return None
                except Error as error:
                    # It was not sent, and our own earlier calls may be what is in its way.
                    if not (isinstance(error, OverCapacity) and started):
                        return error
                await collect()

        try:
            for operation, input in calls:
                results.append(await start(operation, input))
            while started:
                await collect()
        except BaseException as error:
            for _, call, _, interception in started:
                _give_up(call, interception, error)
            raise
        return results

    def _begin(
        self, shape: Shape, operation: str, input: Any, options: CallOptions
    ) -> tuple[int, asyncio.Future[Any], Interception | None]:
        runtime = self._runtime
        runtime.check_thread()
        dispatcher = runtime.dispatcher
        call, interception = self._start(shape, operation, input, options, dispatcher.queue)
        future = dispatcher.calls[call] = runtime.loop.create_future()
        return call, future, interception

    async def _cast(self, operation: str, input: Any, options: CallOptions) -> None:
        await _outcome(*self._begin("cast", operation, input, options))

    def _open(self, shape: Shape, operation: str, input: Any, options: CallOptions) -> Inbox:
        self._runtime.check_thread()
        dispatcher = self._runtime.dispatcher
        call, interception = self._start(shape, operation, input, options, dispatcher.queue)
        inbox = dispatcher.inboxes[call] = Inbox(call)
        if interception is not None:
            inbox.at_end.append(interception.end)
        return inbox

    async def _send_all(self, call: int, items: AsyncIterator[Any], fail: Any) -> None:
        """The call's end cancels this. What the items raise is given to `fail`."""
        try:
            for sent in itertools.count(1):
                data = encode(await anext(items), "an item")
                while (status := _native.try_send(call, data)) == WOULD_BLOCK:
                    await self._runtime.dispatcher.writable(call)
                if status != OK:
                    return
                if sent % ITEMS_PER_TURN == 0:
                    await asyncio.sleep(0)
        except StopAsyncIteration:
            _native.close_send(call)
        except Exception as error:
            fail(error)
        except BaseException:  # The items may be what was cancelled, with the call still waiting.
            _native.abort(call)
            raise


async def _outcome(
    call: int, future: asyncio.Future[Any], interception: Interception | None
) -> bytes:
    try:
        outcome = await future
        if type(outcome) is not bytes:
            raise to_error(outcome)
    except BaseException as error:
        _give_up(call, interception, error)
        raise
    if interception is not None:
        interception.end(None)
    return outcome


def _give_up(call: int, interception: Interception | None, error: BaseException) -> None:
    _native.abort(call)
    if interception is not None:
        interception.end(error)


def iterate(items: Iterable[T]) -> Iterable[T]:
    if isinstance(items, str | bytes | dict):
        raise TypeError(f"items must be an iterable of them, and not a {type(items).__name__}")
    return iter(items)


def _each(items: Items) -> AsyncIterator[Any]:
    if isinstance(items, AsyncIterable):
        return aiter(items)

    async def each(plain: Iterable[Any]) -> AsyncIterator[Any]:
        for item in plain:
            yield item

    return each(iterate(items))
