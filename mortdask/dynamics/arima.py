"""ARIMA(p, d, q) models of one series (Box and Jenkins, 1970), fitted by statsmodels.

    y[t] = constant * t^d + u[t],  where u, differenced d times, is ARMA(p, q)

So the constant is a mean if d = 0, and a drift if d = 1. y is the series less its first value, in
units of the SD of its annual changes. statsmodels orders the parameters as the constant, the AR and
MA coefficients, and the innovations' variance. Its Kalman filter passes over missing years.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process, covariance_root, with_zeros
from mortdask.dynamics.walk import drift_and_shocks, need_years
from mortdask.errors import FitError

# statsmodels declares no types.
SarimaxResults: TypeAlias = Any
Order = tuple[int, int, int]

_RANDOM_WALK: Order = (0, 1, 0)
# BIC chooses among the models of the annual changes that have at most two coefficients.
CANDIDATES: tuple[Order, ...] = (
    _RANDOM_WALK,
    (0, 1, 1),
    (0, 1, 2),
    (1, 1, 0),
    (1, 1, 1),
    (2, 1, 0),
)
_FEWEST_YEARS = 8
# The search keeps the innovations' SD above this, in units of y. If the fit is not sound, it is
# tried again with the higher floor.
_LEAST_SD = 0.005
_LEAST_SD_ON_RETRY = 0.1
# In a sound fit, the one-step errors' SD is within this factor of the innovations'.
_MOST_SD_RATIO = 2
# A model that is chosen by BIC must let this share of a shock outlast its MA terms.
_LEAST_LASTING_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Arima:
    """A fitted model of y = (series - `offset`) / `scale`."""

    order: Order
    result: SarimaxResults
    offset: float
    scale: float

    def process(self, horizon: int, *, drift_uncertainty: bool = True) -> Process:
        """Return the series' future, starting in the `last_year` that `fit_arima` was given."""
        # The hidden states are those of statsmodels' state-space form of u:
        #     u[t] = design @ hidden[t]
        #     hidden[t] = transition @ hidden[t-1] + selection @ innovation[t]
        # The last axis of its arrays is time, which has length 1 where a matrix never changes.
        system = self.result.filter_results
        design = system.design[:, :, 0]
        transition = system.transition[:, :, 0]
        innovation_sd = np.sqrt(system.state_cov[0, 0, 0])

        hidden = system.filtered_state[:, -1]
        u = []
        for _ in range(horizon + 1):
            u.append(design @ hidden)
            hidden = transition @ hidden
        constant = self.result.params[0]
        n_years = self.result.nobs
        regressor = _regressor(self.order, n_years + horizon)[n_years - 1 :]
        y = np.array(u) + constant * regressor

        process = Process.of(
            central=self.offset + self.scale * y,
            loading=self.scale * design,
            transition=transition,
            noise=system.selection[:, :, 0] * innovation_sd,
            initial=covariance_root(system.filtered_state_cov[:, :, -1]),
        )
        return self._with_uncertain_constant(process) if drift_uncertainty else process

    def _with_uncertain_constant(self, process: Process) -> Process:
        """Return the process with one more shock at the jump-off: the error of the constant.

        Two hidden states are added: the error of constant * t^d, and that of the constant itself.
        """
        standard_error = self.result.bse[0]
        error_at_jump_off = standard_error * _regressor(self.order, self.result.nobs)[-1, 0]
        # With another constant the same data would leave another u, which offsets part of it.
        shifted_parameters = np.array(self.result.params)
        shifted_parameters[0] += standard_error
        shifted = self.result.model.filter(shifted_parameters)
        change_in_u = _last_hidden_state(shifted) - _last_hidden_state(self.result)
        new_shock = np.append(change_in_u, [error_at_jump_off, standard_error])

        # The error of a drift (d = 1) adds up year by year, and that of a mean (d = 0) does not.
        _, d, _ = self.order
        transition = with_zeros(process.transition, rows=2, columns=2)
        transition[-2:, -2:] = [[1, d], [0, 1]]
        return Process.of(
            process.central,
            loading=np.hstack([process.loading, [[self.scale, 0.0]]]),
            transition=transition,
            noise=with_zeros(process.noise, rows=2),
            initial=np.column_stack([with_zeros(process.initial, rows=2), new_shock]),
        )


