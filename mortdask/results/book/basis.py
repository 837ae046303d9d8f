"""The mortality that one row of a valuation rests on: a model and scenario, or a scale."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import BaseTable, Scale
from mortdask.errors import InputError
from mortdask.kernels import fused, reference
from mortdask.results.book.owner_rates import OwnerRates
from mortdask.store.forecast import StoredForecast
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality import Cohorts, Lookup, scaled_cells
from mortdask.valuation.survival import Cells
from mortdask.valuation.valuer import Valuer

_DRAWS_AT_ONCE = 250


@dataclass(frozen=True, eq=False)
class Basis:
    """The rates of each owner of a book, on the central path and on draws.

    A basis that rests on a scale has no `owners`: all its draws equal the `central` rates.
    """

    labels: dict[str, str]
    central: dict[int, Cells]
    owners: Sequence[OwnerRates] = ()

    @classmethod
    def of_forecasts(cls, labels: dict[str, str], owners: Sequence[OwnerRates]) -> "Basis":
        """Return the basis of one model and scenario."""
        central = {}
        for number, owner in enumerate(owners):
            projection = owner.forecast.simulation.central
            surface = reference.central_rates(projection)[..., None]
            future = surface_lookup(surface, int(projection.years[0]), int(projection.ages[0]))
            central[number] = owner.cells(future, 1, np.float64)
        return cls(labels, central, owners)

    @classmethod
    def of_scales(
        cls,
        year: int,
        cohorts: Sequence[Cohorts],
        bases: Sequence[BaseTable],
        scales: Sequence[Scale],
    ) -> "Basis":
        """Return the basis of base tables that scales improve, given one of each for each owner."""
        central = {}
        for number, owner_cohorts in enumerate(cohorts):
            central[number] = scaled_cells(owner_cohorts, year, bases[number], scales[number])
        return cls({"model": "scale", "scenario": "baseline"}, central)

    @property
    def forecasts(self) -> list[StoredForecast]:
        return [owner.forecast for owner in self.owners]

    @property
    def count(self) -> int:
        """The number of draws that all of its forecasts have."""
        return min((forecast.entry.draws for forecast in self.forecasts), default=1)

    def valuers(self, books: Sequence[Book], discount: Discount | None) -> list[Valuer]:
        """Return each book, made ready to value on these rates."""
        return [Valuer.of(book, self.central, discount) for book in books]

    def draws(
        self, indices: range, backend: fused.Backend
    ) -> Iterator[tuple[range, dict[int, Cells]]]:
        """Yield a few draws' indices at a time, with each owner's rates on them."""
        for start in range(0, len(indices), _DRAWS_AT_ONCE):
            some = indices[start : start + _DRAWS_AT_ONCE]
            yield some, self._rates_on(some, backend)

    def _rates_on(self, indices: range, backend: fused.Backend) -> dict[int, Cells]:
        rates = {}
        for number, central in self.central.items():
            if not self.owners:
                rates[number] = Cells(central.mx.repeat(len(indices), 1), central.places)
                continue
            owner = self.owners[number]
            future = partial(drawn_rates, owner.forecast, indices, backend)
            rates[number] = owner.cells(future, len(indices), np.float32)
        return rates


def check_table_covers(base: BaseTable, cohorts: Cohorts, book_name: str) -> None:
    """Refuse a life that the base table does not cover from its age to its last payment."""
    covered = f"the base table covers ages {base.first_age}-{base.last_age}"
    is_closed = base.qx[-1] >= 1
    for age, years, row in zip(cohorts.ages, cohorts.years, cohorts.rows, strict=True):
        life = f"{book_name}, row {row}: a life is aged {age}"
        if age < base.first_age or (is_closed and age > base.last_age):
            raise InputError(f"{life}, and {covered}")
        if age + years - 1 > base.oldest_age:
            raise InputError(
                f"{life} and is paid beyond age {base.last_age}, but {covered}. It does not cover "
                "the life: give a table that goes on to at least age 100"
            )


def check_forecast_covers(
    forecast: StoredForecast, cohorts: Cohorts, year: int, book_name: str
) -> None:
    """Refuse a life that the forecast does not cover from its age to its last payment."""
    entry = forecast.entry
    if cohorts.ages[0] < forecast.grid[0]:
        raise InputError(
            f"{book_name}, row {cohorts.rows[0]}: a life is aged {cohorts.ages[0]}, and {entry} "
            f"starts at age {forecast.grid[0]}"
        )
    steps = cohorts.steps(int(forecast.grid[-1]))
    longest = steps.argmax()
    last_year = year + steps[longest] - 1
    if last_year > entry.until:
        raise InputError(
            f"{book_name}, row {cohorts.rows[longest]}: a life aged {cohorts.ages[longest]} needs "
            f"rates up to {last_year}, and {entry} ends in {entry.until}; run the job with "
            f"until = {last_year}"
        )


def surface_lookup(surface: Array, first_year: int, first_age: int) -> Lookup:
    """Return a lookup of m in a surface by (year, age, draw)."""
    return lambda years, ages: np.asarray(surface[years - first_year, ages - first_age])


def drawn_rates(
    forecast: StoredForecast, indices: range, backend: fused.Backend, years: Array, ages: Array
) -> Array:
    """Return a forecast's m by (cell, draw), in the cells (years[i], ages[i])."""
    launch = fused.rates(forecast.simulation.mixture, forecast.draws(indices), years, ages)
    return np.asarray(next(fused.run([launch], backend)).measures)
