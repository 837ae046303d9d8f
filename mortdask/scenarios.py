"""Scenarios: changes to a forecast's rates that need no refit, and no knowledge of the model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mortdask.conventions import SEXES, Array, Sex
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.settings import Settings, Several, Span, Whole

# Below this, a rate from a survival curve is mostly rounding error, which ratios would magnify.
_NEGLIGIBLE_RATE = 1e-6


class Scenario(Settings):
    pace: float = Field(1.0, ge=-5, le=5, description="times the central path's improvement")
    long_term_rate: float | None = Field(
        None, ge=-0.1, le=0.2, description="the annual fall in m to converge to, such as 0.015"
    )
    convergence_years: Whole = Field(20, ge=1, description="until the long-term rate is reached")
    shock: float = Field(0.0, gt=-1, le=100, description="relative rise in m in the first year")
    half_life: float = Field(1.0, ge=0, description="years in which the shock halves; 0: one year")
    stress: float = Field(
        0.0, gt=-1, le=100, description="lasting relative change; -0.2 is 20% lower"
    )
    volatility: float = Field(1.0, ge=0, le=5, description="times the draws' deviations")
    start: Whole | None = Field(None, description="first year changed; default: the first forecast")
    ages: Span | None = Field(None, description="first and last age changed")
    sexes: Several[Sex] | None = Field(None, description="the sexes changed")
    populations: Several[str] | None = Field(None, description="the populations changed")

    @model_validator(mode="after")
    def _no_key_without_effect(self) -> Self:
        for key, needed in (("convergence_years", "long_term_rate"), ("half_life", "shock")):
            if key in self.model_fields_set and needed not in self.model_fields_set:
                raise ValueError(f"{key} has no effect without {needed}")
        return self

    @property
    def neutral(self) -> bool:
        changes = (self.pace, self.long_term_rate, self.shock, self.stress, self.volatility)
        return changes == (1, None, 0, 0, 1)

    def reaches(self, population: str, sex: str) -> bool:
        return population in (self.populations or [population]) and sex in (self.sexes or SEXES)


@dataclass(frozen=True, eq=False)
class Change:
    """What a scenario does to one forecast: `spread` scales its shocks, the rest its rates."""

    spread: float = 1.0
    factor: Array | None = None
    power: Array | None = None

    def applied_to(self, projection: Projection) -> Projection:
        process, adjustments = projection.process, dict(projection.adjustments)
        if self.factor is not None:
            adjustments["factor"] = adjustments.get("factor", 1.0) * self.factor
        if self.power is not None:
            adjustments["power"] = self.power
        noise, initial = self.spread * process.noise, self.spread * process.initial
        process = replace(process, noise=noise, initial=initial)
        return replace(projection, process=process, adjustments=adjustments)


def _log_factor(scenario: Scenario, central: Array, elapsed: Array) -> Array:
    """`elapsed` counts the years from 1 in the scenario's first."""
    logs = np.log(np.maximum(central, _NEGLIGIBLE_RATE))
    own = np.diff(logs, axis=0, prepend=logs[:1])
    change, active = scenario.pace * own, elapsed >= 1
    if scenario.long_term_rate is not None:
        weight = np.clip(elapsed / scenario.convergence_years, 0, 1)
        change = (1 - weight) * change + weight * np.log1p(-scenario.long_term_rate)
    change[0] = 0.0
    since = np.maximum(elapsed - 1, 0)
    fading = 0.5 ** (since / scenario.half_life) if scenario.half_life else since == 0
    level = np.log1p(scenario.stress) + np.log1p(scenario.shock * fading)
    result: Array = np.cumsum((change - own) * active, axis=0) + level * active
    return result


def change_of(scenario: Scenario, baseline: Projection, population: str) -> Change:
    first, last = scenario.ages or (baseline.ages[0], baseline.ages[-1])
    ages = (baseline.ages >= first) & (baseline.ages <= last)
    if scenario.neutral or not ages.any() or not scenario.reaches(population, baseline.sex):
        return Change()
    start = baseline.years[1] if scenario.start is None else scenario.start
    elapsed, central = baseline.years[:, None] - start + 1, reference.central_rates(baseline)
    factor = np.exp(_log_factor(scenario, central, elapsed) * ages)
    if scenario.volatility == 1 or (ages.all() and start <= baseline.years[1]):
        return Change(scenario.volatility, None if (factor == 1).all() else factor)
    # Only some cells are to vary more, so their ratios to the central rates are raised to a power.
    own = central / np.maximum(baseline.adjustments.get("factor", 1.0), 1e-30)
    reached = ages & (elapsed >= 1) & (own > 10 * _NEGLIGIBLE_RATE)
    power = np.where(reached, scenario.volatility, 1.0)
    return Change(1.0, factor * np.where(reached, own, 1.0) ** (1 - power), power)
