"""Sessions, and the `operation` decorator that they share with nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from . import _native
from ._operation import Operation
from ._options import OperationOptions
from ._runtime import Runtime

if TYPE_CHECKING:
    from typing_extensions import Unpack

F = TypeVar("F", bound=Callable[..., Any])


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
