"""Options as Python spells them, and as the library does."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any, TypedDict

from . import _native
from ._errors import InvalidInput, Timeout
from ._json import encode

_LONGEST_SECONDS = 100 * 365 * 24 * 3600


class NodeOptions(TypedDict, total=False):
    """The keyword arguments of a node. Times are in seconds, and None selects the default."""

    #: Keeps the certificate and key, so that the pin survives a restart. Created if missing.
    identity_file: str | os.PathLike[str] | None
    #: A certificate chain and key of your own, as PEM.
    cert_file: str | os.PathLike[str] | None
    key_file: str | os.PathLike[str] | None
    max_frame_bytes: int | None
    max_depth: int | None
    max_in_flight: int | None
    max_connections: int | None
    max_connection_bytes: int | None
    max_node_bytes: int | None
    #: How many plain functions run at once, and as many plain generators. The default is 256.
    max_threads: int | None
    call_timeout: float | None
    idle_timeout: float | None
    stall_timeout: float | None


class ConnectOptions(TypedDict, total=False):
    """The keyword arguments of connect."""

    #: For the attempt, in seconds. The default is 10.
    timeout: float | None
    #: CA certificates, as PEM, for a URL without a pin. The default is the system's.
    ca_file: str | os.PathLike[str] | None
    #: The name to verify, in place of the URL's host.
    server_name: str | None
    #: Accepts any server whose URL has no pin.
    insecure_skip_verify: bool | None
    #: Sent as the auth_token of every request.
    token: str | None


class CallOptions(TypedDict, total=False):
    """The keyword arguments of call, subscribe and batch."""

    #: In seconds. The default is the node's call_timeout for a call, and none for a subscription.
    timeout: float | None
    #: Sent beside the input, for trace context and the like.
    meta: Mapping[str, Any] | None
    #: This request's auth_token.
    token: str | None


def to_json(options: Mapping[str, Any], known: type) -> bytes:
    spelled = {}
    for name, value in options.items():
        if name not in known.__annotations__:
            raise TypeError(f"unknown option {name!r}")
        if value is None:
            continue
        if name.endswith("timeout"):
            if value <= 0:
                raise InvalidInput(f"{name} must be above zero")
            spelled[f"{name}_ms"] = milliseconds(value)
        else:
            spelled[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
    return encode(spelled, "an option")


def call_options(
    timeout: float | None, meta: Mapping[str, Any] | None, token: str | None
) -> _native.CallOptions:
    if timeout is None and meta is None and token is None:
        return None
    if timeout is not None and timeout <= 0:
        raise Timeout("the deadline passed before the call was sent")
    return (
        0 if timeout is None else milliseconds(timeout),
        b"" if meta is None else encode(dict(meta), "meta"),
        token,
    )


def milliseconds(seconds: float) -> int:
    """Rounds up, because zero would select the default."""
    if math.isnan(seconds):
        raise InvalidInput("a timeout cannot be NaN")
    return math.ceil(min(seconds, _LONGEST_SECONDS) * 1000)
