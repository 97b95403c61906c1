"""Values to JSON and back."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from . import _native
from ._errors import Internal, InvalidInput, Unavailable, to_error

T = TypeVar("T")

_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder().decode

UNDECODABLE = (msgspec.DecodeError, ValueError, RecursionError)


def encode(value: object, what: str = "the input") -> bytes:
    try:
        data = _encode(value)
        # msgspec writes NaN and infinity as null, so only JSON with a null can hide one.
        if data.find(b"null") < 0 or value is None or _native.all_finite(_to_builtins(value)):
            return data
        cause = "it holds NaN or infinity"
    except RecursionError:
        cause = "it holds itself, or is nested too deeply"
    except UnicodeEncodeError:
        cause = "it holds a lone surrogate"
    except (TypeError, ValueError, OverflowError, msgspec.EncodeError) as error:
        cause = str(error)
    raise InvalidInput(f"{what} cannot be JSON: {cause}")


def _to_builtins(value: object) -> object:
    # The hook gets what only the JSON encoder knows: msgspec.Raw, which is JSON already.
    return msgspec.to_builtins(
        value, builtin_types=(bytes, bytearray, memoryview), enc_hook=lambda _: None
    )


@functools.lru_cache(maxsize=256)
def decoder(type: Any) -> Callable[[bytes], Any]:
    return _decode if type is Any else msgspec.json.Decoder(type).decode


def decode_result(decode: Callable[[bytes], T], data: Any) -> T:
    """Gives the value of an output or an item, or raises the error of a failure tuple."""
    if type(data) is not bytes:
        raise to_error(data)
    try:
        return decode(data or b"null")
    except UNDECODABLE as error:
        # Not InvalidInput, which would say that the operation has not run.
        raise Internal(f"the result cannot be decoded: {error}") from None


def info(handle: int) -> dict[str, Any]:
    described: dict[str, Any] = _decode(_native.info(handle))
    return described


def describe(handle: int) -> dict[str, Any]:
    """As info, but empty for a handle that has gone."""
    try:
        return info(handle)
    except Unavailable:
        return {}
