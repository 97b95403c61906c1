"""Options as Python spells them, and as the library does."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, cast

from . import _native
from ._discovery import ErrorSpec
from ._errors import InvalidInput, Timeout
from ._json import encode
from ._trust import AccessControl, Authority, IdentityEntry, Secret, Service, TokenFunction

#: Keyword arguments, as one of the TypedDicts below describes them.
Options = Mapping[str, Any]

_LONGEST_SECONDS = 100 * 365 * 24 * 3600


class UpdateOptions(TypedDict, total=False):
    """The settings that `Node.update` can replace while a node runs."""

    identity_file: str | os.PathLike[str] | None
    """A file that stores the node's certificate and key, so that its fingerprint survives a
    restart.

    It is created if it is missing.
    """
    cert_file: str | os.PathLike[str] | None
    """A PEM file with a certificate chain of your own. Give `key_file` too."""
    key_file: str | os.PathLike[str] | None
    """A PEM file with the private key of `cert_file`."""
    identities: Sequence[IdentityEntry] | None
    """The callers that the node knows, each with its tokens or certificates."""


class NodeOptions(UpdateOptions, total=False):
    """The keyword arguments of a node. Times are in seconds, and None selects the default."""

    services: Mapping[str, Service] | None
    """The direction, versions and features of each service, by its name."""
    include: Sequence[str] | None
    """The names of Go services to serve, if you built libalknet with services of your own."""
    max_frame_bytes: int | None
    """The size limit of one request, result or item. The default is 64 MiB."""
    max_depth: int | None
    """How deeply a message's JSON may nest. The default is 512."""
    max_in_flight: int | None
    """How many requests one connection may have in flight, each way. The default is 10,000."""
    max_connections: int | None
    """How many connections the node's listeners may have in all. The default is 4,096."""
    max_connection_bytes: int | None
    """The memory that one connection may hold.

    The default is 256 MiB, or four times `max_frame_bytes` if that is more.
    """
    max_node_bytes: int | None
    """The memory that all connections may hold.

    The default is four times `max_connection_bytes`.
    """
    max_identity_in_flight: int | None
    """How many requests one identity may have in flight.

    Callers without an identity are counted by address. By default there is no limit.
    """
    max_identity_rate: float | None
    """How many requests one identity may start each second. By default there is no limit."""
    max_identity_burst: int | None
    """How many requests one identity may start at once. The default is one second's worth."""
    max_threads: int | None
    """How many `def` handlers run at once.

    As many `def` generators may run besides. The default is 256.
    """
    intercept_all: bool | None
    """Also runs interceptors around discovery, imported operations and included Go services."""
    fields: bool | None
    """The default of the option `fields`, for this node's operations."""
    call_timeout: float | None
    """The deadline of a call that has none of its own. The default is 30 seconds."""
    idle_timeout: float | None
    """How long a peer may be silent before its connection counts as lost.

    The default is 15 seconds.
    """
    stall_timeout: float | None
    """How long a peer may pause in the middle of a message, or leave its replies unread.

    The default is 30 seconds.
    """


class ConnectOptions(TypedDict, total=False):
    """The keyword arguments of `connect`."""

    timeout: float | None
    """How long the attempt to connect may take. The default is 10 seconds."""
    ca_file: str | os.PathLike[str] | None
    """A PEM file with the CAs that verify a server whose URL has no fingerprint.

    The default is the system's CAs.
    """
    server_name: str | None
    """The name to verify in the server's certificate, in place of the URL's host."""
    insecure_skip_verify: bool | None
    """Accepts any server if the URL has no fingerprint.

    Anyone on the network path can then read and change the calls.
    """
    token: str | TokenFunction | None
    """The token to send with every request, or a function that is called to get one for each
    request.

    The function may be async.
    """
    balance: bool | None
    """Connects to every URL, and to every address of its host, and spreads the calls over them."""
    reconnect: bool | None
    """Whether to connect again after a lost connection. The default is True."""
    allow_unencrypted: bool | None
    """Allows ws:// and nats:// URLs whose host is not loopback."""


class ListenOptions(TypedDict, total=False):
    """The keyword arguments of `Node.listen`."""

    require_identity: bool | None
    """Refuses every request whose caller has no identity."""
    origins: Sequence[str] | None
    """The origins of the web pages that may connect, such as "https://app.example.com"."""
    allow_unencrypted: bool | None
    """Allows ws://, http:// and nats:// URLs whose host is not loopback."""
    hosts: Sequence[str] | None
    """The names that an HTTP request's Host may have besides loopback, such as "*.example.com"."""
    metrics: bool | None
    """Makes an HTTP listener serve Prometheus metrics at /metrics."""
    metrics_scope: str | None
    """A scope that a caller needs in order to read /metrics."""
    metrics_internal: bool | None
    """Makes /metrics show the names of internal operations."""
    authorization_servers: Sequence[str] | None
    """The URLs of the OAuth servers that issue an HTTP listener's tokens, for MCP
    clients to find.
    """
    resource_url: str | None
    """The listener's URL as MCP clients see it, if it is behind a proxy."""
    resource_scopes: Sequence[str] | None
    """The scopes that MCP clients should ask an authorization server for."""
    reuse_port: bool | None
    """Shares the port with other processes that set this too.

    Give them all the same certificate.
    """


class ImportOptions(TypedDict, total=False):
    """The keyword arguments of `Peer.import_operations`."""

    prefix: str | None
    """Goes before the name of each imported operation, followed by a slash."""
    only: Sequence[str] | None
    """The operations to import, without the prefix. Each entry is a name, `service/*` or `*`."""
    shared: bool | None
    """Lets handlers call the imported operations for any caller.

    By default they can do so only while they serve this peer.
    """
    external: bool | None
    """Lets peers call the imported operations directly. By default only handlers can."""
    access_control: AccessControl | None
    """What each imported operation requires of its caller, in place of what the peer declares."""


