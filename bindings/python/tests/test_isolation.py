"""Each import of the package works by itself, and leaves the others unharmed."""

import pytest

from support import finish, process

USE = """
import asyncio
import alknet

def use(alknet=alknet):
    node = alknet.sync.Node()

    @node.operation("refuse")
    def refuse():
        raise alknet.Forbidden("no")

    async def use_async():
        async with alknet.connect(url) as peer:
            return await peer.batch([("a\\0b", None), ("refuse", None)])

    with node:
        url = node.listen("quic://127.0.0.1:0").url
        errors = node.local.batch([("a\\0b", None), ("refuse", None)]) + asyncio.run(use_async())
    assert list(map(type, errors)) == [alknet.InvalidInput, alknet.Forbidden] * 2, errors
    print("used", flush=True)

use()
"""

SECOND_COPY = f"""
{USE}
import gc, sys
first, use_first, kept = alknet, use, alknet.sync.Node()
kept.operation("echo")(lambda value: value)
peer = kept.local

def purge():
    for name in [name for name in sys.modules if name.partition(".")[0] == "alknet"]:
        del sys.modules[name]

purge()
{USE}
assert alknet.Error is not first.Error
use_first()
purge()
del alknet, use
gc.collect()
assert peer.call("echo", 1) == 1
use_first()
"""

LEAVE_BUSY = """
node = alknet.sync.Node()

@node.operation("plain")
def plain(ctx):
    yield
    ctx.wait_aborted()

@node.operation("async")
async def asynchronous():
    yield
    await asyncio.Event().wait()

peer = node.connect(node.listen("quic://127.0.0.1:0").url)
kept = [peer.subscribe("plain"), peer.subscribe("async")]
for items in kept:
    next(items)
"""

SUBINTERPRETER = f"""
{USE}
import _testcapi
for _ in range(2):
    assert _testcapi.run_in_subinterp({USE + LEAVE_BUSY!r}) == 0
use()
assert alknet._native.handle_count() == 0, alknet._native.handle_count()
"""


@pytest.mark.parametrize("program", [SECOND_COPY, SUBINTERPRETER], ids=["copy", "subinterpreter"])
def test_another_import_takes_over_nothing(program: str) -> None:
    with process("-c", program) as child:
        assert finish(child) == "used\n" * 4
