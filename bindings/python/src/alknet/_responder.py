"""Runs an operation's handler for each request, and ends the request exactly once."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import itertools
import sys
from collections.abc import AsyncIterator, Awaitable
from typing import TYPE_CHECKING, Any

from . import _native
from ._context import Context, SyncContext
from ._errors import Error, InvalidInput, OverCapacity, Unavailable, log
from ._json import UNDECODABLE, encode
from ._native import EVENT_ABORT, EVENT_REQUEST, EVENT_WRITABLE, OK, WOULD_BLOCK
from ._operation import Operation

if TYPE_CHECKING:
    from ._runtime import Runtime

# A producer that never has to wait still lets the loop run after this many items.
_ITEMS_PER_TURN = 64


class Responder:
    """What the two ways to run a handler share."""

    _context_class: type[Context | SyncContext]

    def __init__(self, runtime: Runtime, operation: Operation) -> None:
        self._runtime = runtime
        self._operation = operation

    def _invoke(self, request: int, peer: int, data: bytes) -> Any:
        operation = self._operation
        if not operation.takes_input:
            arguments: tuple[Any, ...] = ()
        else:
            try:
                arguments = (operation.decode(data or b"null"),)
            except UNDECODABLE as error:
                raise InvalidInput(f"the input cannot be decoded: {error}") from None
        if operation.takes_context:
            return operation.handler(*arguments, self._context_class(self._runtime, request, peer))
        return operation.handler(*arguments)

    def _fail(self, request: int, error: BaseException) -> None:
        """Tells the caller of an Error. Any other exception may hold secrets, and is logged."""
        # Unavailable promises that nothing ran. That of a nested call says nothing of this one.
        if isinstance(error, Error) and not (isinstance(error, Unavailable) and error._reported):
            try:
                details = b"" if error.details is None else encode(error.details, "the details")
                _native.fail(request, error.code, error.message.encode(), error.retryable, details)
                return
            except Exception as unsendable:
                error = unsendable
        _native.fail(request, "INTERNAL", b"internal error", False, b"")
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
        self._blocked: dict[int, asyncio.Future[None]] = {}

    def on_event(self, kind: int, request: int, peer: int, data: Any) -> None:
        runtime = self._runtime
        if kind == EVENT_REQUEST:
            serving = self._serve(request, peer, data)
            task = runtime.variables.run(runtime.loop.create_task, serving)
            if not task.done():  # An eager task factory may have run it already.
                self._tasks[request] = task
        elif kind == EVENT_WRITABLE:
            if (waiter := self._blocked.get(request)) and not waiter.done():
                waiter.set_result(None)
        elif kind == EVENT_ABORT and request in self._tasks:
            task = self._tasks.pop(request)
            task.cancel()
            # A task that is cancelled before its first step runs none of its code.
            task.add_done_callback(lambda _: _native.abort(request))
            runtime.linger_for(task)

    async def _serve(self, request: int, peer: int, data: bytes) -> None:
        try:
            result = self._invoke(request, peer, data)
            if self._operation.streams:
                await self._stream(request, result)
            else:
                _native.respond(request, _encode_output(await result))
        except Exception as error:
            self._fail(request, error)
        except BaseException:
            _native.abort(request)
            raise
        finally:
            self._tasks.pop(request, None)

    async def _stream(self, request: int, items: Any) -> None:
        async with contextlib.aclosing(items):
            step = _first_step(items)
            for sent in itertools.count(1):
                try:
                    data = _encode_output(await step)
                except StopAsyncIteration:
                    break
                while (status := _native.try_emit(request, data)) == WOULD_BLOCK:
                    await self._writable(request)
                if status != OK:
                    self._keep_from_cancelling(request)
                    break
                if sent % _ITEMS_PER_TURN == 0:
                    await asyncio.sleep(0)
                step = anext(items)
        _native.complete(request)

    def _keep_from_cancelling(self, request: int) -> None:
        """The generator is about to be closed, and the abort event must not cut that short."""
        if task := self._tasks.pop(request, None):
            self._runtime.linger_for(task)

    async def _writable(self, request: int) -> None:
        self._blocked[request] = waiter = self._runtime.loop.create_future()
        try:
            await waiter
        finally:
            del self._blocked[request]


class ThreadResponder(Responder):
    """Gives each request a thread. A generator stays on it, so it can hold thread-bound things."""

    _context_class = SyncContext

    def on_event(self, kind: int, request: int, peer: int, data: Any) -> None:
        if kind != EVENT_REQUEST:
            return
        runtime = self._runtime
        workers = runtime.stream_workers if self._operation.streams else runtime.call_workers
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
            elif self._operation.streams:
                self._stream(request, self._invoke(request, peer, data))
            else:
                _native.respond(request, _encode_output(self._invoke(request, peer, data)))
        except BaseException as error:
            self._fail(request, error)

    @staticmethod
    def _stream(request: int, items: Any) -> None:
        with contextlib.closing(items):
            for item in items:
                if _native.emit(request, _encode_output(item)) != OK:
                    break
        _native.complete(request)
