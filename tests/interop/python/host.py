"""The operations that use the process itself: children and signals."""

import asyncio
import ctypes
import signal
from typing import Annotated, Any

import msgspec

import alknet


def drop_sa_onstack(number: int) -> None:
    """Python sets that flag. This installs the same handler as C code usually would."""
    install = ctypes.CDLL(None).signal
    install.argtypes, install.restype = [ctypes.c_int, ctypes.c_void_p], ctypes.c_void_p
    install(number, install(number, None))


def add_host(node: alknet.Node) -> None:
    handled = 0

    def count(*_: object) -> None:
        nonlocal handled
        handled += 1

    signal.signal(signal.SIGWINCH, count)
    drop_sa_onstack(signal.SIGWINCH)

    @node.operation("test/signals")
    async def signals(_: Any) -> int:
        return handled

    @node.operation("test/spawn")
    async def spawn(status: Annotated[int, msgspec.Meta(ge=0, le=255)]) -> int:
        return await (await asyncio.create_subprocess_shell(f"exit {status}")).wait()
