"""The other end of a connection: what both kinds of peer share, and the kind for asyncio."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar, overload

from . import _json, _native
from ._discovery import Listing, OperationDescription, OperationSummary
from ._errors import Error, OverCapacity, Unavailable, to_error
from ._json import decode_result, decoder, encode
from ._options import CallOptions, call_options
from ._subscription import Inbox, Subscription

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._runtime import Runtime

T = TypeVar("T")

_BATCH_WINDOW = 1024


def describe(handle: int) -> dict[str, Any]:
    try:
        return _json.info(handle)
    except Unavailable:
        return {}


class BasePeer:
    """Two peers are equal if they stand for the same connection."""

    def __init__(self, runtime: Runtime, handle: int) -> None:
        self._runtime = runtime
        self._handle = handle
        self._info = runtime.peers.get(handle) or describe(handle)

    @property
    def address(self) -> str | None:
        """The other side's host and port. None for a node's local peer."""
        return self._info.get("address")

    @property
    def fingerprint(self) -> str | None:
        """That of the other side's certificate, if it showed one."""
        return self._info.get("fingerprint")

    @property
    def dialed(self) -> bool:
        """Whether this side opened the connection."""
        return bool(self._info.get("dialed"))

    @property
    def connected(self) -> bool:
        """Whether a call can still be sent."""
        return self._runtime.is_connected(self._handle)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BasePeer) and other._handle == self._handle

    def __hash__(self) -> int:
        return hash(self._handle)

    def __repr__(self) -> str:
        return f"<alknet peer {self.address or 'local'}>"


class Peer(BasePeer):
    """A connection, whoever dialed it. It belongs to its node's event loop."""

    _owns_node = False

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
        timeout: float | None = None,
        meta: Mapping[str, Any] | None = None,
        token: str | None = None,
    ) -> Any:
        """Calls an operation and returns its output. Cancelling the task aborts the call."""
        decode = decoder(output_type)
        call, future = self._start(operation, input, call_options(timeout, meta, token))
        try:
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
        timeout: float | None = None,
        meta: Mapping[str, Any] | None = None,
        token: str | None = None,
    ) -> Subscription[Any]:
        """Starts a subscription. Leaving the loop over it aborts it."""
        decode, options = decoder(output_type), call_options(timeout, meta, token)
        dispatcher = self._runtime.dispatcher
        self._runtime.check_thread()
        call = _native.subscribe(self._handle, operation, encode(input), options, dispatcher.queue)
        inbox = dispatcher.inboxes[call] = Inbox(call)
        return Subscription(inbox, decode)

    async def batch(
        self,
        calls: Iterable[tuple[str, Any]],
        *,
        timeout: float | None = None,
        meta: Mapping[str, Any] | None = None,
        token: str | None = None,
    ) -> list[Any]:
        """Makes (operation, input) calls concurrently. Returns each output or Error, in order."""
        options, decode = call_options(timeout, meta, token), decoder(Any)
        results: list[Any] = []
        started: deque[tuple[int, int, asyncio.Future[Any]]] = deque()

        async def collect() -> None:
            index, _, future = started[0]
            outcome = await future
            started.popleft()
            try:
                failed = type(outcome) is not bytes
                results[index] = to_error(outcome) if failed else decode_result(decode, outcome)
            except Error as error:
                results[index] = error

        async def start(operation: str, input: Any) -> Error | None:
            while True:
                try:
                    if len(started) < _BATCH_WINDOW:
                        started.append((len(results), *self._start(operation, input, options)))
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
        finally:
            for _, call, _ in started:
                _native.abort(call)
        return results

    async def operations(self, *, timeout: float | None = None) -> list[OperationSummary]:
        """Lists what the peer serves."""
        listing = await self.call("services/list", {}, output_type=Listing, timeout=timeout)
        return listing.operations

    async def schema(self, operation: str, *, timeout: float | None = None) -> OperationDescription:
        """Returns what one of the peer's operations declares."""
        return await self.call(
            "services/schema",
            {"name": operation},
            output_type=OperationDescription,
            timeout=timeout,
        )

    async def wait_closed(self) -> None:
        """Waits until the connection has ended, for whatever reason."""
        await self._runtime.wait_disconnected(self._handle)

    async def close(self) -> None:
        """Ends the connection. Its calls fail, and its handlers are cancelled."""
        if self._owns_node:
            await self._runtime.close()
        elif self._handle != self._runtime.handle:
            await self._runtime.close_part(self._handle)

    async def __aenter__(self) -> Peer:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _start(
        self, operation: str, input: Any, options: _native.CallOptions
    ) -> tuple[int, asyncio.Future[Any]]:
        runtime = self._runtime
        runtime.check_thread()
        dispatcher = runtime.dispatcher
        call = _native.call(self._handle, operation, encode(input), options, dispatcher.queue)
        future = dispatcher.calls[call] = runtime.loop.create_future()
        return call, future
