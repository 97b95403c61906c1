import asyncio
import datetime
import itertools
import threading
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass

import pytest

import alknet
from support import PATIENCE, levelled_off, serving, serving_sync


@dataclass
class Point:
    x: int


def failing():
    yield 1
    raise OSError("the disk")


async def test_publish_and_duplex(url):
    async def slowly():
        for n in range(3):
            await asyncio.sleep(0)
            yield n

    async with alknet.connect(url) as peer:
        assert await peer.publish("test/sum", range(5000)) == 5000 * 4999 // 2
        assert [item async for item in peer.duplex("test/chat", slowly())] == [0, 1, 2]
        with pytest.raises(OSError, match="the disk"):
            await peer.publish("test/sum", failing())
        with pytest.raises(OSError, match="the disk"):
            _ = [item async for item in peer.duplex("test/chat", failing())]
        with pytest.raises(alknet.InvalidInput, match="item does not match"):
            await peer.publish("test/sum", itertools.repeat("x"))
        with pytest.raises(TypeError, match="iterable"):
            await peer.publish("test/sum", "123")
        async for _ in peer.duplex("test/chat", itertools.count()):
            break


def test_blocking_streams_on_both_sides():
    node, cast = alknet.sync.Node(), threading.Event()

    @node.operation("first")
    def first(points: Iterator[Point], ctx) -> int:
        return next(points).x + ctx.input

    @node.operation("double")
    def double(numbers: Iterator[int]) -> Iterator[int]:
        yield from (2 * n for n in numbers)

    node.operation("note")(lambda: cast.set())
    with serving_sync(node) as peer:
        assert peer.publish("first", itertools.repeat(Point(1)), 10) == 11
        assert list(peer.duplex("double", range(3000))) == list(range(0, 6000, 2))
        assert peer.schema("first").publish_schema["required"] == ["x"]
        with pytest.raises(OSError, match="the disk"):
            list(peer.duplex("double", failing()))
        peer.cast("note")
        assert cast.wait(PATIENCE)


async def test_a_stalled_handler_stalls_its_caller(node):
    go_on, sent, total = asyncio.Event(), 0, 10_000

    @node.operation("slow")
    async def slow(items: AsyncIterator[str]) -> int:
        await anext(items)
        await go_on.wait()
        return 1 + len([item async for item in items])

    def items():
        nonlocal sent
        for sent in range(total):  # noqa: B007
            yield "x" * 1000

    async with serving(node) as peer:
        publishing = asyncio.create_task(peer.publish("slow", items()))
        assert await asyncio.to_thread(levelled_off, lambda: sent) < 4000
        go_on.set()
        assert await publishing == total


async def test_redialing_and_drain(tmp_path_factory):
    url, states, started, finish = (
        f"unix://{tmp_path_factory.mktemp('s')}/s",
        asyncio.Queue(),
        asyncio.Event(),
        asyncio.Event(),
    )
    old, new, client = alknet.Node(), alknet.Node(), alknet.Node()
    new.operation("which")(lambda: "new")

    @client.on_disconnect
    async def gone(peer, reason):
        await states.put((peer.state, reason.retryable))

    @old.operation("which")
    async def which():
        started.set()
        await finish.wait()
        return "old"

    async with old, new, client:
        await old.listen(url)
        peer = await client.connect([f"{url}.absent", url])
        in_flight = asyncio.create_task(peer.call("which"))
        await started.wait()
        draining = asyncio.create_task(old.drain(PATIENCE))
        assert await states.get() == ("reconnecting", True)
        waiting = asyncio.create_task(peer.call("which"))
        await new.listen(url)
        assert await waiting == "new"
        finish.set()
        assert (await in_flight, await draining) == ("old", True)
        await peer.close()
        assert await states.get() == ("closed", False)


def cancelled():
    yield 1
    raise asyncio.CancelledError


async def test_a_cancelled_source_aborts_its_call(url):
    async with alknet.connect(url) as peer:
        with pytest.raises(alknet.Aborted):
            await peer.publish("test/sum", cancelled(), timeout=PATIENCE)
        with pytest.raises(alknet.Aborted):
            _ = [item async for item in peer.duplex("test/chat", cancelled(), timeout=PATIENCE)]


def test_a_blocking_caller_gets_whatever_its_source_raises(url):
    with alknet.sync.connect(url) as peer:
        with pytest.raises(asyncio.CancelledError):
            peer.publish("test/sum", cancelled(), timeout=PATIENCE)
        with pytest.raises(asyncio.CancelledError):
            list(peer.duplex("test/chat", cancelled(), timeout=PATIENCE))


def test_a_plain_handler_reads_on_after_a_bad_item():
    node = alknet.sync.Node()

    @node.operation("days")
    def days(dates: Iterator[datetime.date]) -> list[int]:
        with pytest.raises(alknet.InvalidInput):
            next(dates)
        return [date.day for date in dates] + [date.day for date in dates]

    with serving_sync(node) as peer:
        assert peer.publish("days", ["bad", "2020-01-02", "2020-01-03"]) == [2, 3]
