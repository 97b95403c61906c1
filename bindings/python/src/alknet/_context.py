"""What a handler can know of its request. Nothing is fetched until it is asked for."""

from __future__ import annotations

import functools
import math
import time
from typing import TYPE_CHECKING, Any

import msgspec

from . import _native, _sync_peer
from ._errors import InvalidInput, Unavailable
from ._json import UNDECODABLE, decoder
from ._options import milliseconds
from ._peer import Peer

if TYPE_CHECKING:
    from ._runtime import Runtime

_LONGEST_WAIT_SECONDS = 3600


class _Info(msgspec.Struct):
    id: str
    operation: str
    meta: msgspec.Raw
    timeout_ms: int | None


class BaseContext:
    def __init__(self, runtime: Runtime, request: int, peer: int) -> None:
        self._runtime = runtime
        self._request = request
        self._peer = peer
        self._fetched: tuple[_Info, float] | None = None

    @property
    def request_id(self) -> str:
        """The caller's ID for the request."""
        return self._fetch()[0].id

    @property
    def operation(self) -> str:
        """The name that the operation is registered under."""
        return self._fetch()[0].operation

    @property
    def meta(self) -> dict[str, Any]:
        """What the caller sent beside the input."""
        try:
            return msgspec.json.decode(self._fetch()[0].meta) or {}
        except UNDECODABLE as error:
            raise InvalidInput(f"meta cannot be decoded: {error}") from None

    @property
    def time_left(self) -> float | None:
        """The seconds until the deadline, or None if there is none."""
        info, fetched_at = self._fetch()
        if info.timeout_ms is None:
            return None
        return max(0.0, info.timeout_ms / 1000 - (time.monotonic() - fetched_at))

    @property
    def aborted(self) -> bool:
        """Whether nobody waits any more: after an abort, a timeout or a lost connection."""
        return _native.request_wait(self._request, 0) != _native.OK

    def _fetch(self) -> tuple[_Info, float]:
        if self._fetched is None:
            try:
                self._fetched = decoder(_Info)(_native.info(self._request)), time.monotonic()
            except Unavailable:
                raise RuntimeError("the request has ended; read its context before") from None
        return self._fetched


class Context(BaseContext):
    """The context of an async handler."""

    @functools.cached_property
    def peer(self) -> Peer:
        """The caller, which can be called in turn."""
        return Peer(self._runtime, self._peer)


class SyncContext(BaseContext):
    """The context of a plain handler, which runs on a thread and cannot be cancelled."""

    @functools.cached_property
    def peer(self) -> _sync_peer.Peer:
        """The caller, which can be called in turn."""
        return _sync_peer.Peer(self._runtime, self._peer)

    def wait_aborted(self, timeout: float = math.inf) -> bool:
        """Sleeps for that many seconds, or until nobody waits any more. Returns `aborted`."""
        deadline = time.monotonic() + timeout
        while (left := deadline - time.monotonic()) > 0:
            wait = milliseconds(min(left, _LONGEST_WAIT_SECONDS))
            if _native.request_wait(self._request, wait) != _native.OK:
                return True
        return self.aborted
