"""Usage: server.py [EXTENSION...]

Prints its pinned URL, and serves on loopback until its standard input ends.
With no extension it is a plain peer.
"""

import asyncio
import sys
from datetime import UTC, datetime, timedelta
from typing import Any

from aioquic.asyncio.server import QuicServer
from aioquic.quic.configuration import QuicConfiguration
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from connection import ALPN, pin
from operations import NEGOTIATION, OPERATIONS
from responder import Responder

# Small, so that a few casts exhaust it.
CAST_WINDOW = 4


def self_signed(key: ec.EllipticCurvePrivateKey) -> x509.Certificate:
    name = x509.Name.from_rfc4514_string("CN=aioquic")
    now = datetime.now(UTC)
    return x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(hours=1),
        not_valid_after=now + timedelta(hours=1),
    ).sign(key, hashes.SHA256())


async def serve(extensions: list[str]) -> None:
    def accept(*args: Any, **kwargs: Any) -> Responder:
        operations = OPERATIONS | NEGOTIATION if extensions else OPERATIONS
        responder = Responder(*args, operations=operations, **kwargs)
        responder.offer = {"extensions": extensions, "cast_window": CAST_WINDOW}
        return responder

    key = ec.generate_private_key(ec.SECP256R1())
    certificate = self_signed(key)
    configuration = QuicConfiguration(
        is_client=False, alpn_protocols=[ALPN], certificate=certificate, private_key=key
    )
    transport, server = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: QuicServer(configuration=configuration, create_protocol=accept),
        local_addr=("127.0.0.1", 0),
    )
    host, port = transport.get_extra_info("sockname")
    print(f"quic://{host}:{port}#{pin(certificate)}", flush=True)
    await asyncio.to_thread(sys.stdin.read)
    server.close()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1:]))
