"""A reader that stalls must stall its producer, lose nothing, and hold up no other call."""

import asyncio
import itertools

import pytest

import alknet
from support import levelled_off, serving, serving_sync

PAD = "x" * 1000
# Reading this many first lets the window open.
WARM_UP = 3000
# About 8 MB: the largest window is 2 MiB, and the binding adds well under 1 MiB.
MOST_AHEAD = 8000


class Flood:
    def __init__(self, node):
        self.produced = 0
        node.operation("plain")(self.plain)
        node.operation("async")(self.asynchronous)

    def plain(self):
        for self.produced in itertools.count():
            yield [self.produced, PAD]

    async def asynchronous(self):
        for item in self.plain():
            yield item

    def stalled_at(self):
        produced = levelled_off(lambda: self.produced)
        assert produced < WARM_UP + MOST_AHEAD
        return produced


@pytest.mark.parametrize("producer", ["async", "plain"])
async def test_a_stalled_async_reader(node, producer):
    flood = Flood(node)
    async with serving(node) as peer, peer.subscribe(producer) as items:
        for i in range(WARM_UP):
            assert await anext(items) == [i, PAD]
        produced = await asyncio.to_thread(flood.stalled_at)
        assert await peer.operations()
        for i in range(WARM_UP, produced + 1000):
            assert await anext(items) == [i, PAD]


@pytest.mark.parametrize("producer", ["async", "plain"])
def test_a_stalled_sync_reader(producer):
    node = alknet.sync.Node()
    flood = Flood(node)
    with serving_sync(node) as peer, peer.subscribe(producer) as items:
        for i in range(WARM_UP):
            assert next(items) == [i, PAD]
        produced = flood.stalled_at()
        assert peer.operations()
        for i in range(WARM_UP, produced + 1000):
            assert next(items) == [i, PAD]
