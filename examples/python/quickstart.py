import asyncio

import alknet

node = alknet.Node()


@node.operation("math/sum")
async def total(numbers: list[int]) -> int:
    return sum(numbers)


async def main() -> None:
    async with node.listen("quic://127.0.0.1:0") as server, alknet.connect(server.url) as peer:
        print(await peer.call("math/sum", [1, 2, 3]))


asyncio.run(main())
