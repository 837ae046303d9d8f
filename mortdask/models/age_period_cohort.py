"""The age-period-cohort models of the actuarial literature.

    log m(x,t) or logit q(x,t) = a(x) + Σ b(x) k(t) + b0(x) g(t-x)

Each model only names its link and its age terms b and b0. A term is a fixed function of age, or
"free" to be estimated. x̄ and σ² are the mean and the variance of the fitted ages.
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mortdask.conventions import Array
from mortdask.fitting.gapc.model import GapcOptions, gapc_model
from mortdask.fitting.gapc.structure import AgePeriodCohort


def flat(x: Array) -> float:
    """Return the age term 1."""
    return 1.0


def centred(x: Array) -> Array:
    """Return the age term x - x̄."""
    result: Array = x - x.mean()
    return result


def curved(x: Array) -> Array:
    """Return the age term (x - x̄)² - σ²."""
    result: Array = centred(x) ** 2 - x.var()
    return result


def falling(x: Array) -> Array:
    """Return the age term x̄ - x."""
    return -centred(x)


def younger(x: Array) -> Array:
    """Return the age term max(x̄ - x, 0)."""
    result: Array = np.maximum(falling(x), 0)
    return result


class PoissonLeeCarterOptions(GapcOptions):
    """The keys of `poisson-lee-carter`."""

    rotation: bool = Field(False, description="Li-Lee-Gerland rotation of the age pattern")

    @model_validator(mode="after")
    def _rotation_is_of_log_rates(self) -> Self:
        if self.rotation and self.link == "logit":
            raise ValueError('rotation needs link = "log"')
        return self


class RenshawHabermanOptions(GapcOptions):
    """The keys of `renshaw-haberman`."""

    cohort_age_term: Literal["flat", "free"] = Field("flat", description="b0(x): 1, or estimated")


class M8Options(GapcOptions):
    """The keys of `m8`."""

    xc: float = Field(110.0, description="the age at which the cohort effect has faded")


class PlatOptions(GapcOptions):
    """The keys of `plat`."""

    period_terms: Literal[2, 3] = Field(2, description="3 adds a term for the younger ages")


def _renshaw_haberman(options: RenshawHabermanOptions) -> AgePeriodCohort:
    if options.cohort_age_term == "free":
        return AgePeriodCohort("log", ["free"], cohort="free")
    return AgePeriodCohort("log", ["free"], cohort=flat)


def _m8(options: M8Options) -> AgePeriodCohort:
    def fading(x: Array) -> Array:
        return options.xc - x

    return AgePeriodCohort("logit", [flat, centred], static_age=False, cohort=fading)


def _plat(options: PlatOptions) -> AgePeriodCohort:
    period = (flat, falling, younger)[: options.period_terms]
    return AgePeriodCohort("log", period, cohort=flat, cohort_trend=2)


POISSON_LEE_CARTER = gapc_model(
    AgePeriodCohort("log", ["free"]),
    "log m = a(x) + b(x) k(t), by Poisson likelihood (Brouhns, Denuit and Vermunt, 2002).",
    PoissonLeeCarterOptions,
    ages=(0, 100),
)
APC = gapc_model(
    AgePeriodCohort("log", [flat], cohort=flat, cohort_trend=1),
    "log m = a(x) + k(t) + g(t-x) (Currie, 2006).",
)
RENSHAW_HABERMAN = gapc_model(
    _renshaw_haberman,
    "log m = a(x) + b(x) k(t) + g(t-x) (Renshaw and Haberman, 2006).",
    RenshawHabermanOptions,
)
CBD = gapc_model(
    AgePeriodCohort("logit", [flat, centred], static_age=False),
    "logit q = k1(t) + (x - x̄) k2(t) (Cairns, Blake and Dowd, 2006).",
)
M6 = gapc_model(
    AgePeriodCohort("logit", [flat, centred], static_age=False, cohort=flat, cohort_trend=1),
    "logit q = k1(t) + (x - x̄) k2(t) + g(t-x) (Cairns and others, 2009).",
)
M7 = gapc_model(
    AgePeriodCohort(
        "logit", [flat, centred, curved], static_age=False, cohort=flat, cohort_trend=2
    ),
    "logit q = k1(t) + (x - x̄) k2(t) + ((x - x̄)² - σ²) k3(t) + g(t-x) (Cairns and others, 2009).",
)
M8 = gapc_model(
    _m8,
    "logit q = k1(t) + (x - x̄) k2(t) + (xc - x) g(t-x) (Cairns and others, 2009).",
    M8Options,
)
PLAT = gapc_model(
    _plat,
    "log m = a(x) + k1(t) + (x̄ - x) k2(t) [+ max(x̄ - x, 0) k3(t)] + g(t-x) (Plat, 2009).",
    PlatOptions,
)