class _ServiceOptions(TypedDict, total=False):
    prefix: str | None
    """Goes before the name of each imported operation, followed by a slash."""
    only: Sequence[str] | None
    """The operations to import, without the prefix. Each entry is a name, `service/*` or `*`."""
    external: bool | None
    """Lets peers call the imported operations directly, and so use the import's credentials.

    By default only handlers can.
    """
    access_control: AccessControl | None
    """What each imported operation requires of its caller."""
    token: str | Secret | None
    """A token to send as `Authorization: Bearer`."""
    headers: Mapping[str, str | Secret] | None
    """HTTP headers to send with each request."""
    ca_file: str | os.PathLike[str] | None
    """A PEM file with the CAs that verify the server. The default is the system's CAs."""
    allow_unencrypted: bool | None
    """Allows credentials to go over http:// to a host that is not loopback."""
    max_response_bytes: int | None
    """The size limit of a response, or of one event of a stream. The default is 16 MiB."""
    timeout: float | None
    """How long the import itself may take. The default is 60 seconds."""


class OpenAPIImportOptions(_ServiceOptions, total=False):
    """The keyword arguments of `Node.import_openapi`."""

    base_url: str | None
    """The URL to call, in place of the document's first server."""
    allow_slashes: bool
    """Allows slashes in the values of path parameters. They are sent as %2F."""
    credentials: Mapping[str, str | Secret] | None
    """An API key, a token or "user:password" for each security scheme, by the scheme's name."""


class MCPImportOptions(_ServiceOptions, total=False):
    """The keyword arguments of `Node.import_mcp`."""

    env: Mapping[str, str | Secret] | None
    """Environment variables for the command. It inherits only a few, such as PATH and HOME."""
    cwd: str | os.PathLike[str] | None
    """The command's working directory."""


class OperationOptions(TypedDict, total=False):
    """The keyword arguments of `Node.operation`."""

    op_type: Literal["query", "mutation", "subscription", "pub", "duplex"] | None
    """The kind of operation. By default it follows from the handler's signature."""
    description: str | None
    """What the operation does, for people and agents. The default is the handler's docstring."""
    fields: bool | None
    """Passes the input's fields to the handler by name, whatever its signature."""
    input_schema: Any
    """A JSON Schema that each input must match. By default it is derived from the type hints."""
    publish_schema: Any
    """Like `input_schema`, but for each item of an input stream."""
    output_schema: Any
    """The JSON Schema of the output. It is published, and not enforced."""
    check_formats: bool
    """Also checks the `format` keywords, such as "email", in the JSON Schemas of
    inputs and items.
    """
    errors: Sequence[ErrorSpec]
    """The operation's own error codes, which callers see in `Peer.schema`."""
    internal: bool
    """Hides the operation from peers. Only other handlers can call it, through `ctx.env`."""
    access_control: AccessControl
    """What the operation requires of its caller. By default anyone may call it."""
    authority: Authority
    """The identity that the handler's calls through `ctx.env` are checked as.

    By default they have none.
    """
    reach: Sequence[str]
    """The operations that the handler may call through `ctx.env`.

    Each entry is a name, `service/*` or `*`.
    """
    capabilities: Mapping[str, str]
    """Secrets by name, such as API keys, that this handler reads with `ctx.capability`."""


class CallOptions(TypedDict, total=False):
    """The keyword arguments that every kind of call takes."""

    timeout: float | None
    """How many seconds the call may take.

    The default is the node's `call_timeout` for a call, and no limit for a stream.
    """
    meta: Mapping[str, Any] | None
    """Values to send beside the input, such as trace context. The handler reads `ctx.meta`."""
    token: str | None
    """The token for this call, in place of the one given to `connect`."""
    continue_running: bool
    """Lets a call through `ctx.env` run to its end, even after the request that made
    it has ended.
    """
    idempotent: bool
    """Says that running the call twice does no harm, so that it is sent again if its connection is
    lost.
    """
    key: str | None
    """Sends all calls with this key to the same replica, if the peer was connected
    with `balance`.
    """


def join_urls(urls: str | Sequence[str]) -> str:
    return ",".join(urls) if isinstance(urls, list | tuple) else cast(str, urls)


def to_json(options: Options, known: type, **spelled: object) -> bytes:
    """`spelled` has more, which the user gives in some other way than by keyword."""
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


def connect_options(options: Options) -> tuple[bytes, TokenFunction | None]:
    if not callable(function := options.get("token")):
        return to_json(options, ConnectOptions), None
    return to_json({**options, "token": None}, ConnectOptions, provide_token=True), function


def call_options(
    timeout: float | None = None,
    meta: Mapping[str, Any] | None = None,
    token: str | None = None,
    continue_running: bool = False,
    idempotent: bool = False,
    key: str | None = None,
) -> _native.CallOptions:
    if timeout is not None and timeout <= 0:
        raise Timeout("the deadline passed before the call was sent")
    return (
        0 if timeout is None else milliseconds(timeout),
        b"" if meta is None else encode(dict(meta), "meta"),
        token,
        continue_running,
        idempotent,
        key,
    )


def milliseconds(seconds: float) -> int:
    """Rounds up, because zero would select the default."""
    if math.isnan(seconds):
        raise InvalidInput("a timeout cannot be NaN")
    return math.ceil(min(seconds, _LONGEST_SECONDS) * 1000)
