"""Hosts for test_signals.py, each run as `signal_programs.py NAME URL`."""

import asyncio
import ctypes
import os
import signal
import sys

import uvloop

import alknet

PAYLOAD = "x" * 20_000


async def with_traffic(url: str, children: int) -> None:
    async def call() -> None:
        while not spawning.done():
            assert await peer.call("test/echo", PAYLOAD) == PAYLOAD

    async def spawn() -> None:
        for _ in range(children):
            assert await (await asyncio.create_subprocess_exec("true")).wait() == 0

    async with alknet.connect(url) as peer:
        spawning = asyncio.gather(*(spawn() for _ in range(4)))
        await asyncio.gather(spawning, *(call() for _ in range(16)))


def native_handlers(url: str) -> None:
    """libuv's handler for SIGCHLD lacks SA_ONSTACK, as does any that signal(3) installs."""
    libc = ctypes.CDLL(None)
    with alknet.sync.connect(url):
        for number in signal.SIGALRM, signal.SIGPROF:
            libc.signal(number, libc.getpid)
        timers = signal.ITIMER_REAL, signal.ITIMER_PROF
        for timer in timers:
            signal.setitimer(timer, 0.0002, 0.0002)
        uvloop.run(with_traffic(url, children=15))
        for timer in timers:
            signal.setitimer(timer, 0)


def sigwait(url: str) -> None:
    async def main() -> None:
        numbers = {signal.SIGTERM, signal.SIGCHLD, signal.SIGPROF, signal.SIGRTMIN}
        async with alknet.connect(url) as peer:
            await peer.call("test/echo")
            signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
            for number in numbers:
                os.kill(os.getpid(), number)
                await peer.call("test/echo")
                assert signal.sigtimedwait(numbers, 0).si_signo == number

    asyncio.run(main())


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2])
