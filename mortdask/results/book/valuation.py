"""A valuation: its bases and groups of lives, their draws, and the table of statistics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.by_age import BaseTable, Scale
from mortdask.errors import InputError
from mortdask.execution.graph import Graph, Key
from mortdask.kernels.fused import Backend
from mortdask.measures.statistics import quantile_name
from mortdask.results.across import are_joint, share_shocks
from mortdask.results.book.basis import Basis, check_forecast_covers, check_table_covers
from mortdask.results.book.one_year import Refitting, one_year_values
from mortdask.results.book.owner_rates import OwnerRates, population_rates, table_rates
from mortdask.results.computing import Place
from mortdask.results.remarks import Remarks
from mortdask.results.selection import Selection, reference_of
from mortdask.results.statistics_table import Statistics
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store
from mortdask.valuation.book import Book, Lives
from mortdask.valuation.deaths import simulated
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality import Cohorts
from mortdask.valuation.valuer import Valuer

CAPITAL_LEVEL = 0.995
_NOTABLE_DRIFT = 0.005
_DRAWS_PER_TASK = 1000
_DRAWS_OF_A_SCALE = 10_000


@dataclass(frozen=True, eq=False)
class Values:
    """One group's on one basis. `draws` is by (row, draw); with lives, `expected` is without."""

    central: Array
    duration: float
    draws: Array
    expected: Array


def _drawn(
    basis: Basis,
    dying: Sequence[Book],
    discount: Discount | None,
    indices: range,
    backend: Backend,
    valuers: list[Valuer],
) -> list[Values]:
    """`dying` has the books if their lives are to be simulated."""
    key = basis.forecasts[0].description.random_key if basis.forecasts else [0]
    expected, lived = [], []
    for some, rates in basis.draws(indices, backend):
        expected.append([valuer.on_draws(rates) for valuer in valuers])
        lived.append(
            [
                simulated(book, rates, discount, valuer.years, [*key, some.start])
                for book, valuer in zip(dying, valuers, strict=False)
            ]
        )
    means, draws = ([*map(np.hstack, zip(*parts, strict=True))] for parts in (expected, lived))
    return [
        Values(valuer.central, valuer.duration, own, mean)
        for valuer, own, mean in zip(valuers, draws or means, means, strict=True)
    ]


def _beside(group: dict[str, str], taken: Sequence[str]) -> dict[str, str]:
    """Return a group's labels, with `book_` before any name that the result uses itself."""
    labels = {}
    for name, label in group.items():
        heading = name
        while heading in taken or (heading != name and heading in group):
            heading = f"book_{heading}"
        labels[heading] = label
    return labels


def _shortfall(draws: Array, level: float) -> Array:
    """The mean of the highest 1 - `level` of the draws."""
    count = draws.shape[-1]
    weights = np.clip(np.arange(1, count + 1) - level * count, 0, 1)
    mean: Array = np.sort(draws) @ weights / weights.sum()
    return mean


