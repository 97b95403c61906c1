"""Reads a handler's signature: how to call it, and the schemas that its type hints give."""

from __future__ import annotations

import functools
import inspect
import typing
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from ._context import BaseContext
from ._discovery import ErrorSpec
from ._json import decoder, encode

Handler = Callable[..., Any]


class Operation:
    """A handler with all that is known of it before a node starts."""

    def __init__(
        self,
        name: str,
        handler: Handler,
        *,
        op_type: str | None,
        input_schema: Any,
        output_schema: Any,
        errors: Sequence[ErrorSpec],
    ) -> None:
        self.name = name
        self.handler = handler
        function = _function_behind(handler)
        self.on_loop = is_async(handler)
        self.streams = inspect.isasyncgenfunction(function) or inspect.isgeneratorfunction(function)
        if op_type is not None and (op_type == "subscription") != self.streams:
            raise TypeError(f"{name}: a subscription, and nothing else, is served by a generator")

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
        if input_type is object:
            input_type = Any
        try:
            self.decode = decoder(input_type)
            if input_schema is None:
                input_schema = _schema(input_type)
        except TypeError as error:
            raise TypeError(f"{name}: the input cannot be a {input_type}: {error}") from None

        if output_schema is None:
            output_schema = _output_schema(hints.get("return", Any), self.streams)
        spec = {
            "op_type": op_type or ("subscription" if self.streams else "query"),
            "input_schema": input_schema,
            "output_schema": output_schema,
            "error_schemas": list(errors),
        }
        self.spec = encode(spec, f"a schema of {name}")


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
    return parameter == "ctx" or hint in BaseContext.__subclasses__()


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
