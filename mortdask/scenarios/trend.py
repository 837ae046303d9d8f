"""The shift in log m that builds up when a scenario changes the trend.

Let d(x, t) be the yearly change in the log of the baseline's central m. A scenario replaces it by

    (1 - w) × pace × d(x, t) + w × log(1 - long_term_rate × taper(x))

where w rises in a straight line from 0 to 1 over `convergence_years`, or is 0 without a long-term
rate. The shift is the running sum of the differences from d. An `improvement_scale` gives the
yearly falls in q instead, and `target_ex` a path of life expectancy (see `target_path`).

Arrays are by (year, age) of the projection. A pandemic's fading is no trend, so it is left out.
"""

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import Scale
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.lifetable.table import mx_of_qx, qx_of_mx
from mortdask.scenarios.scenario import Scenario
from mortdask.scenarios.target_path import target_shift

# Below this, a rate from a survival curve is mostly rounding error, which ratios would magnify.
NEGLIGIBLE_RATE = 1e-6
# This lets a taper begin and end at the same age.
_LEAST_TAPER_WIDTH = 1e-9


def _long_term_change(rate: float, taper: tuple[int, int] | None, ages: Array) -> Array:
    """Return the yearly change in log m at each age, once the long-term rate is reached."""
    shares = np.ones(len(ages))
    if taper is not None:
        first_age, last_age = taper
        shares = np.interp(ages, [first_age, last_age + _LEAST_TAPER_WIDTH], [1.0, 0.0])
    return np.asarray(np.log1p(-rate * shares))


def _pace_shift(
    scenario: Scenario, ages: Array, log_mx: Array, year_numbers: Array, is_active: Array
) -> Array:
    """Return the shift from another pace, which may converge to a long-term rate."""
    baseline_change = np.diff(log_mx, axis=0, prepend=log_mx[:1])
    change = scenario.pace * baseline_change
    if scenario.long_term_rate is not None:
        long_term = _long_term_change(scenario.long_term_rate, scenario.taper, ages)
        w = np.clip(year_numbers / scenario.convergence_years, 0, 1)
        change = (1 - w) * change + w * long_term
    return np.cumsum(np.where(is_active, change - baseline_change, 0.0), axis=0)


def _scale_shift(scale: Scale, baseline: Projection, log_mx: Array, is_active: Array) -> Array:
    """Return the shift that makes q fall as the scale says, from the year before the scenario."""
    first_age = int(baseline.ages[0])
    row_before = max(int(is_active.argmax()) - 1, 0)
    qx_before = qx_of_mx(np.exp(log_mx[row_before]), first_age, baseline.sex)
    falls = np.where(is_active, scale.at(baseline.years[:, None], baseline.ages), 0.0)
    qx = qx_before * np.cumprod(1 - falls, axis=0)
    mx = mx_of_qx(np.minimum(qx, 1), first_age, baseline.sex)
    return np.where(is_active, np.log(mx) - log_mx, 0.0)


def trend_shift(
    scenario: Scenario, baseline: Projection, population: str, year_numbers: Array, in_ages: Array
) -> Array:
    """Return the shift in log m. Only that at the ages `in_ages` is to be used.

    `year_numbers` is by (year, 1), and is 1 in the scenario's first year.
    """
    mx = reference.underlying_rates(baseline)
    log_mx = np.log(np.maximum(mx, NEGLIGIBLE_RATE))
    is_active = (year_numbers >= 1) & (baseline.years[:, None] > baseline.jump_off)

    scale = scenario.scale(baseline.sex)
    if scale is not None:
        return _scale_shift(scale, baseline, log_mx, is_active)
    target = scenario.target(population, baseline.sex)
    if target is not None:
        return target_shift(target, scenario.target_age, baseline, log_mx, is_active & in_ages)
    return _pace_shift(scenario, baseline.ages, log_mx, year_numbers, is_active)
