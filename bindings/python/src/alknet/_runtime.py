"""A node while it is open: its handle in the library, tied to one event loop."""

from __future__ import annotations

import asyncio
import atexit
import concurrent.futures
import contextlib
import contextvars
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from threading import get_ident
from typing import TYPE_CHECKING, Any, TypeVar

from . import _json, _library, _native, _sync_peer
from ._dispatcher import Dispatcher, Sink
from ._errors import Error, closed_error, log, to_error
from ._operation import Handler, Operation, Provider, is_async
from ._options import milliseconds
from ._peer import Peer, State, describe
from ._queues import QueuePool
from ._responder import LoopResponder, ThreadResponder
from ._threads import Workers, in_thread

if TYPE_CHECKING:
    from ._definition import BaseNode

T = TypeVar("T")

# How long closing waits for cancelled handlers, and for hooks, to end.
_LINGER_SECONDS = 1
# How soon a thread that waits for the loop notices that the loop has gone.
_WAIT_SECONDS = 0.1
# The process exits without closing the nodes that are left after this long.
_EXIT_SECONDS = 0.25

# What asyncio lets out of a task, to stop its loop.
EXITS: tuple[type[BaseException], ...] = (SystemExit, KeyboardInterrupt)

_open: set[Runtime] = set()


class Runtime:
    """It is made on its loop, and used there but for `queues`, `register` and `block_on`."""

    def __init__(self, node: BaseNode, *, owns_loop: bool = False) -> None:
        self.loop = asyncio.get_running_loop()
        _library.load()
        _close_abandoned()
        self._node = node
        self._thread = get_ident()
        #: What counts as the failure of an async handler or hook. An exit is left to end the loop
        #: only if that is the program's own.
        self.failures: tuple[type[BaseException], ...] = (Exception, *(EXITS if owns_loop else ()))
        #: Each handler and hook starts from a copy of these.
        self.variables = contextvars.copy_context()
        self.call_workers = Workers(node._max_threads, queueing=True)
        # A subscription may never end, so one that waited for a thread might never start.
        self.stream_workers = Workers(node._max_threads, queueing=False)
        self.queues = QueuePool()
        self.incoming, self.outgoing = node._incoming, node._outgoing
        #: What the library last said of each peer that has not closed.
        self.peers: dict[int, dict[str, Any]] = {}
        # Of a peer's connection, and of the peer for good.
        self._disconnections: dict[int, asyncio.Future[Error]] = {}
        self._departures: dict[int, asyncio.Future[Error]] = {}
        self._lingering: set[asyncio.Task[None]] = set()
        self._keys: list[int] = []
        self._closed: asyncio.Future[None] = self.loop.create_future()
        self.is_open = True
        self.handle = 0

        self.dispatcher = Dispatcher.acquire(self.loop)
        try:
            self.handle = self._attach(self, _native.open, node._config)
            for update in node._updates.values():
                _native.update(self.handle, update)
            for operation in node._operations:
                self.register(operation, self.handle)
        except BaseException:
            _native.close(self.handle)
            self.dispatcher.release()
            raise
        _open.add(self)
        self._keeper = self._close_with_loop()
        _step(self._keeper.asend(None))

    def register(self, operation: Operation, owner: int) -> None:
        """The owner is the node or a session."""
        responder = (LoopResponder if operation.on_loop else ThreadResponder)(self, operation)
        if isinstance(operation, Provider):
            self._attach(responder, _native.register_provider, owner)
        else:
            self._attach(responder, _native.register, owner, operation.name, operation.spec)

    def _attach(self, sink: Sink, function: Callable[..., T], *args: Any) -> T:
        dispatcher = self.dispatcher
        key = dispatcher.new_key()
        dispatcher.sinks[key] = sink
        try:
            result = function(*args, dispatcher.queue, key)
        except Exception:
            del dispatcher.sinks[key]
            raise
        self._keys = [*filter(dispatcher.sinks.__contains__, self._keys), key]
        return result

    # ---- Threads ----

    def check_thread(self) -> None:
        if get_ident() != self._thread and self.is_open:
            raise RuntimeError(
                "this node and its peers belong to another thread's event loop; "
                "give each loop its own, or use alknet.sync"
            )

    def block_on(self, start: Callable[[], Awaitable[T]]) -> T:
        """Runs something on the loop, for a thread that is not the loop's."""
        _library.load()
        if not self.is_open:
            raise closed_error()
        if get_ident() == self._thread:
            raise RuntimeError("a blocking method of alknet.sync was called on its own event loop")

        async def run() -> T:
            return await start()

        running = run()
        try:
            future = asyncio.run_coroutine_threadsafe(running, self.loop)
        except RuntimeError:
            running.close()
            raise closed_error() from None
        try:
            while not concurrent.futures.wait([future], _WAIT_SECONDS).done:
                if self.loop.is_closed() and not future.done():
                    running.close()
                    raise closed_error()
            return future.result()
        except concurrent.futures.CancelledError:
            raise closed_error() from None
        finally:
            future.cancel()

    # ---- Connections ----

    async def listen(self, url: str, options: bytes) -> tuple[int, str]:
        listening = in_thread(_native.listen, self.handle, url, options)  # It may look a name up.
        try:
            return await asyncio.shield(listening)
        except asyncio.CancelledError:
            listening.add_done_callback(lambda f: f.exception() or _native.close(f.result()[0]))
            raise

    async def connect(self, url: str, options: bytes) -> int:
        peer = _native.connect(self.handle, url, options, self.dispatcher.queue)
        future = self.dispatcher.calls[peer] = self.loop.create_future()
        try:
            outcome = await future
        except asyncio.CancelledError:
            in_thread(_native.close, peer)
            raise
        if type(outcome) is not bytes:
            raise to_error(outcome)
        return peer

    def state_of(self, peer: int) -> State:
        if not self.is_open:
            return "closed"
        return "connected" if peer == self.handle else describe(peer).get("state", "closed")

    async def wait_departed(self, peer: int) -> None:
        if peer == self.handle:
            await self.wait_closed()
        elif self.state_of(peer) != "closed":
            await asyncio.shield(self._departures.setdefault(peer, self.loop.create_future()))

    def on_event(self, kind: int, peer: int, level: int, data: Any) -> None:
        if kind == _native.EVENT_LOG:
            log.log(level, "%s", data.decode(errors="replace"))
        elif kind == _native.EVENT_CONNECT:
            self.peers[peer] = _json.decoder(Any)(data)
            if self._node._connect_hooks or self._node._disconnect_hooks:
                views = Peer(self, peer), _sync_peer.Peer(self, peer)
                ending = self._disconnections[peer] = self.loop.create_future()
                hooks = self._run_hooks(views, ending)
                self.linger_for(self.variables.run(self.loop.create_task, hooks))
        elif kind == _native.EVENT_DISCONNECT:
            reason = to_error(data)
            if peer in self._disconnections:
                self._disconnections.pop(peer).set_result(reason)
            if not reason.retryable:
                self.peers.pop(peer, None)
                if peer in self._departures:
                    self._departures.pop(peer).set_result(reason)

    async def _run_hooks(
        self, views: tuple[Peer, _sync_peer.Peer], departure: asyncio.Future[Error]
    ) -> None:
        async def run(hooks: Sequence[Handler], *args: Any) -> None:
            for hook in hooks:
                try:
                    if is_async(hook):
                        await hook(views[0], *args)
                    else:
                        await asyncio.shield(in_thread(_run_plain_hook, hook, views[1], *args))
                except self.failures:
                    log.exception("the hook %r failed", hook)

        await run(self._node._connect_hooks)
        await run(self._node._disconnect_hooks, await asyncio.shield(departure))

    # ---- Closing ----

    def drain(self, timeout: float | None) -> bool:
        """Blocks, so it is not for the loop's thread."""
        wait = 0 if timeout is None else min(max(milliseconds(timeout), 1), 2**32 - 1)
        return _native.drain_node(self.handle, wait) == _native.OK

    def linger_for(self, task: asyncio.Task[None]) -> None:
        """Holds a task until it ends, and has `close` give it time to."""
        self._lingering.add(task)
        task.add_done_callback(self._lingering.discard)

    async def close_part(self, handle: int) -> None:
        """Closes a peer or a listener, which may wait for the network."""
        if not _library.forked():
            await asyncio.shield(in_thread(_native.close, handle))

    async def close(self) -> None:
        """Once this has begun, the node closes even if the caller is cancelled."""
        if _library.forked() or self._closed.done() or self.loop.is_closed():
            return
        self.check_thread()
        if self.is_open:
            self.is_open = False
            in_thread(_native.close, self.handle).add_done_callback(lambda _: self._finish())
        await self.wait_closed()
        if others := self._lingering - {asyncio.current_task()}:
            await asyncio.wait(others, timeout=_LINGER_SECONDS)

    async def wait_closed(self) -> None:
        await asyncio.shield(self._closed)

    def _finish(self) -> None:
        """Delivers the closed node's last events."""
        dispatcher = self.dispatcher
        while any(key in dispatcher.sinks for key in self._keys) and dispatcher.drain():
            pass
        for futures in self._disconnections, self._departures:
            while futures:
                futures.popitem()[1].set_result(closed_error())
        self._closed.set_result(None)
        _open.discard(self)
        self._release()

    def _release(self) -> None:
        self.dispatcher.release()
        self.queues.close()
        self.call_workers.close()
        self.stream_workers.close()
        if not self._keeper.ag_running:  # type: ignore[attr-defined]
            _step(self._keeper.aclose())

    async def _close_with_loop(self) -> AsyncGenerator[None, None]:
        """asyncio has no hook for the end of a loop, but asyncio.run closes async generators."""
        try:
            yield
        finally:
            if self in _open:
                await self.close()


def _run_plain_hook(hook: Handler, *args: Any) -> None:
    """Whatever it raises, sys.exit() included, is its own failure, and the next hook runs."""
    try:
        hook(*args)
    except BaseException:
        log.exception("the hook %r failed", hook)


def _close_abandoned() -> None:
    """Closes the nodes of loops that were closed without their async generators."""
    for runtime in _open.copy():
        if runtime.loop.is_closed():
            with contextlib.suppress(KeyError):  # Another thread has taken it.
                _open.remove(runtime)
                runtime.is_open = False
                _native.close(runtime.handle)
                runtime._release()


@atexit.register
def _close_at_exit() -> None:
    """Tells the peers of nodes whose loop never ended, which would otherwise wait for a timeout."""
    deadline = time.monotonic() + _EXIT_SECONDS
    for runtime in _open.copy():
        if runtime.is_open and time.monotonic() < deadline:
            _native.close(runtime.handle)


def _step(awaitable: Awaitable[object]) -> None:
    """Runs an awaitable that does not suspend."""
    next(awaitable.__await__(), None)
