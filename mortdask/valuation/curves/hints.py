"""What a user can say about a yield curve that its file does not."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field

from mortdask.data.table_hints import TableHints, Text
from mortdask.data.vocabulary.dates import DateOrder

Quantity = Literal[
    "spot", "forward", "one-year-forward", "instantaneous-forward", "par", "factor", "accumulation"
]
Compounding = Literal["annual", "semi-annual", "quarterly", "monthly", "continuous"]
MaturityUnit = Literal["years", "quarters", "months", "weeks", "days", "calendar-years", "dates"]
Edge = Literal["start", "end"]

_NAMED_SCALES = {"decimal": 1, "percent": 100, "%": 100, "bp": 10_000}


def _scale_by_name(scale: object) -> object:
    """Return the number that a word such as "percent" stands for, and anything else as it is."""
    if isinstance(scale, str):
        return _NAMED_SCALES.get(scale, scale)
    return scale


class CurveHints(TableHints):
    """The hints of a yield curve. Each overrules what the file's headings say."""

    option: ClassVar[str] = "curve"

    quantity: Quantity | None = Field(None, description="what the values are")
    scale: Annotated[float | None, BeforeValidator(_scale_by_name)] = Field(
        None, gt=0, description="1 for decimals, 100 for per cent, 10000 for basis points"
    )
    compounding: Compounding | None = Field(None, description="of rates; annual by default")
    maturity_unit: MaturityUnit | None = Field(None, description="of bare maturities")
    labelled_by: Edge | None = Field(
        None, description="the end of its period by which a forward rate is listed"
    )
    calendar_year: Edge | None = Field(
        None, description="whether a calendar year stands for its start or its end"
    )
    columns: Mapping[Literal["maturity"], Text] = Field(
        {}, description="the heading of the maturities, or their column's letter"
    )
    date_order: DateOrder | None = Field(None, description="where 01/02/2030 is ambiguous")


to_paste = CurveHints.to_paste
