"""Interceptors: generator functions that yield once, as for contextlib.contextmanager."""

import contextlib
import contextvars
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ._errors import log
from ._options import Options

Interceptor = Callable[[Any], contextlib.AbstractContextManager[object]]
Shape = Literal["call", "subscribe", "cast", "publish", "duplex"]


@dataclass(kw_only=True)
class OutgoingCall:
    """A call that is about to be made. An interceptor may change its meta and its token."""

    operation: str
    shape: Shape
    meta: dict[str, Any]
    token: str | None = field(repr=False)


def to_interceptor(function: Callable[[Any], Iterator[None]]) -> Interceptor:
    if not inspect.isgeneratorfunction(function):
        raise TypeError("an interceptor is a plain generator function that yields once")
    return contextlib.contextmanager(function)


def enter(interceptors: Sequence[Interceptor], subject: object) -> contextlib.ExitStack:
    with contextlib.ExitStack() as stack:
        for interceptor in interceptors:
            stack.enter_context(interceptor(subject))
        return stack.pop_all()
    raise RuntimeError("an interceptor swallowed another's refusal")


class Interception:
    """Outgoing interceptors at their yield. They have their own variables: any task can end it."""

    def __init__(
        self, interceptors: Sequence[Interceptor], shape: Shape, name: str, options: Options
    ) -> None:
        meta = dict(options.get("meta") or {})
        call = OutgoingCall(operation=name, shape=shape, meta=meta, token=options.get("token"))
        self._variables = contextvars.copy_context()
        self._stack = self._variables.run(enter, interceptors, call)
        # Meta that they have emptied is sent all the same, or an import would forward its own.
        left = call.meta if call.meta or options.get("meta") else None
        self.options: Options = {**options, "meta": left, "token": call.token}

    def __enter__(self) -> "Interception":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        """Ends it only if the call could not be started."""
        if error is not None:
            self.end(error)

    def end(self, error: BaseException | None) -> None:
        details = (type(error), error, error.__traceback__) if error else (None, None, None)
        try:
            self._variables.run(self._stack.__exit__, *details)
        except Exception:
            log.exception("an outgoing interceptor failed")
