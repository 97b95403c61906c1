"""alknet.sync on both ends, as a contender: plain handlers, and a thread per call in flight."""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter, sleep
from typing import Any

from contender import PAYLOAD, Meter, check, say

import alknet


def serve() -> None:
    node = alknet.sync.Node()

    @node.operation("bench/echo")
    def echo(message: Any) -> Any:
        return message

    @node.operation("bench/flood")
    def flood() -> Iterator[str]:
        item = "x" * 1024
        while True:
            yield item

    @node.operation("bench/items")
    def items(message: Any) -> Iterator[Any]:
        while True:
            yield message

    with node:
        say(node.listen("quic://127.0.0.1:0").url)
        sys.stdin.read()


def calls(peer: alknet.sync.Peer, in_flight: int, seconds: float) -> None:
    meter = Meter()

    def call_in_turn() -> None:
        while meter.running:
            start = perf_counter()
            check(peer.call("bench/echo", {"text": PAYLOAD})["text"])
            meter.timings.append(perf_counter() - start)

    with ThreadPoolExecutor(in_flight) as pool:
        callers = [pool.submit(call_in_turn) for _ in range(in_flight)]
        sleep(seconds / 2)
        meter.begin()
        sleep(seconds)
        meter.report()
    for caller in callers:
        caller.result()


match sys.argv[1:]:
    case ["serve"]:
        serve()
    case ["calls", url, in_flight, milliseconds]:
        with alknet.sync.connect(url) as peer:
            calls(peer, int(in_flight), int(milliseconds) / 1000)
            sys.stdin.read()
    case _:
        sys.exit("usage: serve | calls ADDRESS IN_FLIGHT MILLISECONDS")
