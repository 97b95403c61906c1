import asyncio
import os
import pickle
import socket

import pytest

import alknet
from support import ANY_PORT, LONG, service, serving, until


async def test_hooks_see_each_peer_come_and_go(node):
    events = asyncio.Queue()
    from_thread = []

    @node.on_connect
    def first(peer):
        from_thread.append(peer.call("name"))
        raise RuntimeError("a failed hook stops no other")

    @node.on_connect
    async def connected(peer):
        await events.put((peer, await peer.call("name")))

    @node.on_disconnect
    async def disconnected(peer, reason):
        await events.put((peer, reason))

    async with node, alknet.Node() as client:
        client.operation("name")(lambda: "worker")
        dialed = await client.connect((await node.listen(ANY_PORT)).url)
        accepted, name = await events.get()
        assert [name] == from_thread == ["worker"]
        assert (dialed.dialed, dialed.fingerprint) == (True, node.fingerprint)
        assert (accepted.dialed, accepted.fingerprint) == (False, client.fingerprint)
        assert accepted.connected

        await dialed.close()
        await accepted.wait_closed()
        gone, reason = await events.get()
        assert gone in {accepted}
        assert gone.address.startswith("127.0.0.1:")
        assert isinstance(reason, alknet.Error)
        for peer in accepted, dialed:
            assert not peer.connected
            with pytest.raises(alknet.Unavailable):
                await peer.call("name")
            with pytest.raises(alknet.Unavailable):
                peer.subscribe("name")


async def test_closing_a_node_ends_its_handlers_calls_and_hooks(node):
    started, seen = asyncio.Event(), set()

    @node.operation("wait")
    async def wait():
        started.set()
        try:
            await asyncio.Event().wait()
        finally:
            await asyncio.sleep(0)
            seen.add("handler")

    @node.on_disconnect
    async def disconnected(peer, reason):
        seen.add("hook")

    async with serving(node) as peer:
        call = asyncio.create_task(peer.call("wait"))
        await started.wait()
        await asyncio.gather(node.wait_closed(), node.close(), node.close())
        assert seen == {"handler", "hook"}
        with pytest.raises((alknet.Internal, alknet.Aborted)):
            await call
        with pytest.raises(alknet.Unavailable):
            await node.listen(ANY_PORT)


async def test_a_handler_can_close_its_own_node(node):
    @node.operation("quit")
    async def quit_():
        await node.close()

    async with serving(node) as peer:
        with pytest.raises((alknet.Internal, alknet.Aborted)):
            await peer.call("quit")
        await node.wait_closed()


async def test_closing_a_listener_ends_its_connections(node):
    async with node:
        listener = await asyncio.create_task(node.listen(ANY_PORT))
        peer = await node.connect(listener.url, reconnect=False)
        await listener.close()
        await peer.wait_closed()
        assert not peer.connected


async def test_local_calls(node):
    @node.operation("outer")
    async def outer(ctx):
        return [item async for item in ctx.peer.subscribe("inner")]

    @node.operation("inner")
    def inner():
        yield from "ab"

    async with node:
        await node.local.close()
        assert await node.local.call("outer") == ["a", "b"]
        assert (node.local.connected, node.local.address) == (True, None)


async def test_a_killed_server_fails_the_pending_calls():
    with service() as (server, url):
        async with alknet.Node(idle_timeout=1) as node, node.connect(url) as peer:
            items = peer.subscribe("test/sleep", LONG)
            await peer.call("test/echo")
            server.kill()
            with pytest.raises(alknet.Internal, match="connection closed"):
                await anext(items)
            with pytest.raises(alknet.Unavailable):
                await peer.call("test/echo", timeout=0.05)
            assert peer.state == "reconnecting"


async def test_a_dial_that_gets_no_answer():
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(alknet.Error, match=address):
            await alknet.connect(f"quic://{address}", timeout=0.05)
        async with alknet.Node() as node:
            idle = alknet._native.handle_count()
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(node.connect(f"quic://{address}"), 0.01)
            await until(lambda: alknet._native.handle_count() == idle)


