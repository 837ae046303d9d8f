"""ARIMA models of one series, through statsmodels."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process, covariance_root
from mortdask.dynamics.walk import drift_and_shocks, need_years
from mortdask.errors import FitError

Order = tuple[int, int, int]
CANDIDATES: tuple[Order, ...] = tuple(
    (p, 1, q) for p, q in product(range(3), range(3)) if p + q < 3
)
# In standard deviations of the annual changes.
_LEAST_SD = 0.005
_LEAST_LASTING_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Arima:
    """A fitted model of (series - its first value) / `scale`, with a drift or a mean."""

    order: Order
    result: Any
    offset: float
    scale: float

    def process(self, horizon: int, *, drift_uncertainty: bool = True) -> Process:
        """Starts from the last year that was passed to `fit_arima`."""
        system, (drift, *_) = self.result.filter_results, self.result.params
        design, transition = system.design[:, :, 0], system.transition[:, :, 0]
        regressor = _regressor(self.order, self.result.nobs + horizon)[self.result.nobs - 1 :]
        state, path = system.filtered_state[:, -1], []
        for _ in regressor:
            path.append(design @ state)
            state = transition @ state
        process = Process.of(
            self.offset + self.scale * (np.array(path) + drift * regressor),
            self.scale * design,
            transition,
            system.selection[:, :, 0] * np.sqrt(system.state_cov[0, 0, 0]),
            covariance_root(system.filtered_state_cov[:, :, -1]),
        )
        return self._with_drift_error(process) if drift_uncertainty else process

    def _with_drift_error(self, process: Process) -> Process:
        """Let the drift be off by its standard error; the filtered state offsets part of it."""
        params = np.array(self.result.params)
        params[0] += self.result.bse[0]
        shifted = replace(self, result=self.result.model.filter(params))
        ours, theirs = (fit.result.filter_results.filtered_state[:, -1] for fit in (self, shifted))
        size, error = len(ours), self.result.bse[0]
        level = error * _regressor(self.order, self.result.nobs)[-1, 0]
        transition = np.pad(process.transition, (0, 2))
        transition[size:, size:] = [[1, self.order[1]], [0, 1]]
        return Process.of(
            process.central,
            np.hstack([process.loading, [[self.scale, 0.0]]]),
            transition,
            np.pad(process.noise, ((0, 2), (0, 0))),
            np.column_stack(
                [np.pad(process.initial, ((0, 2), (0, 0))), [*(theirs - ours), level, error]]
            ),
        )


def _regressor(order: Order, length: int) -> Array:
    return np.arange(length, dtype=float)[:, None] ** order[1]


def _is_sound(result: Any, *, chosen: bool) -> bool:
    """Whether the innovations' variance is that of the model's own one-step errors.

    With gaps, the likelihood can rise without limit as the variance goes to zero. An order that is
    `chosen` by BIC must also let shocks last: an MA root of 1 would cancel every one of them.
    """
    errors = result.standardized_forecasts_error[0, 1:][np.isfinite(result.model.endog[1:, 0])]
    return bool(
        np.isfinite([result.bic, result.bse[0]]).all()
        and result.params[-1] > (2 * _LEAST_SD) ** 2
        and 0.25 < np.mean(errors**2) < 4
        and not (chosen and 1 + result.polynomial_ma[1:].sum() < _LEAST_LASTING_SHARE)
    )


def _estimate(annual: Array, order: Order, level: float, *, chosen: bool) -> Any:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    count = 1 + order[0] + order[2]
    model = SARIMAX(annual, _regressor(order, len(annual)), order=order)
    for least in (_LEAST_SD, 0.1):
        result = model.fit(
            [level, *[0.0] * (count - 1), 1.0],
            bounds=[*[(None, None)] * count, (least, None)],
            disp=False,
            maxiter=200,
            warn_convergence=False,
            cov_type="oim",
        )
        if _is_sound(result, chosen=chosen):
            return result
    return None


def fit_arima(years: Array, values: Array, last_year: int, order: Order | None = None) -> Arima:
    """Fit `order`, or choose among `CANDIDATES` by BIC. Years without a value are skipped."""
    need_years(years, 8, "an ARIMA model")
    drift, shocks = drift_and_shocks(years, values[:, None])
    scale = float(shocks.std()) or 1.0
    annual = np.full(last_year - years[0] + 1, np.nan)
    annual[years - years[0]] = (values - values[0]) / scale
    # Tables that are years apart say nothing of how one year's change follows another's.
    candidates = CANDIDATES if (np.diff(years) == 1).sum() >= 7 else CANDIDATES[:1]
    fits = []
    for candidate in [order] if order else candidates:
        level = drift[0] / scale if candidate[1] else float(np.nanmean(annual))
        if result := _estimate(annual, candidate, level, chosen=not order):
            fits.append(Arima(candidate, result, float(values[0]), scale))
    if not fits:
        raise FitError(
            f"the variance of {f'ARIMA{order}' if order else 'every ARIMA model'} collapses on a "
            "parameter series, so its intervals would mean nothing; choose other dynamics or orders"
        )
    return min(fits, key=lambda fit: float(fit.result.bic))
