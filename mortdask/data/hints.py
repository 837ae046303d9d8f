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
# What rates are usually per, where they are not per person.
COMMON_SCALES = (100, 1000, 100_000)
_RATES = ("mx", "qx", "lx")
# Other ways to write a basis, in lower case and without spaces or signs.
_SPELLINGS = {
    **dict.fromkeys(("1january", "january1", "january", "1jan"), "1 January"),
    **dict.fromkeys(("31december", "december31", "december", "31dec"), "31 December"),
    **dict.fromkeys(("agereached", "reachedinyear", "agereachedinyear", "yearofbirth"), "reached"),
}


def _texts(value: Any) -> list[str]:
    """Return one value or several as a list of texts."""
    return [str(item) for item in as_list(value)]


def _spelled(value: Any) -> Any:
    """Return a basis in its usual spelling, and anything else as it is."""
    letters_and_digits = "".join(filter(str.isalnum, str(value).lower()))
    return _SPELLINGS.get(letters_and_digits, value)


def _singular_zero(value: Any) -> str:
    return str(value).replace("zeros", "zero")


Texts = Annotated[list[str], BeforeValidator(_texts)]
_Absence = Annotated[Literal["zero", "missing"], BeforeValidator(_singular_zero)]


class Hints(Settings):
    """How to read a source of rates or counts, where it does not say so itself."""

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
    absent: _Absence | None = Field(None, description="what a row that is not there means")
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
    """The fields of `Hints`, as the types of keyword arguments."""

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


def _as_in_job_file(key: str, value: object, name: str | None) -> str:
    written = json.dumps(value, ensure_ascii=False)
    if not name:
        return f"{key} = {written}"
    is_bare_key = name.isidentifier() and name.isascii()
    written_name = name if is_bare_key else json.dumps(name)
    return f"{key} = {{ {written_name} = {written} }}"


def _as_flag(key: str, value: object, name: str | None) -> str:
    written = json.dumps(value) if isinstance(value, bool) else ",".join(_texts(value))
    path = f"{key}.{name}" if name else key
    return "--set " + shlex.quote(f"{path}={written}")


def suggestion(key: str, value: object, name: str | None = None) -> str:
    """Return a hint as a job file writes it, and in brackets as a command does.

    `name` is a key within the hint, as `mx` is in `columns = { mx = "Rate" }`.
    """
    return f"{_as_in_job_file(key, value, name)} ({_as_flag(key, value, name)})"
