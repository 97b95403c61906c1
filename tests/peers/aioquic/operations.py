"""What this peer serves, in either role."""

import asyncio
from collections.abc import AsyncGenerator
from typing import Any

from connection import CallError
from responder import Operation, Request

Outputs = AsyncGenerator[Any, None]


async def echo(request: Request) -> Outputs:
    yield request.input


async def count(request: Request) -> Outputs:
    for i in range(request.input["n"]):
        yield {"i": i, "pad": "x" * request.input["size"]}


async def fail(request: Request) -> Outputs:
    yield "before the failure"
    raise CallError("OUT_OF_PAPER", "the tray is empty", True, request.input)


async def hold(request: Request) -> Outputs:
    try:
        yield "holding"
        await asyncio.Future()
    finally:
        request.responder.notes.put_nowait("released")


async def cut_short(request: Request) -> Outputs:
    yield "before the cut"
    request.responder.write(request.stream, finish=True)


async def total(request: Request) -> Outputs:
    yield sum([item async for item in request.items()])


async def chat(request: Request) -> Outputs:
    async for item in request.items():
        yield item


async def note(request: Request) -> Outputs:
    request.responder.notes.put_nowait(request.input)
    yield None


async def await_notes(request: Request) -> Outputs:
    yield [await request.responder.notes.get() for _ in range(request.input)]


async def callback(request: Request) -> Outputs:
    yield await request.responder.call(request.input["operation"], request.input["input"])


async def seen(request: Request) -> Outputs:
    yield request.responder.seen


def summary(name: str, operation: Operation) -> dict[str, str]:
    name = name.removeprefix("/")
    return {"name": name, "namespace": name.partition("/")[0], "op_type": operation.op_type}


async def list_operations(_: Request) -> Outputs:
    yield {"operations": [summary(name, operation) for name, operation in OPERATIONS.items()]}


async def schema(request: Request) -> Outputs:
    name = request.input["name"]
    yield summary(name, request.responder.find(name)) | {
        "visibility": "external",
        "input_schema": {},
        "output_schema": {},
        "error_schemas": [],
        "access_control": {"required_scopes": []},
    }


async def negotiate(request: Request) -> Outputs:
    request.responder.their_offer = request.input
    yield request.responder.offer


OPERATIONS = {
    "peer/echo": Operation("query", echo),
    "peer/count": Operation("subscription", count),
    "peer/fail": Operation("subscription", fail),
    "peer/hold": Operation("subscription", hold),
    "peer/cut": Operation("subscription", cut_short),
    "peer/sum": Operation("pub", total),
    "peer/chat": Operation("duplex", chat),
    "peer/note": Operation("mutation", note),
    "peer/notes": Operation("mutation", await_notes),
    "peer/callback": Operation("query", callback),
    "peer/seen": Operation("query", seen),
    "services/list": Operation("query", list_operations),
    "services/schema": Operation("query", schema),
}
NEGOTIATION = {"services/negotiate": Operation("query", negotiate)}
