"""Interceptors around what the library serves by itself."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator
from threading import Event
from types import ModuleType
from typing import Any

import pytest

import alknet
from support import ANY_PORT, LONG, serving, serving_sync, wait_until

KINDS = pytest.mark.parametrize("kind", [alknet, alknet.sync], ids=["async", "sync"])


def recording(node: Any) -> list[tuple[str, ...]]:
    seen = []

    @contextlib.contextmanager
    def record(*what: str) -> Iterator[None]:
        try:
            yield
            seen.append(what)
        except BaseException as error:
            seen.append((*what, getattr(error, "code", "ABORTED")))
            raise

    @node.intercept_incoming
    def incoming(ctx: alknet.Context) -> Iterator[None]:
        if "refuse" in ctx.meta:
            raise alknet.Forbidden("not now")
        with record("in", ctx.operation):
            yield

    @node.intercept_outgoing
    def outgoing(call: alknet.OutgoingCall) -> Iterator[None]:
        call.token = call.meta.pop("token", None)
        with record(call.shape, call.operation):
            yield

    return seen


@contextlib.asynccontextmanager
async def gateway(node: Any, upstream: str) -> AsyncIterator[alknet.Peer]:
    """Gives a peer of the node, which has imported the operations at `upstream`."""
    options = {"prefix": "far", "shared": True, "external": True}
    async with contextlib.AsyncExitStack() as stack:
        if isinstance(node, alknet.Node):
            peer = await stack.enter_async_context(serving(node))
            await (await node.connect(upstream)).import_operations(**options)
        else:
            stack.enter_context(node).connect(upstream).import_operations(**options)
            peer = await stack.enter_async_context(alknet.connect(node.listen(ANY_PORT).url))
        yield peer


async def test_it_is_off_by_default(url: str, node: alknet.Node) -> None:
    seen = recording(node)
    async with gateway(node, url) as peer:
        assert await peer.operations(meta={"refuse": True})
        assert await peer.call("far/test/echo", 1) == 1
    assert seen == []


@KINDS
async def test_discovery_and_every_shape_of_import(url: str, kind: ModuleType) -> None:
    node = kind.Node(intercept_all=True)
    seen = recording(node)

    async def took(*expected: tuple[str, ...]) -> None:
        await asyncio.to_thread(wait_until, lambda: len(seen) >= len(expected))
        assert seen == list(expected)
        seen.clear()

    async with gateway(node, url) as peer:
        assert "far/test/echo" in [operation.name for operation in await peer.operations()]
        await took(("in", "services/list"))
        for refused in "services/list", "far/test/echo":
            with pytest.raises(alknet.Forbidden, match="not now"):
                await peer.call(refused, {}, meta={"refuse": True})
        assert await peer.call("far/test/echo") is None
        await took(("call", "test/echo"), ("in", "far/test/echo"))
        assert len([item async for item in peer.subscribe("far/test/count", {"n": 3})]) == 3
        await took(("subscribe", "test/count"), ("in", "far/test/count"))
        assert await peer.publish("far/test/sum", range(4)) == 6
        await took(("publish", "test/sum"), ("in", "far/test/sum"))
        assert [item async for item in peer.duplex("far/test/chat", [1, 2])] == [1, 2]
        await took(("duplex", "test/chat"), ("in", "far/test/chat"))

        with pytest.raises(alknet.OperationError) as caught:
            await peer.call("far/test/fail", {"path": "p"})
        code = "FILE_NOT_FOUND"
        assert (caught.value.code, caught.value.details) == (code, {"path": "p"})
        await took(("call", "test/fail", code), ("in", "far/test/fail", code))


@KINDS
async def test_an_abort_passes_through(url: str, stats: Any, kind: ModuleType) -> None:
    node = kind.Node(intercept_all=True)
    seen = recording(node)
    async with gateway(node, url) as peer:
        async with peer.subscribe("far/test/sleep", LONG):
            await asyncio.to_thread(wait_until, lambda: stats("running") == 1)
        await asyncio.to_thread(wait_until, lambda: len(seen) == 2 and stats("running") == 0)
    assert seen == [("call", "test/sleep", "ABORTED"), ("in", "far/test/sleep", "ABORTED")]


async def test_cancelling_an_import_aborts_its_discovery() -> None:
    upstream, asked, ended = alknet.sync.Node(intercept_all=True), Event(), Event()
    aborted = []

    @upstream.intercept_incoming
    def stall(ctx: alknet.sync.Context) -> Iterator[None]:
        asked.set()
        aborted.append(ctx.wait_aborted(10))
        ended.set()
        yield

    with upstream:
        async with alknet.connect(upstream.listen(ANY_PORT).url) as peer:
            importing = asyncio.create_task(peer.import_operations())
            assert await asyncio.to_thread(asked.wait, 10)
            importing.cancel()
            await asyncio.to_thread(ended.wait, 20)
            assert aborted == [True]


def test_an_outgoing_interceptor_sets_what_an_import_sends() -> None:
    upstream = alknet.sync.Node(identities=[{"id": "gateway", "tokens": ["t"]}])
    upstream.operation("see/it")(lambda ctx: [ctx.caller and ctx.caller.id, ctx.meta])
    node = alknet.sync.Node(intercept_all=True)
    recording(node)
    with upstream, serving_sync(node) as peer:
        node.connect(upstream.listen(ANY_PORT).url).import_operations(shared=True, external=True)
        assert peer.call("see/it", meta={"token": "t", "k": 1}) == ["gateway", {"k": 1}]
        assert peer.call("see/it", meta={"token": "t"}) == ["gateway", {}]
        assert peer.call("see/it") == [None, {}]
