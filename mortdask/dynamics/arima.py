"""ARIMA models of one series, through statsmodels."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process, covariance_root
from mortdask.dynamics.walk import need_years
from mortdask.errors import FitError

Order = tuple[int, int, int]
CANDIDATES: tuple[Order, ...] = tuple(
    (p, 1, q) for p, q in product(range(3), range(3)) if p + q < 3
)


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


def fit_arima(years: Array, values: Array, last_year: int, order: Order | None = None) -> Arima:
    """Fit `order`, or choose among `CANDIDATES` by BIC. Years without a value are skipped."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    need_years(years, 8, "an ARIMA model")
    scale = float(np.diff(values).std()) or 1.0
    annual = np.full(last_year - years[0] + 1, np.nan)
    annual[years - years[0]] = (values - values[0]) / scale
    fits = []
    for candidate in [order] if order else CANDIDATES:
        p, d, q = candidate
        model = SARIMAX(annual, _regressor(candidate, len(annual)), order=candidate)
        level = annual[years[-1] - years[0]] / (years[-1] - years[0]) if d else np.nanmean(annual)
        start = [level, *[0.0] * (p + q), 1.0]
        result = model.fit(start, disp=False, maxiter=200, warn_convergence=False, cov_type="oim")
        if np.isfinite([result.bic, result.bse[0]]).all():
            fits.append(Arima(candidate, result, float(values[0]), scale))
    if not fits:
        raise FitError("no ARIMA model could be fitted to a parameter series")
    return min(fits, key=lambda fit: float(fit.result.bic))
