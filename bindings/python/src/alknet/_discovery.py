"""What a node says of its operations."""

from typing import Any

import msgspec


class ErrorSpec(msgspec.Struct, frozen=True):
    """Declares an error code of an operation's own."""

    code: str
    description: str = ""
    #: The JSON Schema of the error's details.
    schema: Any = msgspec.field(default_factory=dict)
    #: A hint for gateways.
    http_status: int | None = None


class OperationSummary(msgspec.Struct, frozen=True):
    """One entry of Peer.operations."""

    name: str
    namespace: str
    #: "query", "mutation", "subscription", "pub" or "duplex".
    op_type: str


class OperationDescription(OperationSummary, frozen=True):
    """The result of Peer.schema."""

    visibility: str
    input_schema: Any
    output_schema: Any
    publish_schema: Any = None
    error_schemas: list[ErrorSpec] = []
    access_control: dict[str, Any] = {}


class Listing(msgspec.Struct):
    operations: list[OperationSummary]
