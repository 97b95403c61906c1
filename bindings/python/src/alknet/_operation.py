"""Reads a handler's signature: how to call it, and the schemas that its type hints give."""

from __future__ import annotations

import functools
import inspect
import typing
from collections.abc import (
    AsyncGenerator,
    AsyncIterable,
    AsyncIterator,
    Callable,
    Generator,
    Iterable,
    Iterator,
)
from typing import Any

import msgspec

from ._json import decoder, encode
from ._options import OperationOptions
from ._trust import Credentials, Secret

Handler = Callable[..., Any]

_STREAMS = AsyncGenerator, AsyncIterable, AsyncIterator, Generator, Iterable, Iterator
# By whether a handler takes items, and whether it gives them.
_TYPES = {
    (False, False): "query",
    (False, True): "subscription",
    (True, False): "pub",
    (True, True): "duplex",
}


class Operation:
    """A handler with all that is known of it before a node starts."""

    def __init__(self, name: str, handler: Handler, options: OperationOptions) -> None:
        for unknown in options.keys() - OperationOptions.__annotations__.keys():
            raise TypeError(f"{name}: unknown option {unknown!r}")
        self.name = name
        self.handler = handler
        function = _function_behind(handler)
        self.on_loop = is_async(handler)
        self.streams = inspect.isasyncgenfunction(function) or inspect.isgeneratorfunction(function)
        op_type = options.get("op_type")
        if op_type is not None and (op_type in ("subscription", "duplex")) != self.streams:
            raise TypeError(f"{name}: a generator serves a subscription or a duplex, and no other")

        try:
            hints = typing.get_type_hints(function, include_extras=True)
        except NameError as error:
            raise TypeError(f"{name}: a type hint cannot be resolved: {error}") from None
        parameters = _positional_parameters(name, handler)
        context_first = bool(parameters) and _is_context(parameters[0], hints.get(parameters[0]))
        if context_first and len(parameters) == 2:
            raise TypeError(f"{name}: the input comes before the context")
        self.takes_context = context_first or len(parameters) == 2
        self.takes_input = len(parameters) > self.takes_context
        input_type = hints.get(parameters[0], Any) if self.takes_input else Any
        hints_items = (typing.get_origin(input_type) or input_type) in _STREAMS
        self.receives = op_type in ("pub", "duplex") if op_type else hints_items
        if self.receives and hints_items:
            input_type = next(iter(typing.get_args(input_type)), Any)
        if input_type is object:
            input_type = Any

        spec: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
        try:
            #: Of the input, or of each item.
            self.decode = decoder(input_type)
            if (key := "publish_schema" if self.receives else "input_schema") not in spec:
                spec[key] = _schema(input_type)
        except TypeError as error:
            raise TypeError(f"{name}: the input cannot be a {input_type}: {error}") from None
        if "output_schema" not in spec:
            spec["output_schema"] = _output_schema(hints.get("return", Any), self.streams)
        spec.setdefault("op_type", _TYPES[self.receives, self.streams])
        spec["error_schemas"] = list(spec.pop("errors", ()))
        self.capabilities = {
            key: Secret(text) for key, text in spec.pop("capabilities", {}).items()
        }
        self.spec = encode(spec, f"an option of {name}")


class Provider(Operation):
    """The library asks an identity provider as it would an operation."""

    def __init__(self, provider: Handler) -> None:
        super().__init__(
            "the identity provider", provider, {"op_type": "query", "input_schema": {}}
        )
        self.decode = decoder(Credentials)


class Builtins(Operation):
    """Stands for all that the library serves by itself, when interceptors are to see it."""

    def __init__(self) -> None:
        super().__init__("a built-in operation", lambda ctx: None, {})


def is_async(handler: Handler) -> bool:
    function = _function_behind(handler)
    return inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function)


def _function_behind(handler: Handler) -> Handler:
    """Looks through partials, callable objects, and decorators that only pass a result on."""
    while isinstance(handler, functools.partial):
        handler = handler.func
    if not callable(handler):
        raise TypeError(f"a handler must be callable, and {handler!r} is not")
    if not inspect.isroutine(handler) and not hasattr(handler, "__wrapped__"):
        handler = type(handler).__call__
    kinds = inspect.iscoroutinefunction, inspect.isasyncgenfunction, inspect.isgeneratorfunction
    function: Handler = inspect.unwrap(handler, stop=lambda f: any(kind(f) for kind in kinds))
    return function


def _positional_parameters(name: str, handler: Handler) -> list[str]:
    """Names those that we fill: the first, and a second that is required or is the context."""
    signature = inspect.signature(handler)
    filled = [
        parameter.name
        for index, parameter in enumerate(signature.parameters.values())
        if parameter.kind <= parameter.VAR_POSITIONAL
        and (index == 0 or parameter.default is parameter.empty or parameter.name == "ctx")
    ]
    try:
        signature.bind(*filled[:2])
    except TypeError:
        raise TypeError(f"{name}: a handler takes (), (input), (ctx) or (input, ctx)") from None
    return filled[:2]


def _is_context(parameter: str, hint: Any) -> bool:
    return parameter == "ctx" or getattr(hint, "_is_context", False)


def _schema(hint: Any) -> dict[str, Any]:
    """Puts a class's own keywords at the top, where a reader of the schema looks for them."""
    schema = msgspec.json.schema(hint)
    if schema.keys() != {"$ref", "$defs"}:
        return schema
    reference, definitions = schema["$ref"], schema["$defs"]
    if f'"{reference}"'.encode() in encode(definitions):
        return schema
    top: dict[str, Any] = definitions.pop(reference.removeprefix("#/$defs/"))
    return top | {"$defs": definitions} if definitions else top


def _output_schema(hint: Any, streams: bool) -> dict[str, Any]:
    if streams:
        hint = next(iter(typing.get_args(hint)), Any)
    try:
        return _schema(hint)
    except TypeError:  # More can be encoded than described, such as a union of dataclasses.
        return {}
