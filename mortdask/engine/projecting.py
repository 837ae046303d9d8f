"""The step `project`: make each scenario's projection, and see what the store has of its forecast.

A scenario's change is kept once it has been worked out. Draws that are added later therefore follow
the same projection, even under a later release.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from mortdask.conventions import BASELINE
from mortdask.engine.costs import scenarios_per_pass
from mortdask.engine.orders import ForecastOrder, by_fit
from mortdask.engine.workspace import Workspace
from mortdask.scenarios.change import Change, change_of
from mortdask.store.arrays import DamageError
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry


@dataclass(frozen=True)
class Project:
    """Prepare forecasts for simulation. One such step has all the scenarios of a fit."""

    orders: tuple[ForecastOrder, ...]

    name: ClassVar[str] = "project"
    needs_device: ClassVar[bool] = False

    def carry_out(self, space: Workspace) -> None:
        for scenarios in by_fit(self.orders):
            cause = space.findings.failed_fits.get(scenarios[0].entry.unit)
            if cause is None:
                _project_one_fit(space, scenarios)
                continue
            for order in scenarios:
                space.fail_forecast(order, cause)


def _project_one_fit(space: Workspace, scenarios: Sequence[ForecastOrder]) -> None:
    changes: dict[Entry, Change] = {}
    fit_in_memory = len(scenarios) <= scenarios_per_pass(scenarios[0].n_refits)
    lacking = space.store.records.lacking_changes([order.entry for order in scenarios])

    def prepare(order: ForecastOrder) -> None:
        _begin_unless_summarised(space, order)
        if not fit_in_memory:
            space.unload(order)

    def prepare_or_work_out_change(order: ForecastOrder) -> None:
        if order.entry not in lacking and _has_records(space, order):
            prepare(order)
        else:
            baseline = space.store.projection(order.entry)
            changes[order.entry] = change_of(order.scenario, baseline, order.entry.population)

    space.each(prepare_or_work_out_change, scenarios)
    if changes:
        space.store.write_changes(changes)
        space.each(prepare, [order for order in scenarios if order.entry in changes])


def _has_records(space: Workspace, order: ForecastOrder) -> bool:
    """Return whether the forecast can be loaded, as it can once its scenario's change is kept."""
    try:
        space.forecast(order)
    except DamageError:
        if order.entry.scenario == BASELINE:
            raise  # It needs no change, so the fit's own record is not yet to be seen.
        return False
    return True


def _begin_unless_summarised(space: Workspace, order: ForecastOrder) -> None:
    forecast = space.forecast(order)
    stored = StoredForecast(space.store, order.entry)
    if _has_statistics(stored, forecast):
        progress = space.progress(order)
        progress.has_statistics = True
        progress.shards_are_checked = not stored.layout.mends_single_shards
    elif order.entry.chunks or stored.attrs:
        # Without shards to declare or an earlier state to replace, `commit` writes all there is.
        forecast.begin()


def _has_statistics(stored: StoredForecast, planned: StoredForecast) -> bool:
    """Return whether all of a forecast is intact and current, but for shards that can be mended."""
    if not stored.done or stored.description != planned.description:
        return False
    if not stored.is_described():
        return False
    if stored.layout.mends_single_shards:
        return True
    return len(stored.chunks_done(verify=True)) == stored.entry.chunks
