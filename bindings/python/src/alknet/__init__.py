"""Two-way calls and streams between processes. alknet.sync is the same without asyncio."""

from . import _platform  # noqa: F401

# isort: split
from . import _native, sync
from ._context import Context
from ._discovery import ErrorSpec, OperationDescription, OperationSummary
from ._errors import (
    Aborted,
    ConnectionLost,
    DirectionNotSupported,
    Error,
    Forbidden,
    IncompatibleDirection,
    Internal,
    InvalidInput,
    NotFound,
    OperationError,
    OverCapacity,
    Timeout,
    TooLarge,
    Unauthenticated,
    Unavailable,
)
from ._imports import Import, SkippedOperation
from ._interceptors import OutgoingCall
from ._node import Listener, Node, connect
from ._options import (
    CallOptions,
    ConnectOptions,
    ImportOptions,
    ListenOptions,
    MCPImportOptions,
    NodeOptions,
    OpenAPIImportOptions,
    OperationOptions,
    UpdateOptions,
)
from ._peer import Peer, Replica
from ._router import Router
from ._session import Session
from ._stats import METRICS_CONTENT_TYPE, Bucket, Counters, Histogram, OperationStats, Stats
from ._target import Subscription, Target
from ._trust import (
    AccessControl,
    Agreement,
    Authority,
    Credentials,
    Identity,
    IdentityEntry,
    Secret,
    Service,
)

__version__ = _native.VERSION

__all__ = [
    "METRICS_CONTENT_TYPE",
    "Aborted",
    "AccessControl",
    "Agreement",
    "Authority",
    "Bucket",
    "CallOptions",
    "ConnectOptions",
    "ConnectionLost",
    "Context",
    "Counters",
    "Credentials",
    "DirectionNotSupported",
    "Error",
    "ErrorSpec",
    "Forbidden",
    "Histogram",
    "Identity",
    "IdentityEntry",
    "Import",
    "ImportOptions",
    "IncompatibleDirection",
    "Internal",
    "InvalidInput",
    "ListenOptions",
    "Listener",
    "MCPImportOptions",
    "Node",
    "NodeOptions",
    "NotFound",
    "OpenAPIImportOptions",
    "OperationDescription",
    "OperationError",
    "OperationOptions",
    "OperationStats",
    "OperationSummary",
    "OutgoingCall",
    "OverCapacity",
    "Peer",
    "Replica",
    "Router",
    "Secret",
    "Service",
    "Session",
    "SkippedOperation",
    "Stats",
    "Subscription",
    "Target",
    "Timeout",
    "TooLarge",
    "Unauthenticated",
    "Unavailable",
    "UpdateOptions",
    "connect",
    "sync",
]

# Tracebacks and pickles name the exceptions as users import them.
for _error in (Error, ConnectionLost, Unauthenticated, *Error.__subclasses__()):
    _error.__module__ = __name__
