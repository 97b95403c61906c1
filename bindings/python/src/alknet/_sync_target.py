"""Calls and subscriptions that block. The caller's own thread waits for the library's events."""

from __future__ import annotations

from collections.abc import Awaitable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar, overload

from . import _native
from ._blocking_io import writer
from ._call import BaseTarget, iterate, outcome, send_all
from ._dispatcher import BlockingDispatcher, run_blocking
from ._inbox import Inbox, Reader, T_co
from ._interceptors import Shape
from ._json import decode_result, decoder, encode
from ._options import CallOptions, Options, call_options
from ._threads import spawn

if TYPE_CHECKING:
    from typing_extensions import Unpack

T = TypeVar("T")


class Subscription(Reader[T_co]):
    """An iterator of items. Closing it, dropping it or interrupting a read aborts it."""

    def __iter__(self) -> Subscription[T_co]:
        return self

    def __next__(self) -> T_co:
        inbox = self._inbox
        try:
            while inbox.items or bool(run_blocking(inbox.wait())):
                try:
                    item = inbox.items.popleft()
                except IndexError:  # Another thread has closed it.
                    continue
                return decode_result(self._decode, item)
        except BaseException:
            inbox.abort()
            raise
        raise StopIteration

    def close(self) -> None:
        """Stops the producer, and drops the unread items. Any thread may call it."""
        self._inbox.abort()

    def __enter__(self) -> Subscription[T_co]:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        if _native is not None:  # An exiting interpreter sets globals to None.
            self.close()


class Target(BaseTarget):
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
        self, operation: str, input: Any = None, *, output_type: Any = Any, **options: Any
    ) -> Any:
        """Calls an operation and returns its output. Ctrl-C aborts the call."""
        decode, dispatchers = decoder(output_type), self._runtime.dispatchers
        if self._runtime.outgoing:
            output = dispatchers.run(self._call, "call", operation, input, options)
        else:  # The same, without the cost of coroutines.
            given = call_options(**options) if options else None
            output = dispatchers.call(self._handle, operation, encode(input), given)
        return decode_result(decode, output)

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
        self, operation: str, input: Any = None, *, output_type: Any = Any, **options: Any
    ) -> Subscription[Any]:
        """Starts a subscription. Leaving the loop over it aborts it."""
        decode = decoder(output_type)
        return Subscription(self._open_alone("subscribe", operation, input, options)[1], decode)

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
        decode, source = decoder(output_type), iterate(items)

        def publish(dispatcher: BlockingDispatcher) -> Awaitable[bytes]:
            call, interception = self._start(dispatcher, "publish", operation, input, options)
            sending = send_all(dispatcher, call, source)
            return outcome(call, dispatcher.expect(call), interception, sending)

        return decode_result(decode, self._runtime.dispatchers.run(publish))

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
        decode, source = decoder(output_type), iterate(items)
        dispatcher, inbox = self._open_alone("duplex", operation, input, options)

        def send() -> None:
            try:  # Only the reader may wait on the dispatcher.
                write = writer(_native.try_send, _native.send)
                run_blocking(send_all(dispatcher, inbox.handle, source, write))
            except BaseException as error:
                inbox.abort(error)

        try:
            spawn(send)
        except BaseException:
            inbox.abort()
            raise
        return Subscription(inbox, decode)

    def batch(self, calls: Iterable[tuple[str, Any]], **options: Unpack[CallOptions]) -> list[Any]:
        """Makes (operation, input) calls concurrently. Returns each output or Error, in order."""
        self._runtime.check_may_block()
        return self._runtime.dispatchers.run(self._batch, list(calls), options)

    def _open_alone(
        self, shape: Shape, operation: str, input: Any, options: Options
    ) -> tuple[BlockingDispatcher, Inbox]:
        dispatcher = self._runtime.dispatchers.take()
        try:
            inbox = self._open(dispatcher, shape, operation, input, options)
        except BaseException:
            dispatcher.close()
            raise
        inbox.at_end.append(lambda _: dispatcher.close())
        return dispatcher, inbox
