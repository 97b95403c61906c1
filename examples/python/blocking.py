"""A server and a client without asyncio, with an error of the operation's own."""

from collections.abc import Iterator

import alknet

FILES = {"poem.txt": "one\ntwo\nthree"}

node = alknet.sync.Node()


@node.operation("files/lines", errors=[alknet.ErrorSpec("FILE_NOT_FOUND")])
def lines(path: str) -> Iterator[str]:
    if path not in FILES:
        raise alknet.OperationError("FILE_NOT_FOUND", "no such file", details={"path": path})
    yield from FILES[path].splitlines()


with node, alknet.sync.connect(node.listen("quic://127.0.0.1:0").url) as peer:
    print(list(peer.subscribe("files/lines", "poem.txt")))
    try:
        peer.call("files/lines", "novel.txt")
    except alknet.OperationError as error:
        print(error.code, error.details)
