"""Autoregressions of one series, by least squares.

    y[t] = constant + w1 y[t-1] + ... + wp y[t-p] + sd * z[t]

The weights w are fitted for each small order p, and AICc chooses among them. Unlike the models of
`arima.py`, these are quick enough to fit a dozen for one forecast. With k coefficients and n years,

    AICc = n log(rss) + 2 (k + 1) n / (n - k - 2)

`automatic` fits one to a series or to its changes, and `long_memory` to its fractional differences.
`reversion` fits an AR(1) to years that are unevenly spaced.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process
from mortdask.dynamics.walk import need_years, random_walk, reverting

# A deviation that is estimated to be permanent, or to grow, would let gaps run away.
MOST_PERSISTENT = 0.98
# An order is chosen only from at least this many years.
_FEWEST_YEARS = 12
# They must also be at least this share of the years from the first to the last.
_LEAST_SHARE_OBSERVED = 0.8
# The KPSS test rejects a constant level where its statistic is above this.
_KPSS_AT_5_PERCENT = 0.463
# A series too short for the KPSS test to reject is taken to trend from this correlation with time.
_TRENDING_CORRELATION = 0.5
# The orders d of fractional differencing that are tried. From 0.5 on, a series is not stationary.
_FRACTIONAL_ORDERS = np.linspace(0, 0.49, 8)
# The AR(1) that stands in for an ARFIMA has the same variance after this many years.
_MATCHED_YEARS = 30
# Its persistence is chosen among these, which are 0.005 apart.
_PERSISTENCES = np.linspace(0, MOST_PERSISTENT, 197)
# Keeps a series of zeros from dividing by zero, or from taking its logarithm.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class _Autoregression:
    """A fitted autoregression. `weights` start with that of the year before."""

    constant: float
    weights: Array
    sd: float
    aicc: float

    @property
    def fades(self) -> bool:
        """Return whether a shock dies away at least as fast as `MOST_PERSISTENT` demands."""
        roots = np.roots(np.append(1, -self.weights))
        return bool(np.abs(roots).max(initial=0) <= MOST_PERSISTENT)


class Reversion(NamedTuple):
    """The annual coefficient of an AR(1), and its past shocks, each scaled to one year."""

    persistence: float
    shocks: Array


def _regress(y: Array, earlier: Array, with_constant: bool) -> _Autoregression:
    """Regress y on its `earlier` values, which are by (year, lag)."""
    n_years, n_lags = earlier.shape
    # A column of zeros gets a coefficient of zero.
    first_column = np.ones(n_years) if with_constant else np.zeros(n_years)
    design = np.column_stack([first_column, earlier])
    coefficients = np.linalg.lstsq(design, y, rcond=None)[0]
    n_coefficients = n_lags + 1 if with_constant else n_lags
    rss = ((y - design @ coefficients) ** 2).sum() + _TINY
    penalty = 2 * (n_coefficients + 1) * n_years / (n_years - n_coefficients - 2)
    return _Autoregression(
        constant=coefficients[0],
        weights=coefficients[1:],
        sd=np.sqrt(rss / (n_years - n_coefficients)),
        aicc=n_years * np.log(rss) + penalty,
    )


def _best_autoregression(y: Array, most_lags: int, *, allow_constant: bool) -> _Autoregression:
    """Return the autoregression with the least AICc, among those whose shocks fade."""
    # Each row is a year's value and then the earlier ones, so all orders explain the same years.
    windows = np.lib.stride_tricks.sliding_window_view(y, most_lags + 1)[:, ::-1]
    latest = windows[:, 0]
    candidates = []
    for n_lags in range(most_lags + 1):
        earlier = windows[:, 1 : n_lags + 1]
        candidates.append(_regress(latest, earlier, with_constant=False))
        if allow_constant:
            candidates.append(_regress(latest, earlier, with_constant=True))
    fading = [candidate for candidate in candidates if candidate.fades]
    return min(fading, key=lambda candidate: candidate.aicc)


def _continued(y: Array, constant: float, weights: Array, horizon: int) -> Array:
    """Return the last value of y, and the `horizon` values that follow it without shocks.

    Weights that reach back before the start of y are left out.
    """
    path = np.append(y, np.zeros(horizon))
    for t in range(len(y), len(path)):
        latest_first = path[:t][::-1]
        earlier = latest_first[: len(weights)]
        path[t] = constant + weights[: len(earlier)] @ earlier
    return path[len(y) - 1 :]


def _is_stationary(values: Array) -> bool:
    """Return whether the KPSS test (Kwiatkowski and others, 1992) accepts a constant level.

    Its statistic is Σ (partial sum of the errors)² / (n_years² * their long-run variance).
    """
    errors = values - values.mean()
    n_years = len(values)
    # The number of lags is that of `ndiffs` in R's package forecast.
    n_lags = int(3 * np.sqrt(n_years) / 13)
    lagged_products = 0.0
    for lag in range(1, n_lags + 1):
        bartlett_weight = 1 - lag / (n_lags + 1)
        lagged_products += bartlett_weight * errors[lag:] @ errors[:-lag]
    long_run_squares = errors @ errors + 2 * lagged_products
    squared_partial_sums = (np.cumsum(errors) ** 2).sum()
    return bool(squared_partial_sums <= _KPSS_AT_5_PERCENT * n_years * long_run_squares)


def _in_every_year(years: Array, values: Array) -> Array | None:
    """Return the values with missing years interpolated, or None if years are few or far apart."""
    every_year = np.arange(years[0], years[-1] + 1)
    if len(years) < max(_FEWEST_YEARS, _LEAST_SHARE_OBSERVED * len(every_year)):
        return None
    return np.asarray(np.interp(every_year, years, values))


def reversion(years: Array, values: Array) -> Reversion:
    """Fit an AR(1) around zero to values whose years may be unevenly spaced."""
    gaps = np.diff(years)
    before = values[:-1]
    after = values[1:]
    # A step is the time between two values, which may be several years.
    per_step = max(after @ before / (before @ before + _TINY), 0.0)
    persistence = min(per_step ** (1 / gaps.mean()), MOST_PERSISTENT)
    decay = persistence**gaps
    # A gap's shock has (1 - decay²) / (1 - persistence²) times the variance of one year's.
    to_one_year = np.sqrt((1 - persistence**2) / (1 - decay**2))
    return Reversion(persistence, shocks=(after - decay * before) * to_one_year)


def _fitted_ar1(years: Array, values: Array, horizon: int) -> Process:
    """Return the future of an AR(1) around zero, which even a few scattered years can give."""
    need_years(years, 3, "an autoregression")
    persistence, shocks = reversion(years, values)
    sd = np.sqrt(np.mean(shocks**2))
    return reverting(values[-1:], np.array([persistence]), np.array([[sd]]), horizon)


def _process_around(
    central: Array, fit: _Autoregression, constant_sd: float, *, of_changes: bool
) -> Process:
    """Return `central` with the deviations of `fit`, which are summed if it is `of_changes`.

    Each draw has its own error in the fit's constant, with the SD `constant_sd`.
    """
    # The hidden states are y's latest deviations, their running total, and the constant's error.
    n_lags = max(len(fit.weights), 1)
    latest = 0
    total = n_lags
    constant_error = n_lags + 1
    n_hidden = n_lags + 2

    # Each lag takes over the one before it. The other rows are then written over.
    transition = np.eye(n_hidden, k=-1)
    transition[latest, : len(fit.weights)] = fit.weights
    transition[latest, constant_error] = 1.0
    transition[total] = transition[latest]
    transition[total, total] = 1.0
    transition[constant_error] = 0.0
    transition[constant_error, constant_error] = 1.0

    noise = np.zeros((n_hidden, 1))
    noise[[latest, total]] = fit.sd
    initial = np.zeros((n_hidden, 1))
    initial[constant_error] = constant_sd
    loading = np.zeros((1, n_hidden))
    loading[0, total if of_changes else latest] = 1.0
    process = Process.of(central[:, None], loading, transition, noise, initial)
    # Selecting the only state drops the hidden states that it does not need.
    return process.select([0])


def automatic(years: Array, values: Array, horizon: int, *, drift_uncertainty: bool) -> Process:
    """Return the future by an autoregression: of the values if stationary, else of their changes.

    Where the years are too few to choose an order, it is an AR(1) or a random walk with drift.
    """
    annual = _in_every_year(years, values)
    if annual is None:
        if _is_stationary(values) and abs(np.corrcoef(years, values)[0, 1]) < _TRENDING_CORRELATION:
            return _fitted_ar1(years, values, horizon)
        return random_walk(
            years, values[:, None], values[-1:], horizon, drift_uncertainty=drift_uncertainty
        )
    of_changes = not _is_stationary(annual)
    y = np.diff(annual) if of_changes else annual
    fit = _best_autoregression(y, most_lags=3, allow_constant=True)
    central = _continued(y, fit.constant, fit.weights, horizon)
    if of_changes:
        central = annual[-1] + np.append(0, np.cumsum(central[1:]))
    constant_sd = 0.0
    if drift_uncertainty and fit.constant != 0:
        constant_sd = fit.sd / np.sqrt(len(y))
    return _process_around(central, fit, constant_sd, of_changes=of_changes)


def _fit_arfima(annual: Array, horizon: int) -> _Autoregression:
    """Return the ARFIMA(p, d, 0) with the least AICc, written out as one long autoregression."""
    lags = np.arange(1, len(annual) + horizon + _MATCHED_YEARS)
    candidates = []
    for d in _FRACTIONAL_ORDERS:
        # These are the coefficients of (1 - B)^d, where B steps back one year.
        differencing = np.cumprod(np.append(1, (lags - 1 - d) / lags))
        differenced = np.convolve(annual, differencing)[: len(annual)]
        fit = _best_autoregression(differenced, most_lags=2, allow_constant=False)
        both_filters = np.convolve(differencing, np.append(1, -fit.weights))
        candidates.append(replace(fit, weights=-both_filters[1:]))
    return min(candidates, key=lambda candidate: candidate.aicc)


def _matching_persistence(weights: Array) -> float:
    """Return the coefficient of the AR(1) that gathers as much variance as this autoregression."""
    response_to_shock = _continued(np.ones(1), 0.0, weights, _MATCHED_YEARS - 1)
    variance = (response_to_shock**2).sum()
    ar1_variances = (1 - _PERSISTENCES ** (2 * _MATCHED_YEARS)) / (1 - _PERSISTENCES**2)
    return float(_PERSISTENCES[np.abs(ar1_variances - variance).argmin()])


def long_memory(years: Array, values: Array, horizon: int) -> Process:
    """Return the future by a stationary ARFIMA(p, d, 0) around zero (Granger and Joyeux, 1980).

    The central path is the ARFIMA's own. The deviations from it are those of an AR(1) that has the
    same variance after 1 and after 30 years, since that needs only one hidden state.
    """
    annual = _in_every_year(years, values)
    if annual is None:
        return _fitted_ar1(years, values, horizon)
    fit = _fit_arfima(annual, horizon)
    persistence = _matching_persistence(fit.weights)
    deviations = reverting(np.zeros(1), np.array([persistence]), np.array([[fit.sd]]), horizon)
    central = _continued(annual, 0.0, fit.weights, horizon)
    return replace(deviations, central=central[:, None])
