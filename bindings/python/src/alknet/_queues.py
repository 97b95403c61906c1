"""Spare queues for blocking calls, so that a call need not open a descriptor."""

import contextlib

from . import _native

_MAX_SPARE = 16


class QueuePool:
    """A queue belongs to whoever took it. Each step is atomic, so there is no lock."""

    def __init__(self) -> None:
        self._spare: list[int] = []
        self._closed = False

    def take(self) -> int:
        try:
            return self._spare.pop()
        except IndexError:
            return _native.queue_open()[0]

    def give_back(self, empty_queue: int) -> None:
        self._spare.append(empty_queue)
        self._trim()

    def close(self) -> None:
        self._closed = True
        self._trim()

    def _trim(self) -> None:
        while len(self._spare) > (0 if self._closed else _MAX_SPARE):
            with contextlib.suppress(IndexError):
                _native.close(self._spare.pop())
