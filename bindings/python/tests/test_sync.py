import asyncio
import math
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import alknet
from support import ANY_PORT, ENDLESS, LONG, PATIENCE, serving_sync, wait_until


def test_calls(url):
    with alknet.sync.connect(url) as peer:
        assert peer.call("test/echo", [1, 2**70], output_type=tuple[int, int]) == (1, 2**70)
        with pytest.raises(alknet.OperationError) as caught:
            peer.call("test/fail", {"path": "p"})
        assert (caught.value.code, caught.value.details) == ("FILE_NOT_FOUND", {"path": "p"})
        with pytest.raises(alknet.Timeout):
            peer.call("test/sleep", LONG, timeout=0.02)
        with pytest.raises(alknet.InvalidInput, match="NaN"):
            peer.call("test/echo", math.nan)
        one, absent = peer.batch([("test/echo", 1), ("absent", None)])
        assert (one, type(absent)) == (1, alknet.NotFound)
        assert "test/add" in [operation.name for operation in peer.operations()]
        assert peer.schema("test/count").op_type == "subscription"
    for late in peer.call, peer.subscribe, lambda name: peer.batch([(name, None)]):
        with pytest.raises(alknet.Unavailable):
            late("test/echo")


def test_threads_share_a_peer(url):
    with alknet.sync.connect(url) as peer, ThreadPoolExecutor(32) as pool:
        echoed = pool.map(lambda i: peer.call("test/echo", i), range(1000))
        assert list(echoed) == list(range(1000))


def test_subscriptions(url, stats):
    with alknet.sync.connect(url) as peer:
        numbers = [item["i"] for item in peer.subscribe("test/count", {"n": 5000})]
        assert numbers == list(range(5000))
        with pytest.raises(alknet.NotFound):
            list(peer.subscribe("absent"))
        for _ in peer.subscribe("test/count", ENDLESS):
            assert stats("running") == 1
            break
        wait_until(lambda: stats("running") == 0)


def test_another_thread_ends_a_wait(url, stats):
    with ThreadPoolExecutor() as pool, alknet.sync.connect(url) as peer:
        items = peer.subscribe("test/sleep", LONG)
        reading = pool.submit(next, items)
        calling = pool.submit(peer.call, "test/sleep", LONG)
        waiting = pool.submit(peer.wait_closed)
        wait_until(lambda: stats("running") == 2)
        items.close()
        assert isinstance(reading.exception(), alknet.Aborted)
        peer.close()
        assert isinstance(calling.exception(), (alknet.Internal, alknet.Aborted))
        assert waiting.result() is None


def test_serving_with_each_kind_of_handler():
    node = alknet.sync.Node()
    node.operation("function")(lambda n, ctx: ctx.peer.operations()[0].name)

    @node.operation("generator")
    def generator(n: int):
        yield from range(n)

    @node.operation("coroutine")
    async def coroutine(ctx):
        return ctx.meta

    @node.operation("blocks_its_loop")
    async def blocks_its_loop():
        with pytest.raises(RuntimeError, match="its own event loop"):
            node.local.batch([])
        return "refused"

    with serving_sync(node) as peer:
        assert peer.call("function") == "services/list"
        assert list(peer.subscribe("generator", 3)) == [0, 1, 2]
        assert peer.call("coroutine", meta={"k": "v"}) == {"k": "v"}
        assert peer.call("blocks_its_loop") == "refused"
        assert node.local.call("generator", 1) == 0
        assert peer.fingerprint == node.fingerprint


def test_a_handler_closes_the_node_that_the_main_thread_waits_on():
    node = alknet.sync.Node()
    node.operation("quit")(node.close)
    with serving_sync(node) as peer, peer.subscribe("quit"):
        node.wait_closed()
        with pytest.raises(alknet.Unavailable):
            node.listen(ANY_PORT)


def test_a_failure_to_start_reaches_the_caller(tmp_path):
    (tmp_path / "identity").write_text("damaged")
    with pytest.raises(alknet.InvalidInput, match="identity"):
        alknet.sync.Node(identity_file=tmp_path / "identity").listen(ANY_PORT)
    with pytest.raises(alknet.InvalidInput):
        alknet.sync.connect("nonsense")


def test_closing_leaves_no_thread():
    node = alknet.sync.Node()
    node.operation("echo")(lambda value: value)
    for _ in range(2):
        with serving_sync(node) as peer:
            assert peer.call("echo", 1) == 1
    wait_until(lambda: not [t for t in threading.enumerate() if t.name.startswith("alknet")])


def test_an_exit_fails_only_its_own_handler_or_hook(caplog):
    node, hooked = alknet.sync.Node(), threading.Event()

    async def leave(_):
        sys.exit(1)

    @node.operation("in_a_task")
    async def in_a_task():
        await asyncio.create_task(leave(None))

    node.operation("itself")(leave)
    node.operation("echo")(lambda value: value)
    for hook in leave, lambda _: sys.exit(1), lambda _: hooked.set():
        node.on_connect(hook)
    with serving_sync(node) as peer:
        assert hooked.wait(PATIENCE)
        for name in "itself", "in_a_task":
            with pytest.raises(alknet.Internal, match="internal error"):
                peer.call(name)
            assert peer.call("echo", 1) == 1
    assert "the handler of itself failed" in caplog.text


def test_plain_hooks_run_in_order_with_no_event_loop():
    node, seen, left = alknet.sync.Node(), [], threading.Event()

    @node.on_connect
    def first(peer):
        assert left.wait(PATIENCE)
        peer.wait_closed()
        sys.exit(1)

    node.on_connect(lambda _: seen.append("connected"))
    node.on_disconnect(lambda _, reason: seen.append(reason.retryable))
    with serving_sync(node) as peer:
        assert peer.operations()
        assert "alknet loop" not in [thread.name for thread in threading.enumerate()]
        left.set()
    assert seen == ["connected", False]


def test_an_interceptor_ends_once_the_items_have_been_read(url):
    node, seen = alknet.sync.Node(), []

    @node.intercept_outgoing
    def note(_):
        yield
        seen.append("end")

    with node, node.connect(url) as peer:
        items = peer.subscribe("test/count", {"n": 3})
        for item in items:
            seen.append(item["i"])
    assert seen == [0, 1, 2, "end"]
