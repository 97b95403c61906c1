import asyncio
import contextvars
import copy
import pickle

import pytest

import alknet
from support import ANY_PORT, serving, serving_sync


async def test_identities_and_their_replacement(caplog):
    node = alknet.Node(identities=[{"id": "admin", "scopes": ["a"], "tokens": ["listed"]}])
    node.operation("who")(lambda ctx: ctx.caller)

    @node.identity_provider
    async def identify(credentials):
        if credentials.token == "broken":
            raise KeyError(credentials.token)
        return alknet.Identity("guest") if credentials.token == "provided" else None

    async with serving(node) as peer:
        assert await peer.call("who", token="listed") == {
            "id": "admin",
            "scopes": ["a"],
            "resources": {},
        }
        assert (await peer.call("who", token="provided"))["id"] == "guest"
        with pytest.raises(alknet.Internal, match="could not be checked"):
            await peer.call("who", token="broken")
        node.update(identities=[])
        assert await peer.call("who", token="listed") is None
    assert "KeyError" in caplog.text
    assert "'broken'" not in caplog.text
    async with serving(node) as peer:
        assert await peer.call("who", token="listed") is None


def test_only_an_id_or_a_code_is_positional():
    assert alknet.Identity("a", scopes=["s"]).id == alknet.ErrorSpec("a", description="d").code
    for struct, arguments in [
        (alknet.Identity, ("a", ["s"])),
        (alknet.ErrorSpec, ("A", "d")),
        (alknet.Credentials, ("token",)),
        (alknet.Counters, (0, {})),
    ]:
        with pytest.raises(TypeError, match="positional"):
            struct(*arguments)


def test_a_plain_handler_composes_with_its_own_authority():
    node = alknet.sync.Node()

    @node.operation("in/ner", internal=True, access_control={"required_scopes": ["inner"]})
    def inner(ctx):
        yield ctx.caller.id, ctx.internal, ctx.meta, ctx.provenance
        yield ctx.parent_id

    @node.operation("outer", authority={"label": "o", "scopes": ["inner"]}, reach=["in/*"])
    def outer(ctx):
        first, parent = ctx.env.subscribe("in/ner")
        return first, parent == ctx.request_id, ctx.internal

    with serving_sync(node) as peer:
        assert peer.call("outer", meta={"a": 1}) == [["o", True, {}, "local"], True, False]
        with pytest.raises(alknet.NotFound):
            peer.call("in/ner")


async def test_a_capability_stays_in_its_handler(node):
    kept = []

    @node.operation("use", capabilities={"key": "hunter2"})
    async def use(ctx):
        kept.append(ctx.capability("key"))
        return kept

    async with node:
        with pytest.raises(alknet.Internal):
            await node.local.call("use")
    assert kept[0].reveal() == alknet.Secret.reveal(kept[0]) == "hunter2"
    assert f"{kept} {kept[0]}" == "[[secret]] [secret]"
    for leak in pickle.dumps, copy.deepcopy:
        with pytest.raises(TypeError, match="cannot be serialised"):
            leak(kept)


async def test_an_interceptor_supplies_each_callers_session(node):
    sessions = {}

    @node.intercept_incoming
    def choose(ctx):
        if session := sessions.get(ctx.meta.get("session")):
            ctx.use_session(session)
        yield

    @node.operation("define", reach=["tool/*"])
    async def define(name, ctx):
        sessions[name] = session = ctx.new_session()
        session.operation("tool/name")(lambda ctx: f"{name} from a {ctx.provenance}")
        with pytest.raises(alknet.Forbidden, match="label"):
            session.operation("tool/more", authority={"label": "root"})(lambda: None)

    @node.operation("run", reach=["tool/*"])
    async def run(ctx):
        return await ctx.env.call("tool/name")

    async with serving(node) as peer:
        await peer.batch([("define", "a"), ("define", "b")])
        assert await peer.call("run", meta={"session": "a"}) == "a from a session"
        sessions["b"].close()
        for meta in {}, {"session": "b"}:
            with pytest.raises(alknet.NotFound):
                await peer.call("run", meta=meta)


async def test_a_hub_imports_from_a_worker_that_dialed_in(node):
    imported = asyncio.Queue()

    @node.on_connect
    async def adopt(peer):
        await imported.put(await peer.import_operations(prefix="w", shared=True, external=True))

    async with node, alknet.Node() as worker:
        worker.operation("job/do")(lambda n: n + 1)
        await worker.connect((await node.listen(ANY_PORT)).url)
        assert await imported.get() == ["w/job/do"]
        assert [peer.fingerprint for peer in node.peers] == [worker.fingerprint]
        assert await node.local.call("w/job/do", 1) == 2


async def test_direction():
    server = alknet.Node(
        services={"m": {"direction": "responder", "versions": [1, 2], "features": ["a"]}}
    )
    client = alknet.Node(
        services={"m": {"direction": "responder", "versions": [2, 3], "features": ["a"]}}
    )
    async with server, client:
        peer = await client.connect((await server.listen(ANY_PORT)).url)
        assert peer.services == {
            "m": alknet.Agreement(version=2, features=["a"], can_call=False, can_respond=False)
        }
        with pytest.raises(alknet.IncompatibleDirection, match='service "m"'):
            await peer.call("m/op")


@pytest.mark.parametrize("kind", [alknet, alknet.sync], ids=["async", "sync"])
async def test_interceptors_and_counters(kind):
    node, seen, variable = kind.Node(), [], contextvars.ContextVar("variable")

    @node.intercept_outgoing
    def outgoing(call):
        call.meta["shape"] = call.shape
        try:
            yield
            seen.append(call.shape)
        except alknet.Error as error:
            seen.append(error.code)
            raise

    @node.intercept_incoming
    def incoming(ctx):
        if ctx.input == "refuse":
            raise alknet.OperationError("RATE_LIMITED")
        variable.set(ctx.meta["shape"])
        try:
            yield
        except ZeroDivisionError:
            return

    node.operation("shape")(lambda input: 1 / 0 if input == "fail" else variable.get())

    async def call(*args):
        return await (
            node.local.call(*args) if kind is alknet else asyncio.to_thread(node.local.call, *args)
        )

    try:
        assert await call("shape") == "call"
        items = node.local.subscribe("shape")
        assert (list(items) if kind is alknet.sync else [item async for item in items]) == [
            "subscribe"
        ]
        for input in "refuse", "fail":
            with pytest.raises(alknet.Error):
                await call("shape", input)
        assert seen == ["call", "subscribe", "RATE_LIMITED", "INTERNAL"]
        assert node.stats().calls.results == {"OK": 2, "RATE_LIMITED": 1, "INTERNAL": 1}
    finally:
        await (node.close() if kind is alknet else asyncio.to_thread(node.close))


def test_a_restart_keeps_the_last_certificate_and_the_last_identities(tmp_path):
    node = alknet.sync.Node(identity_file=tmp_path / "old")
    node.operation("who")(lambda ctx: ctx.caller and ctx.caller.id)
    with node:
        node.update(identity_file=tmp_path / "new", identities=[{"id": "a", "tokens": ["a"]}])
        node.update(identities=[{"id": "b", "tokens": ["b"]}])
        node.update()
        fingerprint = node.fingerprint
    with serving_sync(node) as peer:
        assert node.fingerprint == fingerprint
        assert [peer.call("who", token=token) for token in "ab"] == [None, "b"]


def test_the_types_of_options_and_results_are_exported():
    names = {"AccessControl", "Authority", "CallOptions", "Counters", "IdentityEntry", "Service"}
    assert names <= set(alknet.__all__) <= set(vars(alknet))
