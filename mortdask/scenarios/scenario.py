"""A scenario's settings."""

from typing import Any, Self

from pydantic import Field, model_validator

from mortdask.conventions import SEXES, Sex
from mortdask.settings import Settings, Several, Span, Whole


class Scenario(Settings):
    pace: float = Field(1.0, ge=-5, le=5, description="times the central path's improvement")
    long_term_rate: float | None = Field(
        None, ge=-0.1, le=0.2, description="the annual fall in m to converge to, such as 0.015"
    )
    convergence_years: Whole = Field(20, ge=1, description="until the long-term rate is reached")
    taper: Span | None = Field(None, description="ages between which that rate falls to zero")
    shock: float = Field(0.0, gt=-1, le=100, description="relative rise in m in the first year")
    half_life: float = Field(1.0, ge=0, description="years in which the shock halves; 0: one year")
    stress: float = Field(
        0.0, gt=-1, le=100, description="lasting relative change; -0.2 is 20% lower"
    )
    volatility: float = Field(1.0, ge=0, le=5, description="times the shocks from `start` on")
    start: Whole | None = Field(None, description="first year changed; default: the first forecast")
    ages: Span | None = Field(None, description="first and last age changed")
    sexes: Several[Sex] | None = Field(None, description="the sexes changed")
    populations: Several[str] | None = Field(None, description="the populations changed")

    @model_validator(mode="after")
    def _no_key_without_effect(self) -> Self:
        needs = dict.fromkeys(("convergence_years", "taper"), "long_term_rate")
        for key, needed in (needs | {"half_life": "shock"}).items():
            if key in self.model_fields_set and needed not in self.model_fields_set:
                raise ValueError(f"{key} has no effect without {needed}")
        return self

    @property
    def neutral(self) -> bool:
        changes = (self.pace, self.long_term_rate, self.shock, self.stress, self.volatility)
        return changes == (1, None, 0, 0, 1)

    def settings(self) -> dict[str, Any]:
        """What tells it from another scenario, for a store's manifest."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def reaches(self, population: str, sex: str) -> bool:
        return population in (self.populations or [population]) and sex in (self.sexes or SEXES)
