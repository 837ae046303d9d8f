"""The fits and forecasts that a run is to make, as its tasks are told of them.

Tasks read their inputs from the store, so an order has only names, checksums and settings.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby

from mortdask.conventions import ForecastKey, SeriesKey, Unit
from mortdask.data.series import Series
from mortdask.fitting.model import Fit
from mortdask.job.choice import Choice
from mortdask.job.groups import FitGroup
from mortdask.job.plan import Plan
from mortdask.kernels.projection import draw_key
from mortdask.measures.evaluation import kept_ages
from mortdask.scenarios.scenario import Scenario
from mortdask.store.forecast import Planned, StoredForecast
from mortdask.store.growth import Extension
from mortdask.store.manifest import Entry
from mortdask.store.simulation import describe, load_simulation
from mortdask.store.store import Store

_REFITS_PER_RECORD = 25


@dataclass(frozen=True)
class Member:
    """One series of a fit.

    Attributes:
        entry: Any forecast of this fit, which tells the store where the fit belongs.
        row: Its place among the series that are fitted together.
        checksum: That of the series' data.
    """

    entry: Entry
    row: int
    checksum: str

    def series(self, store: Store) -> Series:
        return store.checked_series(self.entry.population, self.entry.sex, self.checksum)


@dataclass(frozen=True)
class FitOrder:
    """One model, to be fitted to one series or to several jointly.

    Attributes:
        choice: The model and its options.
        members: The series. A task that has a share of a fit in stages is told of only some.
        name: The first unit of the whole pool, which stands for it.
        horizons: The last years of all the store's forecasts of these series and this model.
        fits: In a notebook, the members' fits, which are made already.
    """

    choice: Choice
    members: tuple[Member, ...]
    name: Unit
    horizons: frozenset[int]
    fits: tuple[Fit, ...] = ()

    @property
    def refit_batches(self) -> list[range]:
        return refit_batches(self.choice.options.bootstrap)

    @property
    def has_stages(self) -> bool:
        """Whether its members can be fitted apart, once their pool has been surveyed."""
        return self.choice.has_stages and not self.fits


@dataclass(frozen=True)
class ForecastOrder:
    """One forecast.

    Attributes:
        entry: The forecast as the manifest lists it.
        scenario: Its scenario.
        random_key: The key of its draws.
        n_refits: The number of its bootstrap's refits.
        scored_on: For a backtest, the checksum of the data that it is scored against.
    """

    entry: Entry
    scenario: Scenario
    random_key: tuple[int, int]
    n_refits: int
    scored_on: str | None

    def planned(self, store: Store) -> StoredForecast:
        """Return the forecast as it is to be. Raise `DamageError` if a record of it is lacking."""
        entry = self.entry
        n_batches = len(refit_batches(self.n_refits))
        simulation = load_simulation(store, entry, n_batches)
        ages = kept_ages(entry.ages, simulation.central.ages)
        description = describe(entry, simulation, ages, self.random_key, n_batches)
        return StoredForecast(store, entry, Planned(description, simulation))


@dataclass(frozen=True)
class Share:
    """One of `count` nearly equal parts of a step's work, numbered from 0."""

    number: int
    count: int

    def of(self, total: int) -> range:
        """Return which of `total` things, such as chunks or years, fall to this share."""
        start = total * self.number // self.count
        stop = total * (self.number + 1) // self.count
        return range(start, stop)


WHOLE = Share(0, 1)


def shares(count: int) -> list[Share]:
    return [Share(number, count) for number in range(count)]


def by_fit(orders: Iterable[ForecastOrder]) -> list[list[ForecastOrder]]:
    """Return the orders in lists of one fit's scenarios, which must follow each other."""
    return [list(group) for _, group in groupby(orders, key=lambda order: order.entry.unit)]


def refit_batches(n_refits: int) -> list[range]:
    """Return the numbers of a bootstrap's refits, in the batches that share a record."""
    refits = range(n_refits)
    return [refits[start : start + _REFITS_PER_RECORD] for start in refits[::_REFITS_PER_RECORD]]


@dataclass(frozen=True)
class GroupOrders:
    """The orders for one group of a plan. `forecasts` has those of each member's scenarios."""

    group: FitGroup
    fit: FitOrder
    forecasts: Mapping[Unit, tuple[ForecastOrder, ...]]


class OrderBook:
    """Makes the orders of a plan that has been joined to a store."""

    def __init__(self, plan: Plan, extension: Extension) -> None:
        self._plan = plan
        self._horizons = extension.manifest.horizons
        self._entries = {entry.key: entry for entry in extension.entries}
        self._left_alone = {entry.key for entry in extension.larger}
        self._checksums = {
            SeriesKey(series.population, series.sex): series.checksum for series in extension.series
        }

    def orders_of(self, group: FitGroup) -> GroupOrders:
        random_key = draw_key(self._plan.job.forecast.seed, group.label, group.pool)
        forecasts = {unit: self._forecast_orders(group, unit, random_key) for unit in group.units}
        return GroupOrders(group, self._fit_order(group), forecasts)

    def _fit_order(self, group: FitGroup) -> FitOrder:
        any_scenario = next(iter(self._plan.scenarios))
        members = []
        horizons: set[int] = set()
        for row, unit in enumerate(group.units):
            entry = self._entries[ForecastKey(*unit, any_scenario)]
            members.append(Member(entry, row, self._checksums[unit.series_key]))
            horizons.update(self._horizons[unit])
        return FitOrder(
            group.choice, tuple(members), group.units[0], frozenset(horizons), group.fits
        )

    def _forecast_orders(
        self, group: FitGroup, unit: Unit, random_key: tuple[int, int]
    ) -> tuple[ForecastOrder, ...]:
        n_refits = group.choice.options.bootstrap
        scored_on = self._checksums[unit.series_key] if group.origin else None
        orders = []
        for label, scenario in self._plan.scenarios.items():
            key = ForecastKey(*unit, label)
            if key not in self._left_alone:
                entry = self._entries[key]
                orders.append(ForecastOrder(entry, scenario, random_key, n_refits, scored_on))
        return tuple(orders)
