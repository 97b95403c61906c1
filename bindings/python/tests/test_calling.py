import asyncio
import math
import pickle
from dataclasses import dataclass

import msgspec
import pytest

import alknet
from support import ENDLESS, LONG, serving, until


@dataclass
class Item:
    i: int
    pad: str


def cycle():
    value = []
    value.append(value)
    return value


async def test_values_come_back_exactly(url):
    values = [None, True, 0.1, "", "a\0b é 😀", "null", {"a": [None, 1.5]}, 2**63, -(10**80) - 1]
    async with alknet.connect(url) as peer:
        for value in values:
            echoed = await peer.call("test/echo", value)
            assert (type(echoed), echoed) == (type(value), value)
        assert await peer.call("test/echo", b"\xff\0") == "/wA="
        assert await peer.call("test/echo", b"\xff\0", output_type=bytes) == b"\xff\0"
        assert await peer.call("test/echo", [msgspec.Raw(b"[null]")]) == [[None]]
        assert await peer.call("test/echo", "x" * 5_000_000) == "x" * 5_000_000


async def test_what_json_cannot_hold_is_a_local_error(url):
    causes = [
        (math.nan, "NaN or infinity"),
        ({"a": [(None, -math.inf)]}, "NaN or infinity"),
        (Item(math.nan, ""), "NaN or infinity"),
        ({math.inf}, "NaN or infinity"),
        (cycle(), "holds itself"),
        ("\ud800", "lone surrogate"),
        (object(), "object"),
    ]
    async with alknet.connect(url) as peer:
        for value, cause in causes:
            with pytest.raises(alknet.InvalidInput, match=cause) as caught:
                await peer.call("test/echo", value)
            assert not caught.value.remote
        with pytest.raises(alknet.InvalidInput, match=r"meta .*NaN"):
            await peer.call("test/echo", meta={"a": math.nan})
        assert await peer.call("test/echo", 1) == 1


@pytest.mark.parametrize(("tail", "cause"), [("\0x", "NUL"), ("\udc80", "lone surrogate")])
async def test_a_string_is_never_cut_short(url, node, tail, cause):
    async with node, node.connect(url) as peer:
        for attempt in (
            peer.call("test/echo" + tail),
            peer.call("test/echo", token="t" + tail),
            node.connect(url + tail),
            node.listen("quic://127.0.0.1:0" + tail),
        ):
            with pytest.raises(alknet.InvalidInput, match=cause):
                await attempt


async def test_each_code_has_its_class(node):
    @node.operation("raise")
    async def raise_(code: str):
        raise alknet.OperationError(code, "why", details=[2**70], retryable=True)

    classes = set(alknet.Error.__subclasses__()) - {alknet.OperationError}
    expected = {cls.code: cls for cls in classes} | {"MINE": alknet.OperationError}
    assert len(expected) == 12
    async with serving(node) as peer:
        for code, cls in expected.items():
            with pytest.raises(cls) as caught:
                await peer.call("raise", code)
            for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
                assert type(error) is cls
                assert (error.code, error.message, error.details) == (code, "why", [2**70])
                assert (error.retryable, error.remote) == (True, True)


def test_an_error_prints_no_control_character():
    assert str(alknet.Internal("\x1b[2J\n")) == r"INTERNAL: \x1b[2J\n"


async def test_a_result_of_the_wrong_type(url, stats):
    async with alknet.connect(url) as peer:
        with pytest.raises(alknet.Internal, match="Expected `int`, got `str`"):
            await peer.call("test/echo", "1", output_type=int)
        items = peer.subscribe("test/count", ENDLESS, output_type=int)
        with pytest.raises(alknet.Internal, match="Expected `int`"):
            await anext(items)
        await until(lambda: stats("running") == 0)


async def test_timeouts(url, stats):
    async with alknet.connect(url) as peer:
        for timeout in 0.02, 1e-9, 0, -1:
            with pytest.raises(alknet.Timeout):
                await peer.call("test/sleep", LONG, timeout=timeout)
        with pytest.raises(alknet.InvalidInput, match="NaN"):
            await peer.call("test/echo", timeout=math.nan)
        assert await peer.call("test/echo", 1, timeout=math.inf) == 1


@pytest.mark.parametrize("shape", ["call", "subscribe", "batch"])
async def test_cancelling_the_task_stops_the_handler(url, stats, shape):
    async with alknet.connect(url) as peer:
        if shape == "subscribe":
            items = peer.subscribe("test/sleep", LONG)
            task = asyncio.ensure_future(anext(items))
        elif shape == "batch":
            task = asyncio.create_task(peer.batch([("test/sleep", LONG)] * 3))
        else:
            task = asyncio.create_task(peer.call("test/sleep", LONG))
        await until(lambda: stats("running") > 0)
        task.cancel()
        await until(lambda: stats("running") == 0)
        assert task.cancelled()


async def test_a_subscription_gives_every_item_in_order(url):
    async with alknet.connect(url) as peer:
        items = peer.subscribe("test/count", {"n": 10_000, "size": 1}, output_type=Item)
        assert [item async for item in items] == [Item(i, "x") for i in range(10_000)]
        assert [item async for item in peer.subscribe("test/echo", None)] == [None]
        assert await peer.call("test/count", ENDLESS | {"size": 0}) == {"i": 0, "pad": ""}


async def test_leaving_the_loop_stops_the_producer(url, stats):
    async with alknet.connect(url) as peer:
        async for _ in peer.subscribe("test/count", ENDLESS):
            assert stats("running") == 1
            break
        await until(lambda: stats("running") == 0)


async def test_a_closed_subscription_never_looks_complete(url, stats):
    async with alknet.connect(url) as peer:
        async with peer.subscribe("test/sleep", LONG) as items:
            reading = asyncio.ensure_future(anext(items))
            await until(lambda: stats("running") == 1)
        for read in reading, anext(items):
            with pytest.raises(alknet.Aborted):
                await read
        await until(lambda: stats("running") == 0)


async def test_a_batch_keeps_order_and_failures_apart(url):
    calls = [("test/echo", 1), ("absent", None), ("test/echo", math.nan), ("test/echo", 2)]
    async with alknet.connect(url) as peer:
        results = await peer.batch(calls)
    assert [type(result) for result in results] == [int, alknet.NotFound, alknet.InvalidInput, int]
    assert results[::3] == [1, 2]


@pytest.mark.parametrize("limit", [4, None])
async def test_a_batch_may_be_longer_than_the_limit_in_flight(url, limit):
    async with alknet.Node(max_in_flight=limit) as node, node.connect(url) as peer:
        assert await peer.batch(("test/echo", i) for i in range(1500)) == list(range(1500))


async def test_discovery(url):
    async with alknet.connect(url) as peer:
        count = alknet.OperationSummary(name="test/count", namespace="test", op_type="subscription")
        assert count in await peer.operations()
        described = await peer.schema("test/fail")
        assert described.input_schema["required"] == ["path"]
        assert [error.code for error in described.errors] == ["FILE_NOT_FOUND"]
        with pytest.raises(alknet.NotFound):
            await peer.schema("absent")


async def test_a_call_that_waits_in_a_batch_is_intercepted_once(url):
    node, ends = alknet.Node(max_in_flight=2), []

    @node.intercept_outgoing
    def count(call):
        try:
            yield
        finally:
            ends.append(call.operation)

    async with node, node.connect(url) as peer:
        assert await peer.batch([("test/echo", 1)] * 20) == [1] * 20
    assert len(ends) == 20
