"""What a scenario does to one projection."""

from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.scenarios.scenario import Scenario
from mortdask.scenarios.volatility import with_later_shocks

# Below this, a rate from a survival curve is mostly rounding error, which ratios would magnify.
_NEGLIGIBLE_RATE = 1e-6


@dataclass(frozen=True, eq=False)
class Change:
    """`factor` and `power` adjust the rates, as `Projection` says.

    `spread` scales the shocks from the step `first_step` on, and with `reached`, only at the ages
    where that is 1. From step 0 it scales the error of the trend too.
    """

    spread: float = 1.0
    factor: Array | None = None
    power: Array | None = None
    first_step: int = 0
    reached: Array | None = None

    def applied_to(self, projection: Projection) -> Projection:
        process, adjustments = projection.process, dict(projection.adjustments)
        if self.factor is not None:
            adjustments["factor"] = adjustments.get("factor", 1.0) * self.factor
        if self.power is not None:
            adjustments["power"] = self.power
        projection = replace(projection, adjustments=adjustments)
        if self.first_step:
            return with_later_shocks(projection, self.spread, self.first_step, self.reached)
        noise, initial = self.spread * process.noise, self.spread * process.initial
        return replace(projection, process=replace(process, noise=noise, initial=initial))


def _long_term_change(scenario: Scenario, ages: Array) -> Array:
    first, last = scenario.taper or (np.inf, np.inf)
    share = np.where(ages <= first, 1.0, np.interp(ages, [first, last + 1e-9], [1.0, 0.0]))
    change: Array = np.log1p(-(scenario.long_term_rate or 0.0) * share)
    return change


def _trend_shift(scenario: Scenario, baseline: Projection, elapsed: Array) -> Array:
    """The change in log m that a different trend has built up. A pandemic's fading is no trend."""
    trend = reference.central_rates(baseline) / (
        1 if baseline.passing is None else baseline.passing
    )
    logs = np.log(np.maximum(trend, _NEGLIGIBLE_RATE))
    own = np.diff(logs, axis=0, prepend=logs[:1])
    change = scenario.pace * own
    if scenario.long_term_rate is not None:
        weight = np.clip(elapsed / scenario.convergence_years, 0, 1)
        change = (1 - weight) * change + weight * _long_term_change(scenario, baseline.ages)
    active = (elapsed >= 1) & (baseline.years[:, None] > baseline.jump_off)
    shift: Array = np.cumsum((change - own) * active, axis=0)
    return shift


def _level_shift(scenario: Scenario, elapsed: Array) -> Array:
    since = np.maximum(elapsed - 1, 0)
    fading = 0.5 ** (since / scenario.half_life) if scenario.half_life else since == 0
    shift: Array = (np.log1p(scenario.stress) + np.log1p(scenario.shock * fading)) * (elapsed >= 1)
    return shift


def change_of(scenario: Scenario, baseline: Projection, population: str) -> Change:
    first, last = scenario.ages or (baseline.ages[0], baseline.ages[-1])
    ages = (baseline.ages >= first) & (baseline.ages <= last)
    if scenario.neutral or not ages.any() or not scenario.reaches(population, baseline.sex):
        return Change()
    start = baseline.jump_off + 1 if scenario.start is None else scenario.start
    elapsed = baseline.years[:, None] - start + 1
    shift = _trend_shift(scenario, baseline, elapsed) + _level_shift(scenario, elapsed)
    factor = np.exp(shift * ages)
    change = Change(scenario.volatility, None if (factor == 1).all() else factor)
    if scenario.volatility != 1 and start > baseline.jump_off + 1:
        reached = None if ages.all() else ages.astype(float)
        return replace(change, first_step=int(start - baseline.years[0]), reached=reached)
    if scenario.volatility == 1 or ages.all():
        return change
    # Only some ages are to vary more, so their ratios to the central rates are raised to a power.
    scaled = np.maximum(baseline.adjustments.get("factor", 1.0), 1e-30)
    own = reference.central_rates(baseline) / scaled
    reached = ages & (elapsed >= 1) & (own > 10 * _NEGLIGIBLE_RATE)
    power = np.where(reached, scenario.volatility, 1.0)
    return Change(1.0, factor * np.where(reached, own, 1.0) ** (1 - power), power)
