"""Work that must not run on an event loop.

The threads are daemons, unlike an executor's, so a blocked handler cannot keep the process alive.
"""

import asyncio
import contextlib
import contextvars
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from ._errors import OverCapacity

T = TypeVar("T")

_IDLE_SECONDS = 10


def in_thread(function: Callable[..., T], *args: Any) -> asyncio.Future[T]:
    """Runs a function on a thread of its own. Shield the future: it cannot be cancelled."""
    loop = asyncio.get_running_loop()
    future: asyncio.Future[T] = loop.create_future()
    context = contextvars.copy_context()

    def run() -> None:
        report: Callable[[Any], None]
        outcome: Any
        try:
            report, outcome = future.set_result, context.run(function, *args)
        except Exception as error:
            report, outcome = future.set_exception, error
        with contextlib.suppress(RuntimeError):  # The loop has closed, so nobody waits.
            loop.call_soon_threadsafe(report, outcome)

    try:
        threading.Thread(target=run, name="alknet", daemon=True).start()
    except RuntimeError:  # The interpreter is exiting, or out of threads.
        run()
    return future


class Workers:
    """Threads that start on demand, up to a limit, and end when idle."""

    def __init__(self, limit: int, *, queueing: bool) -> None:
        self._limit = limit
        self._queueing = queueing
        self._changed = threading.Condition()  # guards the rest
        self._jobs: deque[Callable[[], None]] = deque()  # bounded by max_in_flight
        self._threads = 0
        self._busy = 0
        self._closed = False

    def submit(self, job: Callable[[], None]) -> None:
        """Takes a job that raises nothing, or raises OverCapacity."""
        with self._changed:
            has_thread = self._busy + len(self._jobs) < self._threads or self._grow()
            if not has_thread and not (self._queueing and self._threads > 0):
                raise OverCapacity(f"all {self._threads} threads for handlers are in use")
            self._jobs.append(job)
            self._changed.notify()

    def close(self) -> None:
        """Lets each thread end as soon as there is no job for it."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _grow(self) -> bool:
        if self._threads == self._limit:
            return False
        try:
            threading.Thread(target=self._work, name="alknet handler", daemon=True).start()
        except RuntimeError:
            return False
        self._threads += 1
        return True

    def _work(self) -> None:
        while job := self._take():
            job()
            del job  # An idle thread must not hold the last input.
            with self._changed:
                self._busy -= 1

    def _take(self) -> Callable[[], None] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or self._closed, _IDLE_SECONDS)
            if not self._jobs:
                self._threads -= 1
                return None
            self._busy += 1
            return self._jobs.popleft()
