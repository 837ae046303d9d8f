"""The columns of a book, and the hints that it takes."""

from typing import Annotated, ClassVar, Literal, get_args

from pydantic import BeforeValidator, Field

from mortdask.conventions import Sex
from mortdask.data.table_hints import TableHints, Text
from mortdask.data.vocabulary.dates import DateOrder
from mortdask.settings import Several

NumericColumn = Literal[
    "amount", "age", "count", "start_age", "term", "escalation", "multiplier", "spouse_age",
    "spouse_share",
]  # fmt: skip
OtherColumn = Literal[
    "sex", "population", "birth_date", "frequency", "in_arrears", "benefit", "spouse_sex",
    "spouse_birth_date",
]  # fmt: skip
Column = Literal[NumericColumn, OtherColumn]
Ratio = Literal["escalation", "multiplier", "spouse_share"]

NUMERIC: tuple[str, ...] = get_args(NumericColumn)
COLUMNS: tuple[str, ...] = get_args(Column)
# The headings that are read without a hint, with their spaces and underscores taken out.
ALIASES = {name.replace("_", ""): name for name in COLUMNS}
ALIASES |= dict.fromkeys(("dob", "dateofbirth", "geburtsdatum", "datedenaissance"), "birth_date")
ALIASES |= {"spousedob": "spouse_birth_date", "country": "population"}
MULTIPLIER_FROM_LOADING = "A multiplier is 1 + the loading: 1.5 for +50%, and 0.75 for -25%"


def _as_number(value: object) -> object:
    """Return digits from the command line as a number, and anything else as it is."""
    return int(value) if isinstance(value, str) and value.isdecimal() else value


class BookHints(TableHints):
    """The hints of a book of lives."""

    option: ClassVar[str] = "book"

    columns: dict[Column, Text] = Field(
        {}, description="a column's own heading, or its letter; empty if the book has none"
    )
    sex: Sex | None = Field(None, description="for a book that has no such column")
    percent: Several[Ratio] = Field([], description="the columns in which 2 means 2%")
    date_order: DateOrder | None = Field(None, description="of day, month and year")
    century: Annotated[Literal[1900, 2000], BeforeValidator(_as_number)] | None = Field(
        None, description="of the years of two digits that could be in either"
    )
    total_rows: Literal["leave-out", "lives"] | None = Field(
        None, description="what the rows are that could be either a life or a total"
    )
