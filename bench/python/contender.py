"""What the Python contenders share. Their arguments and output are in ../contender.go."""

import asyncio
import sys
from collections.abc import AsyncIterable, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter, sleep
from typing import TypeVar

ITEMS_PER_CLOCK_READ = 64
# Percentiles come from about this many timings, so that sorting adds little to the CPU per call.
SORTED_TIMINGS = 20_000

Echo = Callable[[str], Awaitable[str]]
Item = TypeVar("Item")


def say(*words: object) -> None:
    print(*words, flush=True)


async def read_line() -> str:
    return await asyncio.to_thread(sys.stdin.readline)


async def end_of_input() -> None:
    await asyncio.to_thread(sys.stdin.read)


def payload(caller: int = 0) -> str:
    return str(caller).rjust(100, "x")


def check(text: str, sent: str) -> None:
    if text != sent:
        raise RuntimeError(f"wrong reply {text!r}")


class Meter:
    """Collects the durations of the calls that end between begin and report."""

    def __init__(self) -> None:
        self.running = True
        self.timings: list[float] = []
        self._start = 0.0

    def begin(self) -> None:
        say("warm")
        self.timings.clear()
        self._start = perf_counter()

    def report(self) -> None:
        calls, seconds = len(self.timings), perf_counter() - self._start
        self.running = False
        sample = sorted(self.timings[: calls : calls // SORTED_TIMINGS | 1])
        p50, p99 = (sample[len(sample) * percent // 100] * 1e6 for percent in (50, 99))
        say(f"{calls / seconds:.1f} {p50:.1f} {p99:.1f}")


async def measure_calls(echo: Echo, in_flight: int, seconds: float) -> None:
    meter = Meter()

    async def call_in_turn(text: str) -> None:
        while meter.running:
            start = perf_counter()
            check(await echo(text), text)
            meter.timings.append(perf_counter() - start)

    async def keep_time() -> None:
        await asyncio.sleep(seconds / 2)
        meter.begin()
        await asyncio.sleep(seconds)
        meter.report()

    # A peer that connects on first use does so before the warm-up.
    check(await echo(payload()), payload())
    await asyncio.gather(keep_time(), *(call_in_turn(payload(i)) for i in range(in_flight)))


def measure_sync_calls(echo: Callable[[str], str], in_flight: int, seconds: float) -> None:
    meter = Meter()

    def call_in_turn(text: str) -> None:
        while meter.running:
            start = perf_counter()
            check(echo(text), text)
            meter.timings.append(perf_counter() - start)

    check(echo(payload()), payload())
    with ThreadPoolExecutor(in_flight) as pool:
        callers = [pool.submit(call_in_turn, payload(i)) for i in range(in_flight)]
        sleep(seconds / 2)
        meter.begin()
        sleep(seconds)
        meter.report()
    for caller in callers:
        caller.result()


async def measure_stream(
    items: AsyncIterable[Item], text_of: Callable[[Item], str], seconds: float
) -> None:
    """Reads the clock itself, because a consumer that never waits would starve a timer."""
    sent = payload()
    warm, count, start = False, 0, perf_counter()
    async for item in items:
        check(text_of(item), sent)
        count += 1
        if count % ITEMS_PER_CLOCK_READ:
            continue
        elapsed = perf_counter() - start
        if not warm and elapsed >= seconds / 2:
            say("warm")
            warm, count, start = True, 0, perf_counter()
        elif warm and elapsed >= seconds:
            say(f"{count / elapsed:.1f} 0 0")
            return
    raise RuntimeError("the stream ended")
