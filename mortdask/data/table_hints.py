"""What a user can say about a book, a curve, a base table or a scale."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Literal

from pydantic import Field

from mortdask.settings import Settings

# One file's hints as the user gave them. Its reader checks them against its own `TableHints`.
GivenHints = Mapping[str, Any]
NO_HINTS: GivenHints = MappingProxyType({})


class TableHints(Settings):
    """The hints that every kind of table takes."""

    decimal: Literal[".", ","] | None = Field(None, description="where 1.234 is ambiguous")
    encoding: str | None = Field(None, description="a code page other than Windows-1252")
