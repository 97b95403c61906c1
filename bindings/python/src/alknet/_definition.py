"""What a node is before it starts: its options, operations and hooks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from ._discovery import ErrorSpec
from ._errors import InvalidInput
from ._operation import Handler, Operation
from ._options import NodeOptions, to_json

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._runtime import Runtime

F = TypeVar("F", bound=Callable[..., Any])

_DEFAULT_THREADS = 256


class BaseNode:
    """None of this loads the library, so a module can define a node and a server then fork."""

    def __init__(self, **options: Unpack[NodeOptions]) -> None:
        threads = options.pop("max_threads", None)
        self._max_threads = _DEFAULT_THREADS if threads is None else threads
        if self._max_threads < 1:
            raise InvalidInput("max_threads must be above zero")
        self._config = to_json(options, NodeOptions)
        self._operations: list[Operation] = []
        self._connect_hooks: list[Handler] = []
        self._disconnect_hooks: list[Handler] = []
        self._runtime: Runtime | None = None
        self._closed = False

    def operation(
        self,
        name: str,
        *,
        op_type: Literal["query", "mutation", "subscription"] | None = None,
        input_schema: Any = None,
        output_schema: Any = None,
        errors: Sequence[ErrorSpec] = (),
    ) -> Callable[[F], F]:
        """Decorates the handler of "service/operation", before the first listen or connect.

        The handler takes (input), (input, ctx), (ctx) or nothing. A generator is a subscription.
        An async handler runs on the event loop, and a plain one on a thread. Type hints decode
        the input, and give each schema that is not given here.
        """
        if not isinstance(name, str):
            raise TypeError('an operation needs a name: @node.operation("service/operation")')

        def register(handler: F) -> F:
            operation = Operation(
                name,
                handler,
                op_type=op_type,
                input_schema=input_schema,
                output_schema=output_schema,
                errors=errors,
            )
            if self._runtime is not None and self._runtime.is_open:
                self._runtime.register(operation)
            self._operations.append(operation)
            return handler

        return register

    def on_connect(self, hook: F) -> F:
        """Decorates a function of (peer), which runs for each new peer, dialed or accepted."""
        self._connect_hooks.append(hook)
        return hook

    def on_disconnect(self, hook: F) -> F:
        """Decorates a function of (peer, reason), which runs after the peer's connect hooks."""
        self._disconnect_hooks.append(hook)
        return hook
