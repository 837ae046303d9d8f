"""The age-period-cohort models of the actuarial literature."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mortdask.conventions import Array
from mortdask.fitting.gapc.model import GapcOptions, gapc_model
from mortdask.fitting.gapc.structure import AgePeriodCohort


def flat(x: Array) -> float:
    return 1.0


def centred(x: Array) -> Array:
    result: Array = x - x.mean()
    return result


def curved(x: Array) -> Array:
    result: Array = centred(x) ** 2 - x.var()
    return result


class PoissonLeeCarterOptions(GapcOptions):
    rotation: bool = Field(False, description="Li-Lee-Gerland rotation of the age pattern")

    @model_validator(mode="after")
    def _rotation_is_of_log_rates(self) -> Self:
        if self.rotation and self.link == "logit":
            raise ValueError('rotation needs link = "log"')
        return self


class RenshawHabermanOptions(GapcOptions):
    cohort_age_term: Literal["flat", "free"] = Field("flat", description="b0(x): 1, or estimated")


class M8Options(GapcOptions):
    xc: float = Field(110.0, description="the age at which the cohort effect has faded")


class PlatOptions(GapcOptions):
    period_terms: Literal[2, 3] = Field(2, description="3 adds a term for the younger ages")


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
    lambda o: AgePeriodCohort(
        "log", ["free"], cohort=flat if o.cohort_age_term == "flat" else "free"
    ),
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
    lambda o: AgePeriodCohort(
        "logit", [flat, centred], static_age=False, cohort=lambda x: o.xc - x
    ),
    "logit q = k1(t) + (x - x̄) k2(t) + (xc - x) g(t-x) (Cairns and others, 2009).",
    M8Options,
)
_PLAT_TERMS = (flat, lambda x: -centred(x), lambda x: np.maximum(-centred(x), 0))
PLAT = gapc_model(
    lambda o: AgePeriodCohort("log", _PLAT_TERMS[: o.period_terms], cohort=flat, cohort_trend=2),
    "log m = a(x) + k1(t) + (x̄ - x) k2(t) [+ max(x̄ - x, 0) k3(t)] + g(t-x) (Plat, 2009).",
    PlatOptions,
)
