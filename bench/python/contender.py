"""What both Python contenders share. Their arguments and output are in ../contender.go."""

import asyncio
import sys
import time
from collections.abc import Awaitable, Callable

PAYLOAD = "x" * 100

Echo = Callable[[str], Awaitable[str]]


def say(line: object) -> None:
    print(line, flush=True)


async def read_line() -> str:
    return await asyncio.to_thread(sys.stdin.readline)


async def end_of_input() -> None:
    await asyncio.to_thread(sys.stdin.read)


class Load:
    """Keeps calls in flight, and checks each reply."""

    def __init__(self, echo: Echo, in_flight: int) -> None:
        self._echo = echo
        self._in_flight = in_flight
        self._started = 0
        self._limit = 0

    async def run(self, calls: int) -> None:
        self._started, self._limit = 0, calls
        await asyncio.gather(*(self._call_in_turn() for _ in range(self._in_flight)))

    async def calls_per_second(self, seconds: float) -> float:
        running = asyncio.create_task(self.run(sys.maxsize))
        await asyncio.sleep(seconds / 4)
        before, start = self._started, time.perf_counter()
        await asyncio.sleep(seconds)
        rate = (self._started - before) / (time.perf_counter() - start)
        self._limit = 0
        await running
        return rate

    async def _call_in_turn(self) -> None:
        while self._started < self._limit:
            self._started += 1
            if (reply := await self._echo(PAYLOAD)) != PAYLOAD:
                raise RuntimeError(f"wrong reply {reply!r}")
