"""Find stored scenarios whose numbers this release would no longer give."""

from collections.abc import Mapping, Sequence

import numpy as np

from mortdask.kernels.reference import central_rates
from mortdask.scenarios.change import change_of
from mortdask.scenarios.scenario import Scenario
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry
from mortdask.store.store import Store

MISSED_PATH = (
    "an earlier release stored this scenario, and it misses its target_ex while the pandemic "
    "fades. Give the scenario a new label to compute it again"
)
# Rates that differ by less than this share count as the same.
_RELATIVE_TOLERANCE = 1e-5


def _misses_its_path(store: Store, entry: Entry, scenario: Scenario) -> bool:
    """Return whether a forecast's central rates differ from those that its scenario gives today."""
    forecast = StoredForecast(store, entry)
    if not forecast.done:
        return False
    stored = forecast.simulation.central
    if stored.passing is None:
        return False  # The data do not end in a pandemic.
    baseline = store.projection(entry)
    expected = change_of(scenario, baseline, entry.population).applied_to(baseline)
    return not np.allclose(
        central_rates(stored), central_rates(expected), rtol=_RELATIVE_TOLERANCE, atol=0
    )


def missed_paths(
    store: Store, entries: Sequence[Entry], scenarios: Mapping[str, Scenario]
) -> list[Entry]:
    """Return the finished forecasts that miss their `target_ex`, as the data end in a pandemic.

    Release 0.1.0 met the path without the pandemic's excess, and a store keeps what it holds.
    """
    missed = []
    for entry in entries:
        scenario = scenarios.get(entry.scenario)
        if scenario is None or scenario.target(entry.population, entry.sex) is None:
            continue
        if _misses_its_path(store, entry, scenario):
            missed.append(entry)
    return missed
