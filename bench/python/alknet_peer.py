"""alknet with asyncio, as a contender. It has one more mode:

soak ADDRESS   print "warm" after 100,000 checked calls; after a line of input, make a million
               more and print "done"; exit at the end of input
"""

import asyncio
import sys
from collections.abc import AsyncIterator
from typing import Any

from contender import Load, end_of_input, read_line, say

import alknet

ITEMS_BEFORE_STALL = 20_000


async def serve() -> None:
    node = alknet.Node()

    @node.operation("bench/echo")
    async def echo(message: Any) -> Any:
        return message

    @node.operation("bench/flood")
    async def flood() -> AsyncIterator[str]:
        item = "x" * 1024
        while True:
            yield item

    async with node:
        say((await node.listen("quic://127.0.0.1:0")).url)
        await end_of_input()


def load(peer: alknet.Peer, in_flight: int) -> Load:
    async def echo(text: str) -> str:
        return (await peer.call("bench/echo", {"text": text}))["text"]

    return Load(echo, in_flight)


async def stall(peer: alknet.Peer) -> None:
    say("connected")
    await read_line()
    async with peer.subscribe("bench/flood") as items:
        for _ in range(ITEMS_BEFORE_STALL):
            await anext(items)
        say("stalled")
        await end_of_input()


async def soak(peer: alknet.Peer) -> None:
    calls = load(peer, 64)
    await calls.run(100_000)
    say("warm")
    await read_line()
    await calls.run(1_000_000)
    say("done")
    await end_of_input()


async def main() -> None:
    match sys.argv[1:]:
        case ["serve"]:
            await serve()
        case ["calls", url, in_flight, milliseconds]:
            async with alknet.connect(url) as peer:
                say(await load(peer, int(in_flight)).calls_per_second(int(milliseconds) / 1000))
        case ["stall" | "soak" as mode, url]:
            async with alknet.connect(url) as peer:
                await (stall if mode == "stall" else soak)(peer)
        case _:
            sys.exit("usage: serve | calls ADDRESS IN_FLIGHT MILLISECONDS | stall|soak ADDRESS")


asyncio.run(main())
