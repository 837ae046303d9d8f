"""What a user can say about a base table or an improvement scale."""

from typing import ClassVar, Literal

from pydantic import Field

from mortdask.conventions import Sex
from mortdask.data.table_hints import TableHints, Text

Quantity = Literal["qx", "px", "mx", "mu", "hazard", "lx", "dx", "ex"]
LABELS = ("age", "sex", "year")


class ByAgeHints(TableHints):
    """The hints that base tables and scales share. `option` names the file in `--set`."""

    option: ClassVar[str]

    scale: float | None = Field(None, gt=0, description="1000 for values per 1,000")
    sex: Sex | None = Field(None, description="for a file that names none")
    years: Literal["calendar", "birth"] | None = Field(None, description="what its years are")


class BaseTableHints(ByAgeHints):
    """The hints of a base table."""

    option: ClassVar[str] = "base_table"

    columns: dict[Literal["age", "sex", "year", "value", Quantity], Text] = Field(
        {}, description="a column's own name, or its letter"
    )
    quantity: Quantity | None = Field(None, description="what the values are")
    age_groups: Literal["whole", "single"] | None = Field(
        None, description="whether q of an abridged table spans a whole group, or a single year"
    )
    select_ages: Literal["issue", "attained"] | None = Field(
        None, description="what the ages beside a select table's ultimate column are"
    )
    check_rates: bool = Field(True, description="refuse rates that no people could have")


class ScaleHints(ByAgeHints):
    """The hints of an improvement scale."""

    option: ClassVar[str] = "scale"

    columns: dict[Literal["age", "sex", "year", "value"], Text] = Field(
        {}, description="a column's own name, or its letter"
    )
    quantity: Literal["improvement", "change", "exponent", "factor", "cumulative"] | None = Field(
        None, description="what the values are"
    )
