"""What a user can say about a file that does not say it itself."""

from typing import Literal

from pydantic import Field

from mortdask.conventions import Sex
from mortdask.settings import Settings, Whole

Quantity = Literal["deaths", "exposure", "mx", "qx", "lx"]
Role = Literal["population", "sex", "year", "age", "value"] | Quantity


class Hints(Settings):
    columns: dict[Role, str] = Field({}, description="the file's own name for a column")
    quantity: Quantity | None = Field(None, description="what unnamed values are")
    scale: float | None = Field(None, gt=0, description="1000 for rates per 1,000")
    population: str | None = Field(None, min_length=1, description="for a file that names none")
    sex: Sex | None = Field(None, description="for a file that names none")
    year: Whole | None = Field(None, description="for a file that names none")
    decimal: Literal[".", ","] | None = Field(None, description="where 1.234 is ambiguous")
    encoding: str | None = Field(None, description="a code page other than Windows-1252")
