"""Nodes and listeners for asyncio."""

from __future__ import annotations

import asyncio
import weakref
from collections.abc import Callable, Coroutine, Generator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from . import _library, _native
from ._base_node import BaseNode
from ._errors import closed_error
from ._imports import Import, MCPSource, OpenAPISource, mcp_arguments, openapi_arguments
from ._options import (
    ConnectOptions,
    ListenOptions,
    MCPImportOptions,
    OpenAPIImportOptions,
    connect_options,
    join_urls,
    to_json,
)
from ._peer import Peer
from ._runtime import LoopRuntime, close_handle

if TYPE_CHECKING:
    from typing_extensions import Unpack

T = TypeVar("T", bound="Peer | Listener")


class Opening(Coroutine[Any, Any, T]):
    """A coroutine that also works in `async with`, which closes its result at the end."""

    def __init__(self, opening: Coroutine[Any, Any, T]) -> None:
        self._opening = opening

    def __await__(self) -> Generator[Any, None, T]:
        return self._opening.__await__()

    def send(self, value: Any, /) -> Any:
        return self._opening.send(value)

    def throw(self, *exception: Any) -> Any:
        return self._opening.throw(*exception)

    def close(self) -> None:
        self._opening.close()

    async def __aenter__(self) -> T:
        self._opened = await self._opening
        return self._opened

    async def __aexit__(self, *_: object) -> None:
        await self._opened.close()


class Importing(Opening[Any]):
    """What `Node.import_openapi` and `Node.import_mcp` return: await it, or use `async with`."""

    if TYPE_CHECKING:

        def __await__(self) -> Generator[Any, None, Import]: ...
        async def __aenter__(self) -> Import: ...


class Listener:
    """Accepts connections until it or its node is closed."""

    url: str
    """The URL that clients connect to, with the real port and any certificate's fingerprint."""

    def __init__(self, handle: int, url: str) -> None:
        self._handle = handle
        self.url = url

    async def close(self) -> None:
        """Closes the connections that the listener accepted, and frees its port."""
        await close_handle(self._handle)

    async def __aenter__(self) -> Listener:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


class Node(BaseNode):
    """Serves operations, listens for connections and connects to other nodes, with asyncio.

    It starts at its first use, on the running event loop, and stops with that loop. The next
    loop starts it afresh, as does its next use after the end of `async with`.
    """

    _runtime: LoopRuntime | None
    _closed_on: asyncio.AbstractEventLoop | None = None
    #: After `async with`, the other tasks that were running. They must not start it again.
    _bystanders: weakref.WeakSet[asyncio.Task[Any]] | None = None

    def listen(self, url: str, **options: Unpack[ListenOptions]) -> Opening[Listener]:
        """Accepts connections at a URL such as "quic://127.0.0.1:4433". Port 0 picks a free one."""
        spelled = to_json(options, ListenOptions)

        async def listen() -> Listener:
            runtime = self._use()
            return Listener(*await runtime.listen(runtime.dispatcher, url, spelled))

        return Opening(listen())

    def connect(self, url: str | Sequence[str], **options: Unpack[ConnectOptions]) -> Opening[Peer]:
        """Connects to a URL, or to the first that works in a list.

        The other side can then call this node's operations too.
        """
        spelled = connect_options(options)

        async def connect() -> Peer:
            runtime = self._use()
            peer = await runtime.connect(runtime.dispatcher, join_urls(url), *spelled)
            return Peer(runtime, peer)

        return Opening(connect())

    def import_openapi(
        self, source: OpenAPISource, **options: Unpack[OpenAPIImportOptions]
    ) -> Importing:
        """Imports a web API's operations from its OpenAPI document, or the URL or path of one."""
        return Importing(self._import(_native.import_openapi, *openapi_arguments(source, options)))

    def import_mcp(self, source: MCPSource, **options: Unpack[MCPImportOptions]) -> Importing:
        """Imports an MCP server's tools as operations, given its URL or a command that runs it."""
        return Importing(self._import(_native.import_mcp, *mcp_arguments(source, options)))

    async def _import(self, start: Callable[..., int], where: str | None, options: bytes) -> Import:
        runtime = self._use()
        return Import(await runtime.import_service(runtime.dispatcher, start, where, options))

    @property
    def local(self) -> Peer:
        """A peer that calls this node's own operations, with no socket."""
        runtime = self._use()
        return Peer(runtime, runtime.handle)

    @property
    def peers(self) -> list[Peer]:
        """The peers that are connected, whichever side opened the connection, oldest first."""
        return [Peer(self._start(), handle) for handle in self._describe()["peers"]]

    async def drain(self, timeout: float | None = None) -> bool:
        """Refuses new requests, waits for those in flight, and closes the node.

        Returns False if the timeout passed and some requests were cut off.
        """
        try:
            runtime = self._start()
            return await runtime.drain(runtime.dispatcher, timeout)
        finally:
            await self.close()

    async def wait_closed(self) -> None:
        """Serves until the node is closed."""
        if not self._closed:
            await self._start().closed

    async def close(self) -> None:
        """Closes the node's listeners and peers, and aborts the requests that it is serving."""
        if _library.forked():  # Since Python 3.12, a fork has no running loop.
            return
        if self._runtime is not None:
            self._runtime.task_dispatcher()
        self._closed, self._closed_on, self._bystanders = True, asyncio.get_running_loop(), None
        if self._runtime is not None:
            await self._runtime.close()

    async def __aenter__(self) -> Node:
        """Starts the node, even one that was closed."""
        self._closed = False
        self._start()
        return self

    async def __aexit__(self, *_: object) -> None:
        closed_within = self._closed
        await self.close()
        if not (closed_within or _library.forked()):
            self._bystanders = weakref.WeakSet(asyncio.all_tasks() - {asyncio.current_task()})

    def _use(self) -> LoopRuntime:
        """Is `_start` for what would serve or call."""
        if self._closed and self._bystanders is not None and asyncio._get_running_loop():
            task = asyncio.current_task()
            self._closed = task is None or task in self._bystanders
        return self._start()

    def _is_closed(self) -> bool:
        """A close lasts as long as its loop runs."""
        if self._closed and self._closed_on and not self._closed_on.is_running():
            self._closed = asyncio._get_running_loop() is None
        return self._closed

    def _start(self) -> LoopRuntime:
        _library.load()
        if self._closed and self._is_closed():
            raise closed_error()
        runtime = self._runtime
        if runtime is None or not runtime.is_serving():
            if runtime is not None and runtime.is_open and runtime.on_loop():
                runtime.discard()
            runtime = self._runtime = self._launch(LoopRuntime)
        runtime.task_dispatcher()
        return runtime


def connect(url: str | Sequence[str], **options: Unpack[ConnectOptions]) -> Opening[Peer]:
    """Connects to a URL as a client.

    It makes a node with no operations, which closes with the peer.
    """

    async def connect() -> Peer:
        node = Node()
        try:
            peer = await node.connect(url, **options)
        except BaseException:
            await node.close()
            raise
        peer._close_node = node._start().close
        return peer

    return Opening(connect())
