"""W3C trace context in `meta`, with OpenTelemetry. It needs opentelemetry-sdk."""

import asyncio
from collections.abc import Iterator

from opentelemetry import propagate, trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

import alknet

exporter = InMemorySpanExporter()
provider = TracerProvider()
provider.add_span_processor(SimpleSpanProcessor(exporter))
tracer = provider.get_tracer("example")


def traced_node() -> alknet.Node:
    node = alknet.Node()

    @node.intercept_outgoing
    def inject(call: alknet.OutgoingCall) -> Iterator[None]:
        with tracer.start_as_current_span(f"call {call.operation}", kind=trace.SpanKind.CLIENT):
            propagate.inject(call.meta)
            yield

    @node.intercept_incoming
    def extract(ctx: alknet.Context) -> Iterator[None]:
        parent = propagate.extract(ctx.meta)
        with tracer.start_as_current_span(f"serve {ctx.operation}", parent, trace.SpanKind.SERVER):
            yield

    return node


server, client = traced_node(), traced_node()


@server.operation("shop/price", internal=True)
async def price(item: str) -> int:
    return len(item)


@server.operation("shop/buy", reach=["shop/price"])
async def buy(item: str, ctx: alknet.Context) -> int:
    return await ctx.env.call("shop/price", item)


def show(parent: int | None = None, depth: int = 0) -> None:
    for span in exporter.get_finished_spans():
        if (span.parent and span.parent.span_id) == parent:
            print("  " * depth + span.name)
            show(span.context.span_id, depth + 1)


async def main() -> None:
    async with server, client:
        peer = await client.connect((await server.listen("quic://127.0.0.1:0")).url)
        await peer.call("shop/buy", "tea")
    show()


asyncio.run(main())
