"""What a node is before it starts: its options, operations and hooks. Sessions share a part."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from . import _json, _native
from ._errors import InvalidInput
from ._intercept import Interceptor, to_interceptor
from ._operation import Handler, Operation, Provider
from ._options import NodeOptions, OperationOptions, UpdateOptions, to_json

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._runtime import Runtime

F = TypeVar("F", bound=Callable[..., Any])
G = TypeVar("G", bound=Callable[[Any], Iterator[None]])

_DEFAULT_THREADS = 256


class Counters(msgspec.Struct, frozen=True, kw_only=True):
    """Counts calls or requests since the node started."""

    in_flight: int
    #: By code, with "OK" for success.
    results: dict[str, int]


class Stats(msgspec.Struct, frozen=True, kw_only=True):
    """A node's counters at one moment. It makes calls, and serves requests."""

    connections: int
    calls: Counters
    requests: Counters


class Registrar:
    def operation(self, name: str, **options: Unpack[OperationOptions]) -> Callable[[F], F]:
        """Decorates the handler of "service/operation".

        The handler takes (input), (input, ctx), (ctx) or nothing. A generator is a subscription.
        If the first hint is an iterator's, it takes a stream of items in place of the input.
        An async handler runs on the event loop, and a plain one on a thread. Type hints decode
        the input, and give each schema that is not given here.
        """
        if not isinstance(name, str):
            raise TypeError('an operation needs a name: @node.operation("service/operation")')

        def register(handler: F) -> F:
            self._add(Operation(name, handler, options))
            return handler

        return register

    def _add(self, operation: Operation) -> None:
        raise NotImplementedError


class Session(Registrar):
    """An overlay of internal operations, for the requests that use it. Dropping it closes it."""

    _handle = 0

    def __init__(self, runtime: Runtime, creator: int) -> None:
        self._runtime = runtime
        self._handle = _native.session_open(creator)

    def close(self) -> None:
        """Takes its operations away. Those that are running go on."""
        _native.close(self._handle)
        self._handle = 0

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # The default keeps the function reachable while the interpreter exits.
    def __del__(self, close: Callable[[int], Any] = _native.close) -> None:
        close(self._handle)

    def _add(self, operation: Operation) -> None:
        self._runtime.register(operation, self._handle)


class BaseNode(Registrar):
    """Defining one loads no library, so a module can define a node and a server then fork."""

    def __init__(self, **options: Unpack[NodeOptions]) -> None:
        threads = options.pop("max_threads", None)
        self._max_threads = _DEFAULT_THREADS if threads is None else threads
        if self._max_threads < 1:
            raise InvalidInput("max_threads must be above zero")
        self._config = to_json(options, NodeOptions)
        self._updates: dict[str, bytes] = {}  # The last "identities", and the last "certificate".
        self._operations: list[Operation] = []
        self._connect_hooks: list[Handler] = []
        self._disconnect_hooks: list[Handler] = []
        self._incoming: list[Interceptor] = []
        self._outgoing: list[Interceptor] = []
        self._runtime: Runtime | None = None
        self._closed = False

    def identity_provider(self, provider: F) -> F:
        """Decorates a function of (credentials), which returns an Identity or None.

        It is asked about what `identities` lack, and may be slow. If it raises, the request fails.
        """
        self._add(Provider(provider))
        return provider

    def on_connect(self, hook: F) -> F:
        """Decorates a function of (peer), which runs for each connection: redialed ones too."""
        self._connect_hooks.append(hook)
        return hook

    def on_disconnect(self, hook: F) -> F:
        """Decorates a function of (peer, reason). If reason.retryable, it is being redialed."""
        self._disconnect_hooks.append(hook)
        return hook

    def intercept_incoming(self, interceptor: G) -> G:
        """Decorates a generator of (ctx). Each handler runs at its yield, and raises there."""
        self._incoming.append(to_interceptor(interceptor))
        return interceptor

    def intercept_outgoing(self, interceptor: G) -> G:
        """Decorates a generator of (call). Each call is made at its yield, and raises there."""
        self._outgoing.append(to_interceptor(interceptor))
        return interceptor

    @property
    def fingerprint(self) -> str:
        """That of the node's certificate, as in its listeners' URLs."""
        return str(self._describe()["fingerprint"])

    def stats(self) -> Stats:
        """Returns a snapshot of the counters."""
        return msgspec.convert(self._describe()["stats"], Stats)

    def update(self, **options: Unpack[UpdateOptions]) -> None:
        """Replaces the certificate, for new connections, or the identities, for new requests."""
        update = to_json(options, UpdateOptions)
        _native.update(self._start().handle, update)
        # A node that starts again on another loop must not bring back a revoked token or key.
        if (identities := options.pop("identities", None)) is not None:
            self._updates["identities"] = to_json({"identities": identities}, UpdateOptions)
        if any(options.values()):
            self._updates["certificate"] = to_json(options, UpdateOptions)

    def new_session(self) -> Session:
        """Returns an empty session, whose operations may have any authority."""
        runtime = self._start()
        return Session(runtime, runtime.handle)

    def _add(self, operation: Operation) -> None:
        if self._runtime is not None and self._runtime.is_open:
            self._runtime.register(operation, self._runtime.handle)
        self._operations.append(operation)

    def _describe(self) -> dict[str, Any]:
        return _json.info(self._start().handle)

    def _start(self) -> Runtime:
        raise NotImplementedError
