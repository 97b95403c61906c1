"""Interceptors: generator functions that yield once, as for contextlib.contextmanager."""

import contextlib
import contextvars
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ._errors import log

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

    def __init__(self, interceptors: Sequence[Interceptor], call: OutgoingCall) -> None:
        self._variables = contextvars.copy_context()
        self._stack = self._variables.run(enter, interceptors, call)

    def end(self, error: BaseException | None) -> None:
        details = (type(error), error, error.__traceback__) if error else (None, None, None)
        try:
            self._variables.run(self._stack.__exit__, *details)
        except Exception:
            log.exception("an outgoing interceptor failed")
