"""The other end of a connection, for code without asyncio."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ._discovery import Listing, OperationDescription, OperationSummary
from ._errors import Unavailable
from ._options import CallOptions, ImportOptions
from ._peer import BasePeer
from ._runtime import close_handle
from ._sync_target import Target

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Peer(BasePeer, Target):
    """The other side, whoever dialed. Any number of threads can use it at once."""

    _close_node: Callable[[], None] | None = None

    def cast(self, operation: str, input: Any = None, **options: Unpack[CallOptions]) -> None:
        """Sends a request that gets no answer, and waits only until that is on its way."""
        self._runtime.dispatchers.run(self._call, "cast", operation, input, options)

    def operations(self, **options: Unpack[CallOptions]) -> list[OperationSummary]:
        """Lists what the peer serves, and this node may call."""
        listing: Listing = self.call("services/list", {}, output_type=Listing, **options)
        return listing.operations

    def schema(self, operation: str, **options: Unpack[CallOptions]) -> OperationDescription:
        """Returns what one of the peer's operations declares."""
        described: OperationDescription = self.call(
            "services/schema", {"name": operation}, output_type=OperationDescription, **options
        )
        return described

    def import_operations(self, **options: Unpack[ImportOptions]) -> list[str]:
        """Makes the peer's operations this node's, for as long as it is connected."""
        self._runtime.check_may_block()
        return self._runtime.dispatchers.run(self._import, options)

    def wait_closed(self) -> None:
        """Waits until the peer is closed for good, for whatever reason."""
        with contextlib.suppress(Unavailable):  # The whole node has closed.
            self._runtime.check_may_block()
            self._runtime.departure_of(self._handle).wait()

    def close(self) -> None:
        """Ends the connection. Its calls fail, and its handlers are told."""
        if self._close_node is not None:
            self._close_node()
        elif self._handle != self._runtime.handle:
            close_handle(self._handle).wait()

    def __enter__(self) -> Peer:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
