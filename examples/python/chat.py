"""A server streams tokens, asks its client a question on the way, and stops when told to."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass

import alknet

server = alknet.Node()
client = alknet.Node()
stopped = asyncio.Event()


@dataclass
class Prompt:
    text: str


@server.operation("chat/tokens")
async def tokens(prompt: Prompt, ctx: alknet.Context) -> AsyncIterator[str]:
    name = await ctx.peer.call("user/name", output_type=str)
    try:
        while True:
            for word in f"{name} said {prompt.text}".split():
                yield word
                await asyncio.sleep(0.01)
    finally:
        stopped.set()


@client.operation("user/name")
async def user_name() -> str:
    return "Guest"


async def main() -> None:
    async with server, client:
        listener = await server.listen("quic://127.0.0.1:0")
        peer = await client.connect(listener.url)
        async for token in peer.subscribe("chat/tokens", Prompt("hello")):
            print(token)
            if token == "hello":
                break
        await stopped.wait()
        print("the producer has stopped")


asyncio.run(main())
