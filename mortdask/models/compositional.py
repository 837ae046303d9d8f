"""Forecast the distribution of deaths over age, which always sums to 1 (Oeppen, 2008)."""

from functools import cache
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.fitting.components import numbered, principal_components
from mortdask.fitting.model import DynamicOptions, Fit, Future, Model
from mortdask.fitting.motion import dynamics_of
from mortdask.kernels.law import Law

_NODES, _REACH = np.cos(np.pi * (np.arange(7) + 0.5) / 7), 5.0


@cache
def _law() -> Law:
    """An age's rate depends on the deaths at all later ages, and a kernel sees one age at a time.

    So log m is a polynomial in k through exact values around the central path. Beyond five SDs of k
    it goes on as a line.
    """

    def formula(v: Any) -> Any:
        z = (v.k - v.centre) * v.per_reach
        near = np.minimum(np.maximum(z, -1.0), 1.0)
        slope = v[f"c{len(_NODES)}"]
        for power in range(len(_NODES) - 1, 1, -1):
            slope = v[f"c{power}"] + near * slope
        return np.exp2(v.c1 + z * slope)

    return Law.of(formula, "mx", ["k"])


def fit(series: Series, options: DynamicOptions) -> Fit:
    """Life-table deaths d(x,t) ∝ a(x) exp(b(x) k(t)) (Oeppen, 2008)."""
    mx = np.where(series.mx > 0, series.mx, series.positive.mx)
    hazard = mx[:, :-1] * series.widths[:-1]
    # The last age holds all who reach it.
    log_dx = np.pad(np.log(-np.expm1(-hazard)), ((0, 0), (0, 1)))
    log_dx[:, 1:] -= np.cumsum(hazard, axis=1)
    centred = log_dx - log_dx.mean(axis=0)
    scores, (b,) = principal_components(centred - centred.mean(axis=1, keepdims=True), 1)
    k, log_a, last_step = (
        scores[:, 0],
        log_dx.mean(axis=0),
        np.log(mx[-5:, -1] / mx[-5:, -2]).mean(),
    )

    def log_rates(base: Array, index: Array) -> Array:
        deaths = base + index[..., None] * b
        later = np.logaddexp.accumulate(deaths[..., :0:-1], axis=-1)[..., ::-1]
        logs = np.log(np.logaddexp(0, deaths[..., :-1] - later) / series.widths[:-1])
        # Deaths say nothing of the last age's rate, so it keeps its ratio to the one before.
        return np.concatenate([logs, logs[..., -1:] + last_step], axis=-1)

    walk, observed = dynamics_of(series.years, {"k": k}, options), options.jump_off == "observed"

    def future(horizon: int) -> Future:
        process, base = walk(horizon), log_dx[-1] - k[-1] * b if observed else log_a
        reach = _REACH * np.sqrt(process.covariance()[:, 0]) + 0.01
        exact = log_rates(base, process.central + reach * _NODES) / np.log(2)
        polynomial = np.linalg.inv(np.vander(_NODES, increasing=True)) @ exact
        terms = {"centre": process.central, "per_reach": 1 / reach}
        return Future(
            process, terms | numbered("c", polynomial.transpose(1, 0, 2)), jumps_off=observed
        )

    by_age = {"a": np.exp(log_a) / np.exp(log_a).sum(), "b": b}
    fitted = np.exp(log_rates(log_a, k))
    return Fit(
        series, _law(), {"k": k}, future, by_age, fitted=fitted, warnings=series.positive.notes
    )


MODEL = Model(fit, DynamicOptions, (0, 100), stored=1)