async def test_tls_options(tmp_path):
    identity = tmp_path / "identity.pem"
    async with alknet.Node(identity_file=identity) as first:
        fingerprint = first.fingerprint
    async with alknet.Node(cert_file=identity, key_file=identity) as node:
        unpinned, pin = (await node.listen(ANY_PORT)).url.split("#")
        assert pin == fingerprint
        for options in {}, {"ca_file": identity, "server_name": "other.invalid"}:
            with pytest.raises(alknet.Error, match="certificate"):
                await alknet.connect(unpinned, **options)
        with pytest.raises(alknet.InvalidInput, match="absent"):
            await alknet.connect(unpinned, ca_file=tmp_path / "absent")
        for options in (
            {"insecure_skip_verify": True, "token": "t"},
            {"ca_file": identity, "server_name": "localhost"},
        ):
            async with alknet.connect(unpinned, **options) as peer:
                assert peer.fingerprint == fingerprint


async def test_limits(url):
    node = alknet.Node(max_frame_bytes=4096, call_timeout=0.05)
    async with node, node.connect(url) as peer:
        with pytest.raises(alknet.TooLarge):
            await peer.call("test/echo", "x" * 5000)
        with pytest.raises(alknet.Timeout):
            await peer.call("test/sleep", LONG)
    with pytest.raises(alknet.InvalidInput, match="depth is 1, and must be at least 8"):
        await alknet.Node(max_depth=1).listen(ANY_PORT)


async def test_a_peer_refuses_another_loop(url):
    async with alknet.connect(url) as peer:
        with pytest.raises(RuntimeError, match="another thread's event loop"):
            await asyncio.to_thread(asyncio.run, peer.call("test/echo"))


async def test_connections_leave_no_descriptor(url):
    async def connect_once():
        async with alknet.connect(url) as peer:
            await peer.call("test/echo")

    await connect_once()
    before = len(os.listdir("/proc/self/fd"))
    await asyncio.gather(*(connect_once() for _ in range(10)))
    await until(lambda: len(os.listdir("/proc/self/fd")) <= before)


async def test_a_peer_has_extensions_and_a_handler_knows_a_cast(node):
    seen = asyncio.Queue()

    @node.operation("note")
    async def note(ctx):
        seen.put_nowait((ctx.is_cast, "casts" in ctx.peer.extensions))

    async with serving(node) as peer:
        await peer.call("note")
        assert await seen.get() == (False, True)
        await peer.cast("note")
        assert await seen.get() == (True, True)
        assert "casts" in peer.extensions
        assert node.local.extensions == []


async def test_a_lost_connection_is_told_from_a_failed_handler(tmp_path_factory):
    server, gateway, started = alknet.Node(), alknet.Node(), asyncio.Semaphore(0)
    server.operation("crash")(lambda: 1 / 0)

    @server.operation("wait")
    async def wait():
        started.release()
        await asyncio.Event().wait()

    @gateway.operation("nested")
    async def nested():
        await upstream.call("wait")

    async with server, serving(gateway) as peer:
        listener = await server.listen(f"unix://{tmp_path_factory.mktemp('s')}/s")
        upstream = await gateway.connect(listener.url, reconnect=False)
        with alknet.sync.connect(listener.url, reconnect=False) as blocking:
            with pytest.raises(alknet.Internal) as crashed:
                await upstream.call("crash")
            waits = [
                peer.call("nested"),
                upstream.call("wait"),
                anext(upstream.subscribe("wait")),
                asyncio.to_thread(blocking.call, "wait"),
                asyncio.to_thread(next, blocking.subscribe("wait")),
            ]
            failing = asyncio.gather(*waits, return_exceptions=True)
            for _ in waits:
                await started.acquire()
            await listener.close()
            relayed, *lost = await failing
    assert type(crashed.value) is type(relayed) is alknet.Internal
    for error in *lost, pickle.loads(pickle.dumps(lost[0])):
        assert (type(error), error.code) == (alknet.ConnectionLost, "INTERNAL")
        assert isinstance(error, alknet.Internal)
