"""The base of the client's checks: a connection to the test service at $ALKNET_URL."""

import asyncio
import os
import ssl
import unittest
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection

from connection import ALPN, CallError
from operations import OPERATIONS
from responder import Responder

CHECK_SECONDS = 30


@asynccontextmanager
async def dial(alpn: str = ALPN) -> AsyncIterator[Responder]:
    url = urlsplit(os.environ["ALKNET_URL"])
    # The pin stands in for a chain of trust.
    configuration = QuicConfiguration(alpn_protocols=[alpn], verify_mode=ssl.CERT_NONE)
    # aioquic's own connect() would listen on every interface.
    transport, peer = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: Responder(QuicConnection(configuration=configuration), operations=OPERATIONS),
        local_addr=("127.0.0.1", 0),
    )
    try:
        peer.connect((url.hostname, url.port))
        await peer.wait_connected()
        if peer.server_pin() != url.fragment:
            raise ConnectionError(f"the server is {peer.server_pin()}, not {url.fragment}")
        yield peer
    finally:
        peer.close()
        transport.close()


class ClientCase(unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self) -> None:
        loop = asyncio.get_running_loop()
        loop.set_debug(False)
        loop.call_later(CHECK_SECONDS, _cancel_all_tasks)
        self.peer = await self.enterAsyncContext(dial())

    async def assert_fails(self, code: str, outcome: Awaitable[Any]) -> dict[str, Any]:
        with self.assertRaises(CallError) as raised:
            await outcome
        self.assertEqual(raised.exception.code, code)
        return raised.exception.payload

    async def until_stat(self, name: str, value: int) -> None:
        """The service has no event for its counters, so each round trip paces the next."""
        while (await self.peer.call("/test/stats"))[name] != value:
            pass


def _cancel_all_tasks() -> None:
    for task in asyncio.all_tasks():
        task.cancel("the check took too long")
