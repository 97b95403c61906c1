"""alknet.sync on both ends, as a contender: plain handlers, and a thread per call in flight."""

import sys
from typing import Any

from contender import measure_sync_calls, say

import alknet


def serve() -> None:
    node = alknet.sync.Node()

    @node.operation("bench/echo")
    def echo(message: Any) -> Any:
        return message

    with node:
        say(node.listen("quic://127.0.0.1:0").url)
        sys.stdin.read()


def calls(peer: alknet.sync.Peer, in_flight: int, seconds: float) -> None:
    def echo(text: str) -> Any:
        return peer.call("bench/echo", {"text": text})["text"]

    measure_sync_calls(echo, in_flight, seconds)


match sys.argv[1:]:
    case ["serve"]:
        serve()
    case ["calls", url, in_flight, milliseconds]:
        with alknet.sync.connect(url) as peer:
            calls(peer, int(in_flight), int(milliseconds) / 1000)
            sys.stdin.read()
    case _:
        sys.exit("usage: serve | calls ADDRESS IN_FLIGHT MILLISECONDS")
