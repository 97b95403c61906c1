"""Two-way calls and streams over encrypted QUIC. alknet.sync is the same without asyncio."""

from . import _native, sync
from ._context import Context
from ._discovery import ErrorSpec, OperationDescription, OperationSummary
from ._errors import (
    Aborted,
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
    Unavailable,
)
from ._node import Listener, Node, connect
from ._peer import Peer
from ._subscription import Subscription

__version__ = _native.VERSION

__all__ = [
    "Aborted",
    "Context",
    "DirectionNotSupported",
    "Error",
    "ErrorSpec",
    "Forbidden",
    "IncompatibleDirection",
    "Internal",
    "InvalidInput",
    "Listener",
    "Node",
    "NotFound",
    "OperationDescription",
    "OperationError",
    "OperationSummary",
    "OverCapacity",
    "Peer",
    "Subscription",
    "Timeout",
    "TooLarge",
    "Unavailable",
    "connect",
    "sync",
]

# Tracebacks and pickles name the exceptions as users import them.
for _error in (Error, *Error.__subclasses__()):
    _error.__module__ = __name__