def _last_hidden_state(result: SarimaxResults) -> Array:
    return np.asarray(result.filter_results.filtered_state[:, -1])


def _regressor(order: Order, n_years: int) -> Array:
    """Return t^d as one column."""
    _, d, _ = order
    return np.arange(n_years, dtype=float)[:, None] ** d


def _variance_is_sound(result: SarimaxResults) -> bool:
    """Return whether the innovations' variance is about that of the model's own one-step errors.

    With missing years, the likelihood can rise without limit as the variance goes to zero.
    """
    if not np.isfinite([result.bic, result.bse[0]]).all():
        return False
    variance = result.params[-1]
    is_clear_of_floor = variance > (2 * _LEAST_SD) ** 2
    observed = np.isfinite(result.model.endog[1:, 0])
    errors_in_sds = result.standardized_forecasts_error[0, 1:][observed]
    variance_ratio = np.mean(errors_in_sds**2)
    matches_errors = 1 / _MOST_SD_RATIO**2 < variance_ratio < _MOST_SD_RATIO**2
    return bool(is_clear_of_floor and matches_errors)


def _cancels_shocks(result: SarimaxResults) -> bool:
    """Return whether the MA terms take back nearly all of every shock, as an MA root of 1 does."""
    lasting_share = 1 + result.polynomial_ma[1:].sum()
    return bool(lasting_share < _LEAST_LASTING_SHARE)


def _estimate(
    y: Array, order: Order, first_constant: float, *, shocks_must_last: bool
) -> SarimaxResults | None:
    """Fit one order by maximum likelihood, and return None if no sound fit is found.

    The search starts from `first_constant`, with AR and MA coefficients of zero.
    """
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    p, _, q = order
    model = SARIMAX(y, _regressor(order, len(y)), order=order)
    no_coefficients = [0.0] * (p + q)
    unbounded = [(None, None)] * (1 + p + q)
    # The start is given as a variance, but statsmodels searches, and so bounds, its square root.
    for least_sd in (_LEAST_SD, _LEAST_SD_ON_RETRY):
        result = model.fit(
            [first_constant, *no_coefficients, 1.0],
            bounds=[*unbounded, (least_sd, None)],
            disp=False,
            maxiter=200,
            warn_convergence=False,
            cov_type="oim",
        )
        if shocks_must_last and _cancels_shocks(result):
            continue
        if _variance_is_sound(result):
            return result
    return None


def _orders_to_try(years: Array, order: Order | None) -> tuple[Order, ...]:
    if order:
        return (order,)
    # Tables that are years apart say nothing of how one year's change follows another's.
    n_annual_changes = (np.diff(years) == 1).sum()
    return CANDIDATES if n_annual_changes >= _FEWEST_YEARS - 1 else (_RANDOM_WALK,)


def fit_arima(years: Array, values: Array, last_year: int, order: Order | None = None) -> Arima:
    """Fit the model of this `order`, or else the one among `CANDIDATES` with the least BIC.

    The series runs to `last_year`, and its years without a value are taken as missing.
    """
    need_years(years, _FEWEST_YEARS, "an ARIMA model")
    drift, shocks = drift_and_shocks(years, values[:, None])
    scale = float(shocks.std()) or 1.0
    y = np.full(last_year - years[0] + 1, np.nan)
    y[years - years[0]] = (values - values[0]) / scale

    fits = []
    for candidate in _orders_to_try(years, order):
        _, d, _ = candidate
        first_constant = drift[0] / scale if d else float(np.nanmean(y))
        result = _estimate(y, candidate, first_constant, shocks_must_last=not order)
        if result is not None:
            fits.append(Arima(candidate, result, offset=float(values[0]), scale=scale))
    if not fits:
        tried = f"ARIMA{order}" if order else "every ARIMA model"
        raise FitError(
            f"the variance of {tried} collapses on a "
            "parameter series, so its intervals would mean nothing; choose other dynamics or orders"
        )
    return min(fits, key=lambda fit: float(fit.result.bic))
