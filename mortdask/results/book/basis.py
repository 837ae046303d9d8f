"""The mortality that one row of a valuation rests on: a model and scenario, or a scale."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import BaseTable, Scale
from mortdask.errors import InputError
from mortdask.kernels import fused, reference
from mortdask.measures.evaluation import observed_rates
from mortdask.store.forecast import StoredForecast
from mortdask.valuation.book import Book, Lives
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality import (
    Cohorts,
    Lookup,
    forecast_cells,
    improved_cells,
    scaled_cells,
)
from mortdask.valuation.survival import Cells
from mortdask.valuation.valuer import Valuer

_DRAWS_AT_ONCE = 250


@dataclass(frozen=True, eq=False)
class Basis:
    """`cohorts`, `forecasts`, `bases` and `scales` are each empty or have one for each owner."""

    labels: dict[str, str]
    year: int
    cohorts: Sequence[Cohorts]
    forecasts: Sequence[StoredForecast] = ()
    bases: Sequence[BaseTable] = ()
    scales: Sequence[Scale] = ()
    _observed: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return min((one.entry.draws for one in self.forecasts), default=1)

    def check(self, lives: Lives) -> None:
        """Refuse a life that these rates do not cover from its age to its last payment."""
        for owner, cohorts in enumerate(self.cohorts):
            row, youngest = f"{lives.name}, row {cohorts.rows[0]}", cohorts.ages[0]
            if self.bases:
                base = self.bases[owner]
                closed = base.last_age + (base.qx[-1] < 1) * 1000
                for age, number in zip(cohorts.ages, cohorts.rows, strict=True):
                    if not base.first_age <= age <= closed:
                        raise InputError(
                            f"{lives.name}, row {number}: a life is aged {age}, and the base "
                            f"table covers {base.first_age}-{base.last_age}"
                        )
            if not self.forecasts:
                continue
            forecast = self.forecasts[owner]
            if youngest < forecast.grid[0]:
                raise InputError(
                    f"{row}: a life is aged {youngest}, and {forecast.entry} starts at age "
                    f"{forecast.grid[0]}"
                )
            steps = cohorts.steps(int(forecast.grid[-1]))
            if (last := self.year + steps.max() - 1) > forecast.entry.until:
                raise InputError(
                    f"{lives.name}, row {cohorts.rows[steps.argmax()]}: a life aged "
                    f"{cohorts.ages[steps.argmax()]} needs rates up to {last}, and "
                    f"{forecast.entry} ends in {forecast.entry.until}; run the job with "
                    f"until = {last}"
                )
        self.central()

    def past(self, owner: int, years: Array, ages: Array) -> Array:
        """Observed mx. A base table's year divides by it, so there it has no zeros."""
        forecast, wanted = self.forecasts[owner], np.unique(years)
        held, rates = self._observed.get(owner, (np.empty(0), np.empty(0)))
        if not np.isin(wanted, held).all():
            series, held = forecast.store.series(*forecast.entry[:2]), np.union1d(held, wanted)
            series = series.select().positive if self.bases else series
            rates = observed_rates(series, held.astype(int), forecast.grid)
            self._observed[owner] = held, rates
        return np.asarray(rates[np.searchsorted(held, years), ages - forecast.grid[0]])

    def _with_past(
        self, owner: int, future: Lookup, like: Array, years: Array, ages: Array
    ) -> Array:
        seen = years <= self.forecasts[owner].description.jump_off_year
        if not seen.any():
            return future(years, ages)
        mx = np.empty((len(years), like.size), like.dtype)
        mx[seen] = self.past(owner, years[seen], ages[seen])[:, None]
        if not seen.all():
            mx[~seen] = future(years[~seen], ages[~seen])
        return mx

    def cells(self, futures: Mapping[int, Lookup], like: Array) -> dict[int, Cells]:
        """From each owner's rates after the jump-off, which have the size and type of `like`."""
        found = {}
        for owner, future in futures.items():
            forecast, lookup = self.forecasts[owner], partial(self._with_past, owner, future, like)
            asked = (
                self.cohorts[owner],
                self.year,
                int(forecast.grid[-1]),
                forecast.entry.sex,
                lookup,
            )
            found[owner] = (
                improved_cells(*asked, self.bases[owner]) if self.bases else forecast_cells(*asked)
            )
        return found

    def central(self) -> dict[int, Cells]:
        if self.scales:
            tables = enumerate(zip(self.cohorts, self.bases, self.scales, strict=True))
            return {n: scaled_cells(own, self.year, base, by) for n, (own, base, by) in tables}
        futures = {}
        for owner, forecast in enumerate(self.forecasts):
            central = forecast.simulation.central
            surface = reference.central_rates(central)[..., None]
            futures[owner] = surface_lookup(surface, int(central.years[0]), int(central.ages[0]))
        return self.cells(futures, np.empty(1))

    def valuers(self, books: Sequence[Book], discount: Discount | None) -> list[Valuer]:
        central = self.central()
        return [Valuer.of(book, central, discount) for book in books]

    def draws(
        self, indices: range, backend: fused.Backend
    ) -> Iterator[tuple[range, dict[int, Cells]]]:
        """A few draws at a time."""
        for start in range(0, len(indices), _DRAWS_AT_ONCE):
            some = indices[start : start + _DRAWS_AT_ONCE]
            futures = {
                n: partial(drawn_rates, one, some, backend) for n, one in enumerate(self.forecasts)
            }
            if self.scales:
                yield (
                    some,
                    {
                        owner: Cells(mx.repeat(len(some), 1), places)
                        for owner, (mx, places) in self.central().items()
                    },
                )
            else:
                yield some, self.cells(futures, np.empty(len(some), np.float32))


def surface_lookup(surface: Array, first_year: int, first_age: int) -> Lookup:
    """`surface` is by (year, age, draw)."""
    return lambda years, ages: np.asarray(surface[years - first_year, ages - first_age])


def drawn_rates(
    forecast: StoredForecast, indices: range, backend: fused.Backend, years: Array, ages: Array
) -> Array:
    launch = fused.rates(forecast.simulation.mixture, forecast.draws(indices), years, ages)
    return np.asarray(next(fused.run([launch], backend)).measures)
