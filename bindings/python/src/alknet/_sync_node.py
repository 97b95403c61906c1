"""Nodes and listeners that block."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from . import _library, _native
from ._base_node import BaseNode
from ._errors import closed_error
from ._imports import MCPSource, OpenAPISource, SyncImport, mcp_arguments, openapi_arguments
from ._options import (
    ConnectOptions,
    ListenOptions,
    MCPImportOptions,
    OpenAPIImportOptions,
    connect_options,
    join_urls,
    to_json,
)
from ._runtime import Runtime, close_handle, leave_no_thread
from ._sync_peer import Peer
from ._sync_runtime import BlockingRuntime

if TYPE_CHECKING:
    from typing_extensions import Unpack

# How long an async handler that ignores its cancellation can hold up a close.
_CLOSE_SECONDS = 5


class Listener:
    """Accepts connections until it or its node is closed."""

    url: str
    """The URL that clients connect to, with the real port and any certificate's fingerprint."""

    def __init__(self, handle: int, url: str) -> None:
        self._handle = handle
        self.url = url

    def close(self) -> None:
        """Closes the connections that the listener accepted, and frees its port."""
        close_handle(self._handle).wait()

    def __enter__(self) -> Listener:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Node(BaseNode):
    """Serves operations, listens and connects, with methods that block. Threads can share it.

    It starts at its first use, and serves in the background. After the end of `with`, the same
    thread's next use starts it afresh.
    """

    #: The thread that left `with`. Others may be stragglers, and must not start it again.
    _left_by: threading.Thread | None = None

    def listen(self, url: str, **options: Unpack[ListenOptions]) -> Listener:
        """Accepts connections at a URL such as "quic://127.0.0.1:4433". Port 0 picks a free one."""
        runtime, spelled = self._use(), to_json(options, ListenOptions)
        return Listener(*runtime.dispatchers.run(runtime.listen, url, spelled))

    def connect(self, url: str | Sequence[str], **options: Unpack[ConnectOptions]) -> Peer:
        """Connects to a URL, or to the first that works in a list.

        The other side can then call this node's operations too.
        """
        spelled, runtime = connect_options(options), self._use()
        runtime.check_may_block()
        return Peer(runtime, runtime.dispatchers.run(runtime.connect, join_urls(url), *spelled))

    def import_openapi(
        self, source: OpenAPISource, **options: Unpack[OpenAPIImportOptions]
    ) -> SyncImport:
        """Imports a web API's operations from its OpenAPI document, or the URL or path of one."""
        return self._import(_native.import_openapi, *openapi_arguments(source, options))

    def import_mcp(self, source: MCPSource, **options: Unpack[MCPImportOptions]) -> SyncImport:
        """Imports an MCP server's tools as operations, given its URL or a command that runs it."""
        return self._import(_native.import_mcp, *mcp_arguments(source, options))

    def _import(self, start: Callable[..., int], where: str | None, options: bytes) -> SyncImport:
        (runtime := self._use()).check_may_block()
        return SyncImport(runtime.dispatchers.run(runtime.import_service, start, where, options))

    @property
    def local(self) -> Peer:
        """A peer that calls this node's own operations, with no socket."""
        runtime = self._use()
        return Peer(runtime, runtime.handle)

    @property
    def peers(self) -> list[Peer]:
        """The peers that are connected, whichever side opened the connection, oldest first."""
        return [Peer(self._start(), handle) for handle in self._describe()["peers"]]

    def drain(self, timeout: float | None = None) -> bool:
        """Refuses new requests, waits for those in flight, and closes the node.

        Returns False if the timeout passed and some requests were cut off.
        """
        try:
            runtime = self._start()
            runtime.check_may_block()
            return runtime.dispatchers.run(runtime.drain, timeout)
        finally:
            self.close()

    def wait_closed(self) -> None:
        """Serves until the node is closed."""
        if not self._closed:
            self.local.wait_closed()

    def close(self) -> None:
        """Closes the node's listeners and peers, and aborts the requests that it is serving."""
        if _library.forked():
            return
        with self._lock():
            self._closed, self._left_by = True, None
            runtime = self._runtime
        if runtime is not None:
            stopped = runtime.shut_down()
            if not runtime.on_loop():
                stopped.wait(_CLOSE_SECONDS)
                leave_no_thread()

    def __enter__(self) -> Node:
        """Starts the node, even one that was closed."""
        self._restart()
        return self

    def __exit__(self, *_: object) -> None:
        closed_within = self._closed
        self.close()
        if not closed_within:
            self._left_by = threading.current_thread()

    def _use(self) -> Runtime:
        """Is `_start` for what would serve or call."""
        if self._closed and self._left_by is threading.current_thread():
            return self._restart()
        return self._start()

    def _restart(self) -> Runtime:
        _library.load()
        with self._lock():
            if self._closed:
                self._closed, self._runtime = False, None
            return self._start()

    def _start(self) -> Runtime:
        _library.load()
        with self._lock():
            if not (self._closed or (self._runtime and self._runtime.is_open)):
                self._runtime = self._launch(BlockingRuntime)
                if self._closed:  # A signal handler has closed it meanwhile.
                    self._runtime.shut_down()
            if self._runtime is None or self._closed:
                raise closed_error()
            return self._runtime

    def _lock(self) -> threading.RLock:
        """Guards starting and closing. It is made late, as gevent may patch after the import."""
        lock: threading.RLock = vars(self).setdefault("_made_lock", threading.RLock())
        return lock


def connect(url: str | Sequence[str], **options: Unpack[ConnectOptions]) -> Peer:
    """Connects to a URL as a client.

    It makes a node with no operations, which closes with the peer.
    """
    node = Node()
    try:
        peer = node.connect(url, **options)
    except BaseException:
        node.close()
        raise
    peer._close_node = node.close
    return peer
