"""A hub. Workers dial in, and clients reach them through it without getting its privileges."""

import asyncio
import os
from collections.abc import AsyncIterator
from typing import Any

import alknet

hub = alknet.Node(
    identities=[
        {"id": "worker", "scopes": ["worker"], "tokens": [os.environ["WORKER_TOKEN"]]},
        {"id": "client", "scopes": ["jobs"], "tokens": [os.environ["CLIENT_TOKEN"]]},
    ]
)


@hub.operation("hub/join", access_control={"required_scopes": ["worker"]})
async def join(ctx: alknet.Context) -> list[str]:
    """Imports from the caller, which has shown that it is a worker."""
    only_us = {"required_scopes": ["dispatch"]}
    return await ctx.peer.import_operations(
        prefix="worker", only=["render/*"], shared=True, access_control=only_us
    )


@hub.operation(
    "jobs/render",
    access_control={"required_scopes": ["jobs"]},
    authority={"label": "hub", "scopes": ["dispatch"]},
    reach=["worker/render/frames"],
)
async def render(scene: str, ctx: alknet.Context) -> AsyncIterator[Any]:
    async for frame in ctx.env.subscribe("worker/render/frames", scene):
        yield frame


async def main() -> None:
    print((await hub.listen("quic://127.0.0.1:0")).url, flush=True)
    await hub.wait_closed()


asyncio.run(main())
