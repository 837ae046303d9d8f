"""Forecast the distribution of deaths over age, which always sums to 1 (Oeppen, 2008).

    d(x,t) = a(x) exp(b(x) k(t)) / Σ a(y) exp(b(y) k(t)), summed over all ages y

d is the life table's deaths. b and k are the first principal component of log d, centred over both
years and ages.

An age's rate depends on the deaths at all later ages, but a law sees one age at a time. So for each
year and age, the law has log2 m as a polynomial through exact values around the central k:

    log2 m = c1 + c2 z + ... + c7 z^6, where z = (k - centre) / reach
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.fitting.components import numbered, principal_components
from mortdask.fitting.model import DynamicOptions, Fit, Future, Model
from mortdask.fitting.motion import dynamics_of
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value

# The polynomial is exact at Chebyshev's nodes in z, which keep its error even between -1 and 1.
_NODE_COUNT = 7
_NODES = np.cos(np.pi * (np.arange(_NODE_COUNT) + 0.5) / _NODE_COUNT)
# The reach is this many SDs of k, and a little more, so that it is never zero.
_REACH_IN_SDS = 5.0
_LEAST_REACH = 0.01
# The last age's rate keeps its mean ratio to the one before it, over this many last years.
_RATIO_YEARS = 5


def _rate(v: Inputs) -> Value:
    """Return m from the polynomial, by Horner's rule. Beyond the reach it goes on as a line."""
    z = (v.k - v.centre) * v.per_reach
    within_reach = np.minimum(np.maximum(z, -1.0), 1.0)
    slope = v[f"c{_NODE_COUNT}"]
    for number in range(_NODE_COUNT - 1, 1, -1):
        slope = v[f"c{number}"] + within_reach * slope
    return np.exp2(v.c1 + z * slope)


@cache
def _law() -> Law:
    return Law.of(_rate, "mx", ["k"])


def _log_deaths(mx: Array, widths: Array) -> Array:
    """Return log d by (year, age), under a constant force of mortality within each age."""
    hazard = mx[:, :-1] * widths[:-1]
    log_qx = np.log(-np.expm1(-hazard))
    # All who reach the last age die there, so its log q is 0.
    log_dx = np.pad(log_qx, ((0, 0), (0, 1)))
    log_dx[:, 1:] -= np.cumsum(hazard, axis=1)
    return log_dx


@dataclass(frozen=True, eq=False)
class _Composition:
    """Deaths in proportion to exp(log_a + b k), in age groups of these `widths`.

    Deaths say nothing of the last age's rate, so its log is `last_step` above the one before.
    """

    log_a: Array
    b: Array
    widths: Array
    last_step: float

    def log_rates(self, k: Array) -> Array:
        """Return log m, with the axes of `k` and then age."""
        log_dx = self.log_a + k[..., None] * self.b
        # Those who survive an age are all who die later.
        oldest_first = log_dx[..., :0:-1]
        log_survivors = np.logaddexp.accumulate(oldest_first, axis=-1)[..., ::-1]
        hazard = np.logaddexp(0, log_dx[..., :-1] - log_survivors)  # log(1 + d / survivors)
        log_mx = np.log(hazard / self.widths[:-1])
        return np.concatenate([log_mx, log_mx[..., -1:] + self.last_step], axis=-1)


def _future(
    dynamics: Callable[[int], Process], composition: _Composition, jumps_off: bool, horizon: int
) -> Future:
    """Return the process of k, with the polynomial's terms by (step, age)."""
    process = dynamics(horizon)
    reach = _REACH_IN_SDS * np.sqrt(process.covariance()[:, 0]) + _LEAST_REACH
    at_nodes = composition.log_rates(process.central + reach * _NODES) / np.log(2)
    coefficients = np.linalg.inv(np.vander(_NODES, increasing=True)) @ at_nodes
    by_power = coefficients.transpose(1, 0, 2)  # (power, step, age)
    terms = {"centre": process.central, "per_reach": 1 / reach} | numbered("c", by_power)
    return Future(process, terms, jumps_off=jumps_off)


def fit(series: Series, options: DynamicOptions) -> Fit:
    """Life-table deaths d(x,t) ∝ a(x) exp(b(x) k(t)) (Oeppen, 2008)."""
    mx = np.where(series.mx > 0, series.mx, series.positive.mx)
    log_dx = _log_deaths(mx, series.widths)
    log_a = log_dx.mean(axis=0)
    centred = log_dx - log_a
    scores, shapes = principal_components(centred - centred.mean(axis=1, keepdims=True), 1)
    k = scores[:, 0]
    b = shapes[0]
    last_step = np.log(mx[-_RATIO_YEARS:, -1] / mx[-_RATIO_YEARS:, -2]).mean()
    fitted = _Composition(log_a, b, series.widths, last_step)

    from_observed = options.jump_off == "observed"
    jump_off = fitted
    if from_observed:
        jump_off = _Composition(log_dx[-1] - k[-1] * b, b, series.widths, last_step)
    dynamics = dynamics_of(series.years, {"k": k}, options)
    return Fit(
        data=series,
        law=_law(),
        parameters={"k": k},
        dynamics=partial(_future, dynamics, jump_off, from_observed),
        terms={"a": np.exp(log_a) / np.exp(log_a).sum(), "b": b},
        fitted=np.exp(fitted.log_rates(k)),
        warnings=series.positive.notes,
    )


MODEL = Model(fit, DynamicOptions, ages=(0, 100), stored=1)
