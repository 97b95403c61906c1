"""A chat page, and the server that streams tokens to it. `make example-browser` runs it."""

import asyncio
import threading
from collections.abc import AsyncIterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import alknet

HERE = Path(__file__).parent
FILES = {
    "/": (HERE / "index.html", "text/html"),
    "/chat.mjs": (HERE / "chat.mjs", "text/javascript"),
    "/alknet.mjs": (HERE / "../../bindings/node/dist/browser.mjs", "text/javascript"),
}
MUSING = (
    "Each of these words is one item of a subscription, sent as soon as it is made. Before the "
    "first, I called your page to ask for your name. Press Stop, and the abort cancels my task."
)

node = alknet.Node()


@node.operation("chat/tokens")
async def tokens(prompt: str, ctx: alknet.Context) -> AsyncIterator[str]:
    name = await ctx.peer.call("user/name", output_type=str)
    try:
        for word in f"{name}, you said: {prompt} {MUSING}".split():
            yield f"{word} "
            await asyncio.sleep(0.08)
    except asyncio.CancelledError:
        print("aborted", flush=True)
        raise


class Page(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        if (found := FILES.get(self.path.partition("?")[0])) is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Type", f"{found[1]}; charset=utf-8")
        self.end_headers()
        self.wfile.write(found[0].read_bytes())

    def log_message(self, *_: object) -> None:
        pass


async def main() -> None:
    pages = ThreadingHTTPServer(("127.0.0.1", 0), Page)
    threading.Thread(target=pages.serve_forever, daemon=True).start()
    origin = f"http://127.0.0.1:{pages.server_port}"
    listener = await node.listen("ws://127.0.0.1:0", origins=[origin])
    print(f"{origin}/?server={quote(listener.url)}", flush=True)
    await node.wait_closed()


asyncio.run(main())
