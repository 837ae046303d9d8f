"""Lee and Carter (1992), by singular value decomposition."""

from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError
from mortdask.fitting.components import log_bilinear_law, numbered, principal_components
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of
from mortdask.fitting.rotation import rotated
from mortdask.lifetable.completion import expectancy_of_groups
from mortdask.lifetable.solving import solve_by_year
from mortdask.lifetable.table import mx_of_qx, qx_of_mx
from mortdask.settings import Whole


class LeeCarterOptions(DynamicOptions):
    adjust: Literal["none", "deaths", "e0"] = Field(
        "none", description="solve k1 again to match each year's deaths or life expectancy"
    )
    components: Whole = Field(1, ge=1, le=12, description="terms b(x) k(t)")
    hold_minor: bool = Field(False, description="no trend in components after the first")
    response: Literal["log-mx", "log10-qx"] = Field(
        "log-mx", description="log10-qx is Ozeki's form, with age vectors of unit length"
    )
    rotation: bool = Field(False, description="Li-Lee-Gerland rotation of the age pattern")

    @model_validator(mode="after")
    def _rotation_has_one_log_rate_term(self) -> Self:
        if self.rotation and (self.components > 1 or self.response != "log-mx"):
            raise ValueError('rotation needs components = 1 and response = "log-mx"')
        return self


def _total(series: Series, adjust: str) -> Callable[[Array], Array]:
    """What the adjustment matches, as a function of the rates."""
    if adjust == "e0":
        return lambda mx: expectancy_of_groups(mx, series.ages, series.widths, series.sex)
    if series.exposure is None:
        raise FitError('adjust = "deaths" needs deaths and exposures; "e0" works on rates')
    exposure = np.nan_to_num(series.exposure)
    return lambda mx: np.log((mx * exposure).sum(axis=1))


def fit(series: Series, options: LeeCarterOptions) -> Fit:
    """log m(x,t) = a(x) + b(x) k(t), by SVD (Lee and Carter, 1992)."""
    mx, first, sex = series.positive.mx, series.first_age, series.sex
    on_rates = options.response == "log-mx"
    response = np.log(mx) if on_rates else np.log10(qx_of_mx(mx, first, sex))
    a = response.mean(axis=0)
    k, b = principal_components(response - a, options.components)
    explained = (k**2).sum() / max(((response - a) ** 2).sum(), 1e-300)
    if on_rates:
        k[:, 0], b[0] = k[:, 0] * b[0].sum(), b[0] / b[0].sum()

    def rates(k1: Array) -> Array:
        predictor = a + np.outer(k1, b[0]) + k[:, 1:] @ b[1:]
        return np.exp(predictor) if on_rates else mx_of_qx(np.minimum(10**predictor, 1), first, sex)

    if options.adjust != "none":
        total = _total(series, options.adjust)
        counted = np.nan_to_num(series.mx) if options.adjust == "deaths" else series.closed.mx
        target, trusted = total(counted), 0.3 / np.abs(b[0]).mean()
        k[:, 0] = solve_by_year(
            lambda k1: total(rates(k1)) - target, k[:, 0], trusted, f"observed {options.adjust}"
        )
    states, terms = numbered("k", k.T), {"a": a, **numbered("b", b)}
    held = list(states)[1:] if options.hold_minor else ()
    dynamics = dynamics_of(series.years, states, options, held=held)
    count = options.components
    return Fit(
        series,
        log_bilinear_law(count) if on_rates else log_bilinear_law(count, "qx", float(np.log(10))),
        states,
        rotated(dynamics, series, terms) if options.rotation else dynamics,
        terms,
        scalars={
            "variance_explained": explained,
            "n_parameters": len(a) + count * (len(a) + len(k) - count - 1),
        },
        warnings=series.positive.notes,
    )


MODEL = Model(fit, LeeCarterOptions, stored=1)
