"""Who a caller is, and what an operation may do."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NoReturn, TypedDict

import msgspec


# kw_only spares inherited fields, so the ID alone can be given by position.
class _Identified(msgspec.Struct, frozen=True):
    id: str


class Identity(_Identified, frozen=True, kw_only=True):
    """Who a request was checked as. An identity provider returns one."""

    scopes: Sequence[str] = ()
    #: The permitted actions for each type of resource.
    resources: Mapping[str, Sequence[str]] = {}


class Credentials(msgspec.Struct, frozen=True, kw_only=True):
    """What an identity provider is asked about: a token, or a certificate's fingerprint."""

    token: str | None = None
    fingerprint: str | None = None
    #: All that an RpcEx client sent in its handshake.
    auth: object = None

    def __repr__(self) -> str:
        return "<alknet credentials>"


class IdentityEntry(TypedDict, total=False):
    """Gives an identity to whoever shows one of its certificates or tokens."""

    id: str
    scopes: Sequence[str]
    resources: Mapping[str, Sequence[str]]
    fingerprints: Sequence[str]
    tokens: Sequence[str]
    #: SHA-256 digests in hexadecimal, which keep tokens out of a configuration.
    token_hashes: Sequence[str]


class AccessControl(TypedDict, total=False):
    """What an operation requires of its caller."""

    required_scopes: Sequence[str]
    required_scopes_any: Sequence[str]
    resource_type: str
    resource_action: str


class Authority(TypedDict, total=False):
    """What an operation's nested calls are checked as. The label is their caller's ID."""

    label: str
    scopes: Sequence[str]
    resources: Mapping[str, Sequence[str]]


class Service(TypedDict, total=False):
    """What a node declares about the operations that share a first segment."""

    direction: Literal["both", "caller", "responder"]
    versions: Sequence[int]
    features: Sequence[str]


class Agreement(msgspec.Struct, frozen=True, kw_only=True):
    """What two nodes' declarations of a service come to."""

    #: The highest that both speak, or 0.
    version: int
    features: list[str]
    can_call: bool
    can_respond: bool


class Secret:
    """Text that cannot be printed, logged, pickled or sent by accident."""

    __slots__ = ("_text",)

    def __init__(self, text: str) -> None:
        # A closure hides it from whatever dumps an object's attributes.
        self._text: Callable[[], str] = lambda: text

    def reveal(self) -> str:
        """Returns the text."""
        return self._text()

    def __repr__(self) -> str:
        return "[secret]"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a secret cannot be serialised")
