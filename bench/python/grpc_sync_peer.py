"""Sync grpcio with TLS, as a contender: one channel and one stub, reused for every call."""

import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
from contender import measure_sync_calls, say
from echo_pb2 import Text
from echo_pb2_grpc import BenchServicer, BenchStub, add_BenchServicer_to_server
from grpc_tls import CHANNEL_CREDENTIALS, CHANNEL_OPTIONS, SERVER_CREDENTIALS


class Bench(BenchServicer):
    def Echo(self, request: Text, context: grpc.ServicerContext) -> Text:
        return request


def serve() -> None:
    server = grpc.server(ThreadPoolExecutor(max_workers=10))
    add_BenchServicer_to_server(Bench(), server)
    port = server.add_secure_port("127.0.0.1:0", SERVER_CREDENTIALS)
    server.start()
    say(f"127.0.0.1:{port}")
    sys.stdin.read()
    server.stop(None).wait()


def calls(stub: BenchStub, in_flight: int, seconds: float) -> None:
    def echo(text: str) -> str:
        return stub.Echo(Text(text=text)).text

    measure_sync_calls(echo, in_flight, seconds)


match sys.argv[1:]:
    case ["serve"]:
        serve()
    case ["calls", address, in_flight, milliseconds]:
        with grpc.secure_channel(address, CHANNEL_CREDENTIALS, CHANNEL_OPTIONS) as channel:
            calls(BenchStub(channel), int(in_flight), int(milliseconds) / 1000)
            sys.stdin.read()
    case _:
        sys.exit("usage: serve | calls ADDRESS IN_FLIGHT MILLISECONDS")
