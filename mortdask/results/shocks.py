"""Tell whether forecasts share their random shocks, so that their draws move together."""

from collections.abc import Sequence
from itertools import combinations, islice

import numpy as np

from mortdask.store.forecast import StoredForecast

# A model treats all its series alike, so a few pairs tell of them all.
_PAIRS_TO_TRY = 6


def share_shocks(first: StoredForecast, second: StoredForecast) -> bool:
    """Return whether equally numbered draws of two forecasts have random numbers in common."""
    if first.description.random_key != second.description.random_key:
        return False
    if first.entry.unit == second.entry.unit:
        return True
    first_streams = first.simulation.central.process.streams
    second_streams = second.simulation.central.process.streams
    return len(np.intersect1d(first_streams, second_streams)) > 0


def are_joint(forecasts: Sequence[StoredForecast]) -> bool:
    """Return whether all these forecasts share shocks with each other."""
    random_keys = {tuple(forecast.description.random_key) for forecast in forecasts}
    if len(random_keys) != 1:
        return False
    pairs = islice(combinations(forecasts, 2), _PAIRS_TO_TRY)
    return all(share_shocks(first, second) for first, second in pairs)
