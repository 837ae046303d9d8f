"""The model of Lee and Carter (1992), fitted by singular value decomposition.

    log m(x,t) = a(x) + b1(x) k1(t) + b2(x) k2(t) + ...

a is each age's mean, and the terms b k are the principal components of what is left, with Σ b1 = 1.
Ozeki (2005) has log10 q on the left, and leaves every b at unit length.

Here a is by age, b by (component, age), and k by (year, component).
"""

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
from mortdask.kernels.law import Law
from mortdask.lifetable.completion import expectancy_of_groups
from mortdask.lifetable.solving import solve_by_year
from mortdask.lifetable.table import mx_of_qx, qx_of_mx
from mortdask.settings import Whole

# While k1 is solved for, one step changes the response at an average age by no more than this.
_TRUSTED_CHANGE = 0.3


class LeeCarterOptions(DynamicOptions):
    """The keys of `lee-carter`."""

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


def _response(series: Series, options: LeeCarterOptions) -> Array:
    """Return the formula's observed left side, by (year, age)."""
    mx = series.positive.mx
    if options.response == "log-mx":
        return np.asarray(np.log(mx))
    return np.asarray(np.log10(qx_of_mx(mx, series.first_age, series.sex)))


def _rates_of(response: Array, series: Series, options: LeeCarterOptions) -> Array:
    """Return m for values of the formula's left side."""
    if options.response == "log-mx":
        return np.asarray(np.exp(response))
    return mx_of_qx(np.minimum(10**response, 1), series.first_age, series.sex)


def _law(options: LeeCarterOptions) -> Law:
    if options.response == "log-mx":
        return log_bilinear_law(options.components)
    return log_bilinear_law(options.components, "qx", float(np.log(10)))


def _yearly_total(series: Series, adjust: str) -> Callable[[Array], Array]:
    """Return the function from rates to what is matched: life expectancy, or log deaths."""
    if adjust == "e0":
        return lambda mx: expectancy_of_groups(mx, series.ages, series.widths, series.sex)
    if series.exposure is None:
        raise FitError('adjust = "deaths" needs deaths and exposures; "e0" works on rates')
    exposure = np.nan_to_num(series.exposure)
    return lambda mx: np.log((mx * exposure).sum(axis=1))


def _adjusted_k1(series: Series, options: LeeCarterOptions, a: Array, b: Array, k: Array) -> Array:
    """Return the k1 with which each year has its observed deaths or life expectancy."""
    total = _yearly_total(series, options.adjust)
    observed = np.nan_to_num(series.mx) if options.adjust == "deaths" else series.closed.mx
    target = total(observed)

    def miss(k1: Array) -> Array:
        response = a + np.outer(k1, b[0]) + k[:, 1:] @ b[1:]
        return np.asarray(total(_rates_of(response, series, options)) - target)

    largest_step = _TRUSTED_CHANGE / np.abs(b[0]).mean()
    return solve_by_year(miss, k[:, 0], largest_step, f"observed {options.adjust}")


def fit(series: Series, options: LeeCarterOptions) -> Fit:
    """log m(x,t) = a(x) + b(x) k(t), by SVD (Lee and Carter, 1992)."""
    response = _response(series, options)
    a = response.mean(axis=0)
    centred = response - a
    k, b = principal_components(centred, options.components)
    # Rates that never change have no variance to explain.
    explained = (k**2).sum() / max((centred**2).sum(), 1e-300)
    if options.response == "log-mx":
        b1_sum = b[0].sum()
        k[:, 0] *= b1_sum
        b[0] /= b1_sum
    if options.adjust != "none":
        k[:, 0] = _adjusted_k1(series, options, a, b, k)

    indices = numbered("k", k.T)
    terms = {"a": a} | numbered("b", b)
    trendless = list(indices)[1:] if options.hold_minor else []
    dynamics = dynamics_of(series.years, indices, options, held=trendless)
    # Each k sums to zero, each b has a fixed scale, and the components are orthogonal.
    free_per_component = len(a) + len(k) - options.components - 1
    return Fit(
        data=series,
        law=_law(options),
        parameters=indices,
        dynamics=rotated(dynamics, series, terms) if options.rotation else dynamics,
        terms=terms,
        scalars={
            "variance_explained": explained,
            "n_parameters": len(a) + options.components * free_per_component,
        },
        warnings=series.positive.notes,
    )


MODEL = Model(fit, LeeCarterOptions, stored=1, seconds=0.006)
