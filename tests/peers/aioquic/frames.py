"""Frames and pieces, as bytes."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

PREFIX_BYTES = 4
MAX_FRAME_BYTES = 64 << 20
PIECE_FLAG = 1 << 31
MAX_PIECE_BYTES = 32_764
SHORT_SURCHARGE = 64
SHORT_MARKS = (b"?", b"<", b">")


class ProtocolError(Exception):
    """The other side did something that docs/protocol.md rules out."""


@dataclass(frozen=True)
class Event:
    type: str
    id: str
    payload: dict[str, Any]
    stream: int
    # What it costs in credit.
    size: int
    in_pieces: bool
    short: bool = False


def prefixed(body: bytes, flag: int = 0) -> bytes:
    return (flag | len(body)).to_bytes(PREFIX_BYTES, "big") + body


def encode(event_type: str, request_id: str, payload: dict[str, Any]) -> bytes:
    envelope = {"type": event_type, "id": request_id, "payload": payload}
    return prefixed(json.dumps(envelope, ensure_ascii=False).encode())


def encode_short(mark: str, *words: str, value: Any) -> bytes:
    return prefixed((mark + " ".join([*words, json.dumps(value, ensure_ascii=False)])).encode())


def cost(frame: bytes) -> int:
    body = frame[PREFIX_BYTES:]
    return len(body) + (SHORT_SURCHARGE if body.startswith(SHORT_MARKS) else 0)


def cut(frames: bytes, size: int = MAX_PIECE_BYTES) -> list[bytes]:
    return [prefixed(frames[at : at + size], PIECE_FLAG) for at in range(0, len(frames), size)]


class Decoder:
    """Turns one stream's bytes into events."""

    def __init__(self, stream: int) -> None:
        self._stream = stream
        self._unread = bytearray()
        self._joined_pieces = bytearray()

    def feed(self, data: bytes, *, allow_pieces: bool) -> Iterator[Event]:
        self._unread += data
        for is_piece, body in _take_whole(self._unread, allow_pieces):
            if not is_piece:
                yield self._parse(body, in_pieces=False)
                continue
            self._joined_pieces += body
            for _, joined in _take_whole(self._joined_pieces, allow_pieces=False):
                yield self._parse(joined, in_pieces=True)

    def _parse(self, body: bytes, *, in_pieces: bool) -> Event:
        if body.startswith(SHORT_MARKS):
            size = len(body) + SHORT_SURCHARGE
            return Event(*_spell_out(body.decode()), self._stream, size, in_pieces, short=True)
        match json.loads(body.decode()):
            case {"type": str(event_type), "id": str(request_id), "payload": dict(payload)}:
                return Event(event_type, request_id, payload, self._stream, len(body), in_pieces)
        raise ProtocolError(f"not an envelope: {body[:200]!r}")


def _spell_out(short: str) -> tuple[str, str, dict[str, Any]]:
    request_id, rest = short[1:].split(" ", 1)
    if short[0] == "<":
        return "call.responded", request_id, {"output": json.loads(rest)}
    if short[0] == ">":
        return "call.published", request_id, {"input": json.loads(rest)}
    operation, timeout, token, value = rest.split(" ", 3)
    payload = {"operationId": operation, "input": json.loads(value), "once": True}
    if timeout:
        payload["timeout_ms"] = int(timeout)
    if token:
        payload["auth_token"] = token
    return "call.requested", request_id, payload


def _take_whole(buffer: bytearray, allow_pieces: bool) -> Iterator[tuple[bool, bytes]]:
    while len(buffer) >= PREFIX_BYTES:
        prefix = int.from_bytes(buffer[:PREFIX_BYTES], "big")
        is_piece = allow_pieces and prefix >= PIECE_FLAG
        length = prefix - PIECE_FLAG if is_piece else prefix
        if not 1 <= length <= (MAX_PIECE_BYTES if is_piece else MAX_FRAME_BYTES):
            raise ProtocolError(f"bad prefix {prefix:#x}")
        end = PREFIX_BYTES + length
        if len(buffer) < end:
            return
        body = bytes(buffer[PREFIX_BYTES:end])
        del buffer[:end]
        yield is_piece, body
