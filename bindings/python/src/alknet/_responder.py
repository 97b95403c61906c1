"""Runs an operation's handler for each request, and ends the request exactly once."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import itertools
import sys
import traceback
from collections.abc import AsyncIterator, Awaitable, Iterator
from typing import TYPE_CHECKING, Any

from . import _native
from ._context import Context, SyncContext
from ._dispatcher import ITEMS_PER_TURN
from ._errors import Error, InvalidInput, OverCapacity, Unavailable, log
from ._intercept import enter
from ._json import UNDECODABLE, encode
from ._native import EVENT_ABORT, EVENT_END, EVENT_REQUEST, OK, WOULD_BLOCK
from ._operation import Operation, Provider
from ._subscription import Inbox, Items

if TYPE_CHECKING:
    from ._runtime import Runtime


_UNINTERCEPTED = contextlib.nullcontext()


class Responder:
    """What the two ways to run a handler share."""

    _context_class: type[Context | SyncContext]

    def __init__(self, runtime: Runtime, operation: Operation) -> None:
        self._runtime = runtime
        self._operation = operation
        self._interceptors = () if isinstance(operation, Provider) else runtime.incoming

    def _context(self, request: int, peer: int, data: bytes) -> Context | SyncContext | None:
        if not (self._operation.takes_context or self._interceptors):
            return None
        return self._context_class(self._runtime, self._operation, request, peer, data)

    @contextlib.contextmanager
    def _intercepted(self, context: Any) -> Iterator[None]:
        context._fetch()  # An interceptor goes on after the request has ended.
        with enter(self._interceptors, context):
            yield
        _native.close(context._request)  # It is still open if one of them swallowed an error.

    def _invoke(self, request: int, data: bytes, context: object) -> Any:
        operation = self._operation
        if not operation.takes_input:
            return operation.handler(context) if operation.takes_context else operation.handler()
        first = self._items(request) if operation.receives else self._decode(data)
        return (
            operation.handler(first, context)
            if operation.takes_context
            else operation.handler(first)
        )

    def _decode(self, data: bytes) -> Any:
        try:
            return self._operation.decode(data or b"null")
        except UNDECODABLE as error:
            raise InvalidInput(f"the input cannot be decoded: {error}") from None

    def _items(self, request: int) -> object:
        raise NotImplementedError

    def _fail(self, request: int, error: BaseException) -> None:
        """Tells the caller of an Error. Any other exception may hold secrets, and is logged."""
        # Unavailable and a retryable OverCapacity promise that nothing ran. Those of a call
        # that the handler made say nothing of this one.
        if isinstance(error, Error) and not (isinstance(error, Unavailable) and error._reported):
            try:
                details = b"" if error.details is None else encode(error.details, "the details")
                retryable = error.retryable and not (
                    isinstance(error, OverCapacity) and error._reported
                )
                _native.fail(request, error.code, error.message.encode(), retryable, details)
                return
            except Exception as unsendable:
                error = unsendable
        _native.fail(request, "INTERNAL", b"internal error", False, b"")
        if isinstance(self._operation, Provider):  # Its exception's text may hold a token.
            where = "".join(traceback.format_tb(error.__traceback__))
            log.error("the identity provider raised %s\n%s", type(error).__name__, where)
            return
        log.error("the handler of %s failed", self._operation.name, exc_info=error)


def _encode_output(output: object) -> bytes:
    try:
        return encode(output, "the output")
    except InvalidInput as error:  # It is the handler's mistake, and not the caller's.
        raise ValueError(error.message) from None


def _first_step(items: AsyncIterator[object]) -> Awaitable[object]:
    """Starts a generator that its task will close, without the loop's hook seeing it.

    An ending loop would close it too, and print an error if it was in the middle of a step.
    """
    hook = sys.get_asyncgen_hooks().firstiter
    sys.set_asyncgen_hooks(firstiter=None)
    try:
        return anext(items)
    finally:
        sys.set_asyncgen_hooks(firstiter=hook)


class LoopResponder(Responder):
    """Gives each request a task, which an abort cancels."""

    _context_class = Context

    def __init__(self, runtime: Runtime, operation: Operation) -> None:
        super().__init__(runtime, operation)
        self._tasks: dict[int, asyncio.Task[None]] = {}

    def on_event(self, kind: int, request: int, peer: int, data: Any) -> None:
        runtime = self._runtime
        if kind == EVENT_REQUEST:
            if self._operation.receives:
                runtime.dispatcher.inboxes[request] = Inbox(request, paused=True)
            serving = self._serve(request, peer, data)
            task = runtime.variables.run(runtime.loop.create_task, serving)
            if not task.done():  # An eager task factory may have run it already.
                self._tasks[request] = task
        elif kind == EVENT_END:
            if inbox := runtime.dispatcher.inboxes.get(request):
                inbox.end(b"")
        elif kind == EVENT_ABORT and request in self._tasks:
            task = self._tasks.pop(request)
            task.cancel()
            # A task that is cancelled before its first step runs none of its code.
            task.add_done_callback(lambda _: self._forget(request, abort=True))
            runtime.linger_for(task)

    async def _serve(self, request: int, peer: int, data: bytes) -> None:
        try:
            context = self._context(request, peer, data)
            with self._intercepted(context) if self._interceptors else _UNINTERCEPTED:
                result = self._invoke(request, data, context)
                if self._operation.streams:
                    await self._stream(request, result)
                else:
                    _native.respond(request, _encode_output(await result))
        except self._runtime.failures as error:
            self._fail(request, error)
        except BaseException:
            _native.abort(request)
            raise
        finally:
            self._tasks.pop(request, None)
            if self._operation.receives:
                self._forget(request)

    def _items(self, request: int) -> Items:
        return Items(self._runtime.dispatcher.inboxes[request], self._decode)

    def _forget(self, request: int, *, abort: bool = False) -> None:
        if abort:
            _native.abort(request)
        if inbox := self._runtime.dispatcher.inboxes.pop(request, None):
            inbox.abort()  # Some other task may still be reading it.

    async def _stream(self, request: int, items: Any) -> None:
        async with contextlib.aclosing(items):
            step = _first_step(items)
            for sent in itertools.count(1):
                try:
                    data = _encode_output(await step)
                except StopAsyncIteration:
                    break
                while (status := _native.try_emit(request, data)) == WOULD_BLOCK:
                    await self._runtime.dispatcher.writable(request)
                if status != OK:
                    self._keep_from_cancelling(request)
                    break
                if sent % ITEMS_PER_TURN == 0:
                    await asyncio.sleep(0)
                step = anext(items)
        _native.complete(request)

    def _keep_from_cancelling(self, request: int) -> None:
        """The generator is about to be closed, and the abort event must not cut that short."""
        if task := self._tasks.pop(request, None):
            self._runtime.linger_for(task)


class ThreadResponder(Responder):
    """Gives each request a thread. A generator stays on it, so it can hold thread-bound things."""

    _context_class = SyncContext

    def on_event(self, kind: int, request: int, peer: int, data: Any) -> None:
        if kind != EVENT_REQUEST:
            return
        runtime = self._runtime
        endless = self._operation.streams or self._operation.receives
        workers = runtime.stream_workers if endless else runtime.call_workers
        try:
            workers.submit(
                functools.partial(runtime.variables.copy().run, self._serve, request, peer, data)
            )
        except OverCapacity as error:
            self._fail(request, error)

    def _serve(self, request: int, peer: int, data: bytes) -> None:
        try:
            if _native.request_wait(request, 0) != OK:  # It was given up while it waited its turn.
                _native.abort(request)
                return
            context = self._context(request, peer, data)
            with self._intercepted(context) if self._interceptors else _UNINTERCEPTED:
                result = self._invoke(request, data, context)
                if self._operation.streams:
                    self._stream(request, result)
                else:
                    _native.respond(request, _encode_output(result))
        except BaseException as error:
            self._fail(request, error)

    def _items(self, request: int) -> Iterator[Any]:
        # Unlike a generator, these go on after an error, which a handler may catch.
        return map(self._decode, iter(functools.partial(_native.receive, request), None))

    @staticmethod
    def _stream(request: int, items: Any) -> None:
        with contextlib.closing(items):
            for item in items:
                if _native.emit(request, _encode_output(item)) != OK:
                    break
        _native.complete(request)
