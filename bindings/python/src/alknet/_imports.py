"""Imports of web APIs and MCP servers, for both APIs."""

from __future__ import annotations

import os
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from . import _library
from ._errors import InvalidInput
from ._json import describe
from ._options import MCPImportOptions, OpenAPIImportOptions, Options, to_json
from ._runtime import close_handle
from ._trust import Secret

OpenAPISource = str | os.PathLike[str] | bytes | Mapping[str, Any]
MCPSource = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class SkippedOperation(msgspec.Struct, frozen=True, kw_only=True):
    """An operation that an import had to leave out."""

    name: str
    """The name that it would have had."""
    reason: str
    """Why it was left out."""


class BaseImport:
    """Dropping it does not close it: it lasts as long as its node."""

    def __init__(self, handle: int) -> None:
        self._handle = handle

    @property
    def names(self) -> list[str]:
        """The names of its operations now, with the prefix. They follow an MCP server's tools."""
        return list(self._describe().get("names", ()))

    @property
    def skipped(self) -> list[SkippedOperation]:
        """The operations that could not be imported, each with the reason."""
        return msgspec.convert(self._describe().get("skipped", ()), list[SkippedOperation])

    def _describe(self) -> dict[str, Any]:
        _library.load()
        return describe(self._handle)


class Import(BaseImport):
    """The operations that were imported from a web API or an MCP server.

    They last until the import or its node is closed. Dropping the object does not close it.
    """

    async def close(self) -> None:
        """Removes its operations, fails their running requests, and ends any command it started."""
        await close_handle(self._handle)

    async def __aenter__(self) -> Import:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


class SyncImport(BaseImport):
    """The operations that were imported from a web API or an MCP server.

    They last until the import or its node is closed. Dropping the object does not close it.
    """

    def close(self) -> None:
        """Removes its operations, fails their running requests, and ends any command it started."""
        close_handle(self._handle).wait()

    def __enter__(self) -> SyncImport:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def openapi_arguments(source: OpenAPISource, options: Options) -> tuple[str | None, bytes]:
    """Gives the library's location and options. A document is among the options."""
    if isinstance(source, os.PathLike):
        return os.fspath(source), to_json(_revealed(options), OpenAPIImportOptions)
    if isinstance(source, bytes):
        try:
            source = source.decode("utf-8-sig")
        except UnicodeDecodeError:
            raise InvalidInput("the document is not UTF-8") from None
    elif isinstance(source, Mapping):
        source = dict(source)
    elif not isinstance(source, str):
        raise TypeError(f"import_openapi takes a URL, a path or a document, not {type(source)}")
    elif "\n" not in source and not source.lstrip().startswith("{"):
        return source, to_json(_revealed(options), OpenAPIImportOptions)
    return None, to_json(_revealed(options), OpenAPIImportOptions, document=source)


def mcp_arguments(source: MCPSource, options: Options) -> tuple[str | None, bytes]:
    """Gives the library's URL and options. A command is among the options."""
    if isinstance(source, os.PathLike):
        source = [source]
    elif isinstance(source, str):
        if source.lower().startswith(("http://", "https://")):
            return source, to_json(_revealed(options), MCPImportOptions)
        try:
            source = shlex.split(source)
        except ValueError as error:
            raise InvalidInput(f"the command cannot be split into words: {error}") from None
    elif isinstance(source, bytes) or not isinstance(source, Sequence):
        raise TypeError(f"import_mcp takes a URL or a command, not {type(source)}")
    command = [os.fspath(word) for word in source]
    return None, to_json(_revealed(options), MCPImportOptions, command=command)


def _revealed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _revealed(each) for key, each in value.items()}
    return value.reveal() if isinstance(value, Secret) else value
