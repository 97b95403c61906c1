"""Values with binary parts, and how those get past JSON libraries that know only text."""

import base64
import contextvars
import random
import re
from collections.abc import Container
from typing import Any, TypeAlias

import msgspec

#: An input, an output or an item. That is its JSON or, if it has binary parts, a list of the
#: pieces of that JSON with a part between each two. A part stands for its base64 string.
Data: TypeAlias = bytes | list[Any]

BYTES_TYPES = bytes, bytearray, memoryview

_random = random.Random()  # A program may seed the shared one.


def bytes_schema() -> dict[str, Any]:
    return {"type": "string", "contentEncoding": "base64"}


def inline(data: Data) -> bytes:
    """Gives the JSON with each part as base64."""
    if isinstance(data, bytes):
        return data
    pieces = data.copy()
    pieces[1::2] = map(msgspec.json.encode, data[1::2])
    return b"".join(pieces)


def outline(data: Data) -> bytes:
    """Gives the JSON with an empty string for each part."""
    return data if isinstance(data, bytes) else b'""'.join(data[::2])


def snapshot(data: Data) -> Data:
    """Copies the parts that their owner could change."""
    return data if isinstance(data, bytes) else [bytes(each) for each in data]


def to_base64(buffer: Any) -> str:
    return base64.b64encode(_contiguous(buffer)).decode()


def _contiguous(buffer: Any) -> Any:
    if type(buffer) is not memoryview:
        return buffer
    if "O" in buffer.format and "O" in re.sub(":.*?:", "", buffer.format):  # Not a field's name.
        raise TypeError("a memoryview of Python objects cannot be sent")
    return buffer if buffer.c_contiguous else buffer.tobytes()


class Markers:
    """The strings that stand for one value's parts while it is encoded or decoded.

    Each begins with 128 random bits that are drawn after the value was made and are never sent,
    so no string of the value's own is taken for one.
    """

    __slots__ = ("_prefix", "parts")

    def __init__(self) -> None:
        self._prefix = f"#{_random.getrandbits(128):032x}"
        self.parts: dict[str, Any] = {}

    def add(self, buffer: Any) -> str:
        marker = f"{self._prefix}{len(self.parts)}"
        self.parts[marker] = _contiguous(buffer)
        return marker

    def split(self, text: bytes) -> Data:
        """Puts the parts in the place of their markers."""
        if not self.parts:
            return text
        first, *rest = text.split(f'"{self._prefix}'.encode())
        data = [first]
        for each in rest:
            number, _, piece = each.partition(b'"')
            data += self.parts[self._prefix + number.decode()], piece
        return data if rest else text

    def join(self, data: list[Any], only: Container[str] | None = None) -> bytes:
        """Puts markers in the place of the parts, and base64 for those that are not in `only`."""
        pieces = data.copy()
        self.parts.clear()
        for i in range(1, len(data), 2):
            marker = self.add(data[i])
            pieces[i] = msgspec.json.encode(marker if only is None or marker in only else data[i])
        return b"".join(pieces)


#: Those of the value that pydantic is working on, for the functions that it calls.
current_markers: contextvars.ContextVar[Markers] = contextvars.ContextVar("markers")
