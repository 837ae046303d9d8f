"""What a scenario does to one projection.

At the ages x that the scenario reaches, and in the years t from its start, each draw's rate is

    m(x, t) × exp(trend shift(x, t) + level shift(t))

`trend` gives the first shift. With n the years since the start, the second is

    log(1 + stress) + log(1 + shock × (1/2)^(n / half_life))

`volatility` multiplies the shocks that drive the model. Where it is to do so at some ages only, the
draws' ratios to the central rates are raised to its power there.
"""

from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.scenarios.scenario import Scenario
from mortdask.scenarios.trend import NEGLIGIBLE_RATE, trend_shift
from mortdask.scenarios.volatility import with_later_shocks

# This keeps a factor of 0 from being divided by.
_LEAST_FACTOR = 1e-30


@dataclass(frozen=True, eq=False)
class Change:
    """A scenario's effect on one projection. Stores keep it under these field names.

    Attributes:
        spread: The factor on the shocks. From step 0, it scales the error of the trend too.
        factor: By (year, age), what m is multiplied by.
        power: By (year, age), what m is raised to before that.
        first_step: The first year with scaled shocks, counted from the projection's first.
        reached: By age, 1 where the shocks from a later `first_step` are scaled. None is all ages.
    """

    spread: float = 1.0
    factor: Array | None = None
    power: Array | None = None
    first_step: int = 0
    reached: Array | None = None

    def applied_to(self, projection: Projection) -> Projection:
        """Return the projection under the scenario."""
        adjustments = dict(projection.adjustments)
        if self.factor is not None and "factor" in adjustments:
            adjustments["factor"] = adjustments["factor"] * self.factor
        elif self.factor is not None:
            # A bootstrap's many refits then share one table.
            adjustments["factor"] = self.factor
        if self.power is not None:
            adjustments["power"] = self.power
        projection = replace(projection, adjustments=adjustments)
        if self.spread == 1:
            return projection
        if self.first_step:
            return with_later_shocks(projection, self.spread, self.first_step, self.reached)
        noise = self.spread * projection.process.noise
        initial = self.spread * projection.process.initial
        process = replace(projection.process, noise=noise, initial=initial)
        return replace(projection, process=process)


def _level_shift(scenario: Scenario, year_numbers: Array) -> Array:
    """Return the change in log m from the stress and the fading shock, by (year, 1)."""
    since_start = np.maximum(year_numbers - 1, 0)
    if scenario.half_life:
        share_left = 0.5 ** (since_start / scenario.half_life)
    else:
        share_left = np.where(since_start == 0, 1.0, 0.0)
    shift = np.log1p(scenario.stress) + np.log1p(scenario.shock * share_left)
    return np.where(year_numbers >= 1, shift, 0.0)


def _with_spread_in_cells(
    baseline: Projection, factor: Array, volatility: float, is_reached: Array
) -> Change:
    """Return the change that scales the spread of log m only in the reached cells, by (year, age).

    With c the model's central rate, c (m / c)^volatility is m^volatility × c^(1 - volatility).
    """
    # A power is applied before the baseline's own factor, so c is taken without that.
    baseline_factor = np.maximum(baseline.adjustments.get("factor", 1.0), _LEAST_FACTOR)
    central = reference.central_rates(baseline) / baseline_factor
    is_reached = is_reached & (central > 10 * NEGLIGIBLE_RATE)
    power = np.where(is_reached, volatility, 1.0)
    recentring = np.where(is_reached, central, 1.0) ** (1 - power)
    return Change(factor=factor * recentring, power=power)


def change_of(scenario: Scenario, baseline: Projection, population: str) -> Change:
    """Return what the scenario does to this population's baseline projection."""
    first_age, last_age = scenario.ages or (baseline.ages[0], baseline.ages[-1])
    in_ages = (baseline.ages >= first_age) & (baseline.ages <= last_age)
    if scenario.neutral or not in_ages.any() or not scenario.reaches(population, baseline.sex):
        return Change()
    first_forecast_year = baseline.jump_off + 1
    start = first_forecast_year if scenario.start is None else scenario.start
    # By (year, 1). The scenario's first year has the number 1.
    year_numbers = baseline.years[:, None] - start + 1

    of_trend = trend_shift(scenario, baseline, population, year_numbers, in_ages)
    shift = of_trend + _level_shift(scenario, year_numbers)
    factor = np.exp(np.where(in_ages, shift, 0.0))
    change = Change(spread=scenario.volatility, factor=None if (factor == 1).all() else factor)
    if scenario.volatility == 1:
        return change
    if start > first_forecast_year:
        reached = None if in_ages.all() else in_ages.astype(float)
        return replace(change, first_step=int(start - baseline.years[0]), reached=reached)
    if in_ages.all():
        return change
    is_reached = in_ages & (year_numbers >= 1)
    return _with_spread_in_cells(baseline, factor, scenario.volatility, is_reached)
