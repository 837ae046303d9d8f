"""What a scenario does to one projection."""

from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import Scale
from mortdask.errors import FitError
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.lifetable.solving import solve_by_year
from mortdask.lifetable.table import life_expectancy, mx_of_qx, qx_of_mx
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


def _scale_shift(scale: Scale, baseline: Projection, logs: Array, active: Array) -> Array:
    """From the last year before the scenario, q falls as the scale says."""
    first, before = int(baseline.ages[0]), max(int(active.argmax()) - 1, 0)
    falls = active * scale.at(baseline.years[:, None], baseline.ages)
    qx = qx_of_mx(np.exp(logs[before]), first, baseline.sex) * np.cumprod(1 - falls, axis=0)
    return np.asarray(active * (np.log(mx_of_qx(np.minimum(qx, 1), first, baseline.sex)) - logs))


def _target_shift(
    target: tuple[Array, Array], age: int, baseline: Projection, logs: Array, active: Array
) -> Array:
    """Each year moves along the model's own fall since the jump-off, until it meets the path.

    The path sets out from the model's last year before it. After its end, the model's falls go on.
    `logs` are without a passing pandemic, and the path is met with it.
    """
    rows, older = np.flatnonzero(active.any(axis=1)), baseline.ages >= age
    target_years, target_values = target
    rows = rows[baseline.years[rows] <= target_years[-1]]
    if not len(rows) or age < baseline.ages[0]:
        raise FitError(
            f"target_ex has no year or age that this forecast has (from age {baseline.ages[0]})"
        )

    def expectancy(log_rates: Array) -> Array:
        return life_expectancy(np.exp(log_rates[..., older]), age, baseline.sex)

    start_year = baseline.years[rows[0] - 1]
    ahead = target_years > start_year
    with_pandemic = logs if baseline.passing is None else logs + np.log(baseline.passing)
    years = np.append(start_year, target_years[ahead])
    values = np.append(expectancy(with_pandemic[rows[0] - 1]), target_values[ahead])
    wanted = np.interp(baseline.years[rows], years, values)
    if baseline.passing is not None:
        # Up to the path's first year, the years lost come back as the pandemic fades, and not
        # along a straight line.
        lost = expectancy(logs) - expectancy(with_pandemic)
        ends = years[:2]
        along_line = np.interp(baseline.years[rows], ends, np.interp(ends, baseline.years, lost))
        wanted += (along_line - lost[rows]) * (baseline.years[rows] < ends[1])
    falls = (logs[0] - logs[rows]) * active[rows]
    # Where the model's rates mostly stand still or rise, it has no pattern to follow.
    falling = (
        falls.sum(axis=1, keepdims=True) > 0.8 * np.abs(falls).sum(axis=1, keepdims=True) + 1e-9
    )
    pattern = np.where(falling, falls, active[rows])
    pattern = pattern / np.abs(pattern).max(axis=1, keepdims=True)
    level = solve_by_year(
        lambda k: expectancy(with_pandemic[rows] - k[:, None] * pattern) - wanted,
        np.zeros(len(rows)),
        1.0,
        "target_ex",
    )
    shift = np.zeros_like(logs)
    shift[rows] = -level[:, None] * pattern
    shift[rows[-1] :] = shift[rows[-1]]
    return shift


def _trend_shift(
    scenario: Scenario, baseline: Projection, population: str, elapsed: Array, ages: Array
) -> Array:
    """The change in log m that a different trend has built up. A pandemic's fading is no trend."""
    trend = reference.central_rates(baseline) / (
        1 if baseline.passing is None else baseline.passing
    )
    logs = np.log(np.maximum(trend, _NEGLIGIBLE_RATE))
    active = (elapsed >= 1) & (baseline.years[:, None] > baseline.jump_off)
    if scale := scenario.scale(baseline.sex):
        return _scale_shift(scale, baseline, logs, active)
    if target := scenario.target(population, baseline.sex):
        return _target_shift(target, scenario.target_age, baseline, logs, active & ages)
    own = np.diff(logs, axis=0, prepend=logs[:1])
    change = scenario.pace * own
    if scenario.long_term_rate is not None:
        weight = np.clip(elapsed / scenario.convergence_years, 0, 1)
        change = (1 - weight) * change + weight * _long_term_change(scenario, baseline.ages)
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
    shift = _trend_shift(scenario, baseline, population, elapsed, ages) + _level_shift(
        scenario, elapsed
    )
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
