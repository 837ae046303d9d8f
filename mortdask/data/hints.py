"""What a user can say about a file that does not say it itself."""

import json
import shlex
from typing import Annotated, Any, Literal, TypedDict

from pydantic import BeforeValidator, Field

from mortdask.conventions import Sex
from mortdask.settings import Settings, Several, Whole, as_list

Quantity = Literal["deaths", "exposure", "mx", "qx", "lx"]
Role = Literal["population", "sex", "year", "age", "value", "quantity", "ax"] | Quantity
ExposureBasis = Literal["central", "initial", "1 January", "31 December"]
_RATES = ("mx", "qx", "lx")
_SPELLINGS = {
    **dict.fromkeys(("1january", "january1", "january", "1jan"), "1 January"),
    **dict.fromkeys(("31december", "december31", "december", "31dec"), "31 December"),
    **dict.fromkeys(("agereached", "reachedinyear", "agereachedinyear", "yearofbirth"), "reached"),
}


def _texts(value: Any) -> list[str]:
    return [str(item) for item in as_list(value)]


def _spelled(value: Any) -> Any:
    return _SPELLINGS.get("".join(filter(str.isalnum, str(value).lower())), value)


Texts = Annotated[list[str], BeforeValidator(_texts)]


class Hints(Settings):
    columns: dict[Role, str | list[str]] = Field(
        {}, description="a column's own name, or its letter"
    )
    quantity: Quantity | None = Field(None, description="what unnamed values are")
    scale: float | None = Field(None, gt=0, description="1000 for rates per 1,000")
    population: str | None = Field(
        None, min_length=1, description="selects, or labels a file that names none"
    )
    sex: Sex | None = Field(None, description="selects, or labels a file that names none")
    year: Whole | None = Field(None, description="selects, or labels a file that names none")
    decimal: Literal[".", ","] | None = Field(None, description="where 1.234 is ambiguous")
    encoding: str | None = Field(None, description="a code page other than Windows-1252")
    where: dict[str, Texts] = Field({}, description="the rows to keep: values by column")
    sheets: Texts = Field([], description="the sheets, or R objects, to read")
    labels: dict[str, str] = Field({}, description='the file\'s own words, as { "1" = "male" }')
    cells: str | None = Field(
        None,
        pattern=r"^[A-Za-z]{1,3}[1-9]\d*:[A-Za-z]{1,3}\d*$",
        description="the table's range, such as B5:H120",
    )
    header_rows: Several[Whole] | None = Field(
        None, description="its first and last row; 0 for none"
    )
    age_basis: Annotated[Literal["exact", "reached"], BeforeValidator(_spelled)] | None = Field(
        None, description="age last birthday, or age reached in the year"
    )
    exposure_basis: Annotated[ExposureBasis, BeforeValidator(_spelled)] | None = Field(
        None, description="what the population at risk counts"
    )
    absent: (
        Annotated[
            Literal["zero", "missing"],
            BeforeValidator(lambda text: str(text).replace("zeros", "zero")),
        ]
        | None
    ) = Field(None, description="what a row that is not there means")
    check_rates: bool = Field(True, description="refuse rates that no people could have")

    @property
    def chosen_rate(self) -> str | None:
        """Return mx, qx or lx if the user asks for it, in place of whatever else a table holds."""
        if self.quantity in _RATES:
            return self.quantity
        if "deaths" in self.columns:
            return None
        return next((rate for rate in _RATES if rate in self.columns), None)


class HintKeywords(TypedDict, total=False):
    """`Hints` as keyword arguments."""

    columns: dict[str, str | list[str]]
    quantity: Quantity
    scale: float
    population: str
    sex: Sex
    year: int
    decimal: Literal[".", ","]
    encoding: str
    where: dict[str, str | list[str]]
    sheets: str | list[str]
    labels: dict[str, str]
    cells: str
    header_rows: int | list[int]
    age_basis: Literal["exact", "reached"]
    exposure_basis: ExposureBasis
    absent: Literal["zero", "missing"]
    check_rates: bool


def suggestion(key: str, value: Any, name: str | None = None) -> str:
    """A hint, ready to paste into a job file or a command. `name` is a key within it."""
    written = json.dumps(value, ensure_ascii=False)
    plain = written if isinstance(value, bool) else ",".join(map(str, as_list(value)))
    flag = f"{key}.{name}={plain}" if name else f"{key}={plain}"
    if name:
        quoted = name if name.isidentifier() and name.isascii() else json.dumps(name)
        written = f"{{ {quoted} = {written} }}"
    return f"{key} = {written} (--set {shlex.quote(flag)})"
