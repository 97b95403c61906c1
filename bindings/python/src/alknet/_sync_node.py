"""Nodes and listeners that block. A node takes its requests on an event loop of its own."""

from __future__ import annotations

import asyncio
import atexit
import concurrent.futures
import contextlib
import contextvars
import threading
import time
from collections.abc import Coroutine, Sequence
from typing import TYPE_CHECKING, Any

from . import _library, _native
from ._definition import BaseNode
from ._errors import closed_error, log
from ._options import ConnectOptions, ListenOptions, NodeOptions, join_urls, to_json
from ._runtime import EXITS, Runtime
from ._sync_peer import Peer
from ._threads import in_thread

if TYPE_CHECKING:
    from typing_extensions import Unpack

# How long an async handler that ignores its cancellation can hold up a close, and the exit.
_CLOSE_SECONDS = 5
_EXIT_SECONDS = 0.75

_running: set[_LoopThread] = set()


class _LoopThread(threading.Thread):
    def __init__(self, node: BaseNode) -> None:
        super().__init__(name="alknet node", daemon=True)
        self.runtime: concurrent.futures.Future[Runtime] = concurrent.futures.Future()
        self._node = node
        self._variables = contextvars.copy_context()
        self._stopping: concurrent.futures.Future[None] = concurrent.futures.Future()

    def run(self) -> None:
        _running.add(self)
        try:
            self._variables.run(_run_through_exits, self._serve())
        except Exception as error:
            self.runtime.set_exception(error)
        finally:
            _running.discard(self)

    async def _serve(self) -> None:
        runtime = Runtime(self._node, owns_loop=True)
        self.runtime.set_result(runtime)
        await asyncio.wrap_future(self._stopping)
        await runtime.close()

    def stop(self) -> None:
        with contextlib.suppress(concurrent.futures.InvalidStateError):  # It is stopping already.
            self._stopping.set_result(None)


def _run_through_exits(main: Coroutine[Any, Any, None]) -> None:
    """As asyncio.run, but sys.exit() in a task that a handler started ends only that task."""
    loop = asyncio.new_event_loop()

    def finish(step: Coroutine[Any, Any, None]) -> None:
        task = loop.create_task(step)
        while not task.done():
            try:
                loop.run_until_complete(task)
            except EXITS as error:
                log.error("a task or callback on the node's loop raised %s", type(error).__name__)

    async def clean_up() -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        await loop.shutdown_asyncgens()
        await loop.shutdown_default_executor()

    with contextlib.closing(loop):
        asyncio.set_event_loop(loop)
        try:
            finish(main)
        finally:
            finish(clean_up())


@atexit.register
def _close_all() -> None:
    """Tells the peers of nodes that were left open, which would otherwise wait for a timeout."""
    if _library.forked():
        return
    threads, deadline = _running.copy(), time.monotonic() + _EXIT_SECONDS
    for thread in threads:
        thread.stop()
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))


class Listener:
    """Accepts connections until it or its node is closed."""

    #: All that a peer needs to connect, with the node's pin.
    url: str

    def __init__(self, handle: int, url: str) -> None:
        self._handle = handle
        self.url = url

    def close(self) -> None:
        """Ends the connections that it accepted, and frees its port."""
        _native.close(self._handle)

    def __enter__(self) -> Listener:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Node(BaseNode):
    """A certificate, operations, and any number of connections, for any number of threads.

    It starts at its first use, and serves in the background.
    """

    def __init__(self, **options: Unpack[NodeOptions]) -> None:
        super().__init__(**options)
        self._lock = threading.RLock()  # guards starting and closing; a signal handler may close
        self._thread: _LoopThread | None = None

    def listen(self, url: str, **options: Unpack[ListenOptions]) -> Listener:
        """Accepts connections at a URL such as "quic://127.0.0.1:4433". Port 0 picks one."""
        return Listener(*_native.listen(self._start().handle, url, to_json(options, ListenOptions)))

    def connect(self, url: str | Sequence[str], **options: Unpack[ConnectOptions]) -> Peer:
        """Connects to a listener, or the first of several that works. That can call us too."""
        spelled, runtime = to_json(options, ConnectOptions), self._start()
        return Peer(runtime, runtime.block_on(lambda: runtime.connect(join_urls(url), spelled)))

    @property
    def local(self) -> Peer:
        """A peer that calls this node's own operations, with no socket."""
        runtime = self._start()
        return Peer(runtime, runtime.handle)

    @property
    def peers(self) -> list[Peer]:
        """Those that are connected, dialed or accepted, oldest first."""
        return [Peer(self._start(), handle) for handle in self._describe()["peers"]]

    def drain(self, timeout: float | None = None) -> bool:
        """Refuses new requests, lets those in flight end, and closes. False if it cut any."""
        try:
            runtime = self._start()
            return runtime.block_on(lambda: asyncio.shield(in_thread(runtime.drain, timeout)))
        finally:
            self.close()

    def wait_closed(self) -> None:
        """Serves until the node is closed."""
        if not self._closed:
            self.local.wait_closed()

    def close(self) -> None:
        """Closes its listeners and peers, and tells its handlers."""
        if _library.forked():
            return
        with self._lock:
            self._closed = True
            thread = self._thread
        if thread is not None:
            thread.stop()
            if thread is not threading.current_thread():
                thread.join(_CLOSE_SECONDS)

    def __enter__(self) -> Node:
        """Starts the node, even one that was closed."""
        _library.load()
        with self._lock:
            if self._closed:
                self._closed, self._thread = False, None
            self._start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self) -> Runtime:
        _library.load()
        with self._lock:
            if self._closed:
                raise closed_error()
            if self._thread is None or not self._thread.is_alive():
                self._thread = _LoopThread(self)
                self._thread.start()
            self._runtime = self._thread.runtime.result()
            return self._runtime


def connect(url: str | Sequence[str], **options: Unpack[ConnectOptions]) -> Peer:
    """Connects from a new node with no operations, which closes with the peer."""
    node = Node()
    try:
        peer = node.connect(url, **options)
    except BaseException:
        node.close()
        raise
    peer._close_node = node.close
    return peer
