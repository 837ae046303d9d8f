"""What a user can say about a book, a curve, a base table or a scale."""

import shlex
from collections.abc import Mapping
from types import MappingProxyType
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from mortdask.data.hints import Texts
from mortdask.data.vocabulary.labels import text_of
from mortdask.settings import Settings, Several, Whole

# One file's hints as the user gave them. Its reader checks them against its own `TableHints`.
GivenHints = Mapping[str, Any]
NO_HINTS: GivenHints = MappingProxyType({})
# In Python, a label or a heading may well be given as a number.
Text = Annotated[str, BeforeValidator(text_of)]


def hint_to_paste(option: str, key: str, value: object) -> str:
    """Return a hint for the file that `option` names, as it is written in a command."""
    return "--set " + shlex.quote(f"{option}:{key}={value}")


class TableHints(Settings):
    """The hints that every kind of table takes. Each reader says what `columns` may name."""

    # The prefix that names the file in `--set`. It is empty for a file that `--set` cannot reach.
    option: ClassVar[str] = ""

    columns: Mapping[Any, Text] = Field({}, description="a column's own heading, or its letter")
    decimal: Literal[".", ","] | None = Field(None, description="where 1.234 is ambiguous")
    encoding: str | None = Field(None, description="a code page other than Windows-1252")
    where: dict[Text, Texts] = Field({}, description="the rows to keep: values by column")
    sheets: Texts = Field([], description="the sheets, or R objects, to read")
    labels: dict[Text, Text] = Field({}, description='the file\'s own words, as { "1" = "male" }')
    cells: str | None = Field(
        None,
        # B5:H120, or B5:H for all rows from the fifth
        pattern=r"^[A-Za-z]{1,3}[1-9]\d*:[A-Za-z]{1,3}\d*$",
        description="the table's range, such as B5:H120",
    )
    header_rows: Several[Annotated[Whole, Field(ge=0)]] | None = Field(
        None, description="its first and last row; 0 for none"
    )

    @classmethod
    def to_paste(cls, key: str, value: object) -> str:
        """Return a hint as it is written in a command."""
        return hint_to_paste(cls.option, key, value)
