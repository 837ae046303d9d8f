"""What a user can say about a base table or an improvement scale."""

from typing import Literal

from pydantic import Field

from mortdask.conventions import Sex
from mortdask.data.table_hints import TableHints

Quantity = Literal["qx", "px", "mx", "mu", "lx", "dx", "ex"]


class ByAgeHints(TableHints):
    """The hints that base tables and scales share."""

    scale: float | None = Field(None, gt=0, description="1000 for values per 1,000")
    sex: Sex | None = Field(None, description="for a file that names none, or several")


class BaseTableHints(ByAgeHints):
    """The hints of a base table."""

    columns: dict[Literal["age", "sex", "year"] | Quantity, str] = Field(
        {}, description="a column's own name, or its letter"
    )
    quantity: Quantity | None = Field(None, description="what the values are")
    age_groups: Literal["whole", "single"] | None = Field(
        None, description="whether q of an abridged table spans a whole group, or a single year"
    )
    check_rates: bool = Field(True, description="refuse rates that no people could have")


class ScaleHints(ByAgeHints):
    """The hints of an improvement scale."""

    columns: dict[Literal["age", "sex", "year", "value"], str] = Field(
        {}, description="a column's own name, or its letter"
    )
    quantity: Literal["improvement", "change", "factor", "cumulative"] | None = Field(
        None, description="q's yearly fall or rise, or its ratio to last year's or the base year's"
    )