@dataclass(frozen=True, eq=False)
class Valuation:
    """Without a `discount` it gives cash flows. `bases` and `scales` are by sex."""

    store: Store
    manifest: Manifest
    selection: Selection
    lives: Lives
    year: int
    discount: Discount | None
    bases: dict[str, BaseTable]
    scales: dict[str, Scale]
    statistics: Statistics
    shortfall: Sequence[float]
    simulates_lives: bool
    place: Place
    remarks: Remarks = field(default_factory=Remarks)

    @cached_property
    def _groups(self) -> list[tuple[dict[str, str], Book]]:
        labels, book = self.lives.labels, self.lives.book
        if not labels:
            return [({}, book)]
        found = pd.DataFrame(labels, dtype=object).groupby([*labels], sort=False).indices
        return [
            (
                dict(zip(labels, key if isinstance(key, tuple) else [key], strict=True)),
                book.take(rows),
            )
            for key, rows in sorted(found.items(), key=lambda item: item[1][0])
        ]

    @cached_property
    def _cohorts(self) -> list[Cohorts]:
        return Cohorts.of(self.lives)

    def _owner_rates(self, forecast: StoredForecast, cohorts: Cohorts) -> OwnerRates:
        """Return the rates that one owner's cohorts meet, or refuse a life that they miss."""
        check_forecast_covers(forecast, cohorts, self.year, self.lives.name)
        if not self.bases:
            return population_rates(forecast, cohorts, self.year)
        options = self.manifest.settings[f"models.{forecast.entry.model}"]
        unusual_years = [*options.get("pandemic_years", ()), *options.get("exclude_years", ())]
        base = self.bases[forecast.entry.sex]
        return table_rates(forecast, cohorts, self.year, base, unusual_years)

    def _basis(self, labels: dict[str, str]) -> Basis | None:
        """Return the basis of one model and scenario, or None if a forecast is unfinished."""
        forecasts = []
        for owner, cohorts in zip(self.lives.owners, self._cohorts, strict=True):
            entry = self.manifest.entries.get((*owner, labels["model"], labels["scenario"]))
            if entry is None:
                raise InputError(
                    f"{self.lives.name}, row {cohorts.rows[0]}: {labels['model']} has no forecast "
                    f"for {'/'.join(owner)} in the scenario {labels['scenario']}"
                )
            forecasts.append(StoredForecast(self.store, entry))
        unfinished = [forecast for forecast in forecasts if not forecast.done]
        if unfinished:
            self.remarks.incomplete += [f"{each.entry} {each.problem()}" for each in unfinished]
            return None
        owners = list(map(self._owner_rates, forecasts, self._cohorts))
        for rates in owners:
            self.remarks.notes += rates.warnings
        if len(forecasts) > 1 and not are_joint(forecasts):
            self.remarks.notes.append(
                f"{labels['model']} simulates the book's sexes or populations independently, so "
                "the spread of its value is too narrow"
            )
        return Basis.of_forecasts(labels, owners)

    def _bases(self) -> list[Basis]:
        """A model that cannot cover the book is refused if it was asked for, and else named."""
        sexes = [sex for _, sex in self.lives.owners]
        if self.bases:
            for sex, cohorts in zip(sexes, self._cohorts, strict=True):
                check_table_covers(self.bases[sex], cohorts, self.lives.name)
        if self.scales:
            tables, scales = [self.bases[sex] for sex in sexes], [self.scales[sex] for sex in sexes]
            return [Basis.of_scales(self.year, self._cohorts, tables, scales)]
        entries = self.selection.entries(self.manifest)
        found, refusals = [], {}
        for model, scenario in dict.fromkeys((entry.model, entry.scenario) for entry in entries):
            try:
                found.append(self._basis({"model": model, "scenario": scenario}))
            except InputError as error:
                refusals[model] = error
        if refusals and (self.selection.model or not found):
            raise next(iter(refusals.values()))
        self.remarks.notes += [f"{model} is left out: {why}" for model, why in refusals.items()]
        self.remarks.require_some([*filter(None, found)])
        return [*filter(None, found)]

    def _values(self, bases: Sequence[Basis]) -> list[list[Values]]:
        """By basis and group."""
        books, sizes = [book for _, book in self._groups], []
        dying = books if self.simulates_lives else []
        for basis in bases:
            count = _DRAWS_OF_A_SCALE if dying and self.scales else basis.count
            sizes.append(
                [range(count)[at:][:_DRAWS_PER_TASK] for at in range(0, count, _DRAWS_PER_TASK)]
            )

        def build(graph: Graph, backend: Backend) -> list[Key]:
            keys = []
            for basis, shares in zip(bases, sizes, strict=True):
                ready = graph.add(
                    "book", partial(basis.valuers, books, self.discount), reported=False
                )
                tasks = (
                    partial(_drawn, basis, dying, self.discount, one, backend) for one in shares
                )
                keys += [graph.add("value", task, ready, on_device=True) for task in tasks]
            return keys

        results = iter(self.place.compute(build))
        return [
            [
                Values(
                    parts[0].central,
                    parts[0].duration,
                    np.hstack([part.draws for part in parts]),
                    np.hstack([part.expected for part in parts]),
                )
                for parts in zip(*(next(results) for _ in shares), strict=True)
            ]
            for shares in sizes
        ]

    def _columns(self, values: Values) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        if self.simulates_lives:
            trend, own = values.expected.var(axis=1), (values.draws - values.expected).var(axis=1)
            columns = {"sd_trend": np.sqrt(trend), "sd_lives": np.sqrt(own)}
            columns["lives_share"] = own / np.maximum(own + trend, 1e-300)
        tails = {f"es{level:g}": _shortfall(values.draws, level) for level in self.shortfall}
        draws = values.draws.copy()
        if draws.shape[1] == 1:
            draws = values.central[:, None].repeat(2, 1)  # A scale leaves nothing to chance.
        return self.statistics.of(values.central, draws) | tails | columns

    def _frame(self, basis: Basis, group: dict[str, str], columns: dict[str, Any]) -> pd.DataFrame:
        years = self.year + np.arange(len(columns["central"]))
        labels = _beside(group, [*basis.labels, "year", *columns])
        frame = pd.DataFrame(basis.labels | labels | {"year": years} | columns)
        if self.discount:
            return frame
        # The table ends where less than a billionth of its largest payment is left.
        paid = np.abs(columns["central"])
        return frame[: np.flatnonzero(paid > 1e-9 * paid.max()).max(initial=0) + 1]

    def frames(self) -> Iterator[pd.DataFrame]:
        bases = self._bases()
        for basis, found in zip(bases, self._values(bases), strict=True):
            for (group, _), values in zip(self._groups, found, strict=True):
                timing = {"duration": values.duration} if self.discount else {}
                yield self._frame(basis, group, self._columns(values) | timing)

    def draw_frames(self) -> Iterator[pd.DataFrame]:
        bases = self._bases()
        for basis, found in zip(bases, self._values(bases), strict=True):
            for (group, _), values in zip(self._groups, found, strict=True):
                draws = {"draw": np.arange(values.draws.shape[1]), "value": values.draws[0]}
                yield pd.DataFrame(basis.labels | _beside(group, [*basis.labels, *draws]) | draws)

    def differences(self, versus: str) -> Iterator[pd.DataFrame]:
        """Each basis less the one with this model or scenario, draw by draw."""
        coordinate, name = reference_of(versus, self.manifest)
        if coordinate not in ("model", "scenario") or self.scales:
            raise InputError("a book's value is compared with that under another model or scenario")
        own = self._bases()
        own = [basis for basis in own if basis.labels[coordinate] != name] or own
        wanted = [tuple((basis.labels | {coordinate: name}).items()) for basis in own]
        others = {labels: self._basis(dict(labels)) for labels in dict.fromkeys(wanted)}
        bases = [*own, *filter(None, others.values())]
        found = dict(zip(bases, self._values(bases), strict=True))
        pairs = [(one, to) for one, key in zip(own, wanted, strict=True) if (to := others[key])]
        self.remarks.require_some(pairs)
        for basis, other in pairs:
            paired = all(map(share_shocks, basis.forecasts, other.forecasts))
            if not paired:
                self.remarks.notes.append(
                    f"{basis.labels['model']} was simulated independently of {name}, so the "
                    "difference's spread leaves out any real correlation between them"
                )
            pairing = {"versus": name, "draws": "paired" if paired else "independent"}
            for (group, _), a, b in zip(self._groups, found[basis], found[other], strict=True):
                rows, count = np.minimum(a.draws.shape, b.draws.shape)
                draws = (
                    x[:rows, :count] - y[:rows, :count]
                    for x, y in ((a.draws, b.draws), (a.expected, b.expected))
                )
                less = Values(a.central[:rows] - b.central[:rows], np.nan, *draws)
                yield self._frame(basis, group, self._columns(less) | pairing)

    def _warn_of_drift(self, basis: Basis, value: float, a_year_on: Array) -> None:
        """Warn if the refits move the value on average, by more than chance explains."""
        drift = abs(a_year_on.mean() - value)
        standard_error = a_year_on.std() / np.sqrt(len(a_year_on))
        if drift > _NOTABLE_DRIFT * value + 3 * standard_error:
            self.remarks.notes.append(
                f"{basis.labels['model']} does not reproduce its own forecast when it is refitted: "
                f"the mean a year on is over {_NOTABLE_DRIFT:.1%} from today's value. "
                "`one_year_capital` is measured from that mean"
            )

    def capital(self, refits: int, *, save: bool) -> Iterator[pd.DataFrame]:
        """The run-off statistics, with the capital needed over one year and in run-off."""
        assert self.discount
        bases, books = self._bases(), [book for _, book in self._groups]
        work = [Refitting.of(basis, books, self.discount, self.manifest) for basis in bases]
        revalued = one_year_values(work, refits, self.place, self.remarks, save=save)
        for basis, run_off, one_year in zip(bases, self._values(bases), revalued, strict=True):
            if any(one.observed().exposure is None for one in basis.forecasts):
                self.remarks.notes.append(
                    "the data have no exposures, so next year's rates come without the chance of "
                    "who dies"
                )
            if any(forecast.simulation.central.lead for forecast in basis.forecasts):
                self.remarks.advice.append(
                    "the data end in a pandemic, so next year also brings the news of how the "
                    "underlying rates have moved since the last ordinary year"
                )
            if one_year.shape[1] < 1000:
                self.remarks.notes.append(
                    f"{one_year.shape[1]} refits are few for a 99.5% quantile"
                )
            for (group, _), values, own in zip(self._groups, run_off, one_year, strict=True):
                self._warn_of_drift(basis, values.central[0], own)
                columns = self._columns(values) | {"duration": values.duration}
                for horizon, draws in (("run_off", values.draws[0]), ("one_year", own)):
                    mean, high = draws.mean(), np.quantile(draws, CAPITAL_LEVEL)
                    columns |= {"one_year_mean": mean} if horizon == "one_year" else {}
                    columns[f"{horizon}_{quantile_name(CAPITAL_LEVEL)}"] = high
                    columns[f"{horizon}_capital"] = high / mean - 1 if mean else np.nan
                yield self._frame(basis, group, columns | {"refits": len(own)})
