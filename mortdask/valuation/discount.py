"""Discounting at a flat rate or on a yield curve."""

import re
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.data.numeric_tables import numeric_tables
from mortdask.data.records import Source
from mortdask.data.table_hints import NO_HINTS, GivenHints, TableHints
from mortdask.errors import InputError, unknown_name
from mortdask.settings import validated

_YEARS = 400
_MATURITY = re.compile(r"(maturity|term|tenor|years?|laufzeit)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Discount:
    """`forces` are the forces of interest in years 0, 1, 2, ..., each constant within its year."""

    forces: Array
    name: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def flat(cls, interest: float) -> "Discount":
        if not -0.1 < interest < 1:
            raise InputError(f"interest is a yearly rate, such as 0.03 for 3%; {interest} is not")
        return cls(np.full(_YEARS, np.log1p(interest)), f"{interest:g}")

    @classmethod
    def read(
        cls, source: Source, column: str | None, year: int, hints: GivenHints = NO_HINTS
    ) -> "Discount":
        """Yearly spot rates, or discount factors, by maturity: usually the first column."""
        table = numeric_tables(source, validated(TableHints, dict(hints)))[0].records
        numeric = [name for name in table.columns if not table.is_remark(name)]
        if len(numeric) < 2:
            raise InputError(f"{table.name}: it needs a column of maturities and one of rates")
        first = next((n for n in numeric if _MATURITY.match(table.headings[n])), numeric[0])
        named = {table.headings[name]: name for name in numeric if name != first}
        if column is None and len(named) > 1:
            raise InputError(
                f"{table.name} holds {len(named)} curves; choose one with curve_column "
                f"(--curve-column), such as '{next(iter(named))}'"
            )
        if column is not None and column not in named:
            raise InputError(f"{table.name}: {unknown_name('curve', column, named)}")
        heading = column or next(iter(named))
        years, values = table.numbers(first), table.numbers(named[heading])
        rising = np.diff(years, prepend=-1) > 0
        table.refuse(~rising | (years % 1 != 0), "is not a whole year above the last", first)
        if "discount" in heading.lower() and "rate" not in heading.lower():
            table.refuse(~(values > 0) | (values > 2), "is no discount factor", named[heading])
            logs = -np.log(values)
        else:
            values = values / (100 if "%" in heading else 1)
            wrong = ~((values > -0.1) & (values < 0.5))
            table.refuse(wrong, "is not a yearly spot rate, such as 0.03 for 3%", named[heading])
            logs = years * np.log1p(values)
        years, logs = np.append(0, years[years > 0]), np.append(0, logs[years > 0])
        table.refuse(np.array([len(years) < 2]), "it has no maturity above 0")
        span = np.minimum(np.searchsorted(years, np.arange(_YEARS), "right"), len(years) - 1)
        notes = []
        if years[-1] < 100:
            notes.append(f"after {years[-1]:g} years, the curve's last forward rate goes on")
        return cls((np.diff(logs) / np.diff(years))[span - 1], heading, tuple(notes))

    def at(self, times: Array) -> Array:
        """The value now of 1 paid at each time."""
        logs = np.append(0, np.cumsum(self.forces))
        return np.asarray(np.exp(-np.interp(times, np.arange(len(logs)), logs)))
