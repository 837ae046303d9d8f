"""Autoregressions by least squares, which are quick enough to fit a dozen for one forecast."""

from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process
from mortdask.dynamics.walk import need_years, random_walk, reverting

# A deviation that is estimated to be permanent, or to grow, would let gaps run away.
MOST_PERSISTENT = 0.98
_FEWEST_YEARS = 12
_KPSS_AT_5_PERCENT = 0.463


@dataclass(frozen=True, eq=False)
class _Regression:
    constant: float
    weights: Array
    sd: float
    aicc: float


def _best(values: Array, most_lags: int, constants: tuple[bool, ...]) -> _Regression:
    """The stationary autoregression with the least AICc."""
    rows = np.lib.stride_tricks.sliding_window_view(values, most_lags + 1)[:, ::-1]
    found, count = [], len(rows)
    for lags in range(most_lags + 1):
        for constant in constants:
            design = np.column_stack([np.full(count, float(constant)), rows[:, 1 : lags + 1]])
            solved, size = np.linalg.lstsq(design, rows[:, 0], rcond=None)[0], lags + constant
            squares = ((rows[:, 0] - design @ solved) ** 2).sum() + 1e-300
            aicc = count * np.log(squares) + 2 * (size + 1) * count / (count - size - 2)
            if np.abs(np.roots([1, *-solved[1:]])).max(initial=0) <= MOST_PERSISTENT:
                found.append(
                    _Regression(solved[0], solved[1:], np.sqrt(squares / (count - size)), aicc)
                )
    return min(found, key=lambda one: one.aicc)


def _continued(values: Array, constant: float, weights: Array, horizon: int) -> Array:
    """The last value, and `horizon` more without shocks."""
    path = np.append(values, np.zeros(horizon))
    for at in range(len(values), len(path)):
        earlier = path[:at][::-1][: len(weights)]
        path[at] = constant + weights[: len(earlier)] @ earlier
    return path[len(values) - 1 :]


def _is_stationary(values: Array) -> bool:
    """The test of Kwiatkowski, Phillips, Schmidt and Shin (1992)."""
    errors, count = values - values.mean(), len(values)
    lags = int(3 * np.sqrt(count) / 13)
    lagged = [(1 - lag / (lags + 1)) * errors[lag:] @ errors[:-lag] for lag in range(1, lags + 1)]
    long_run = errors @ errors + 2 * sum(lagged)
    return bool((np.cumsum(errors) ** 2).sum() <= _KPSS_AT_5_PERCENT * count * long_run)


def _annual(years: Array, values: Array) -> Array | None:
    """With a few missing years interpolated; None if the years are few or far apart."""
    every = np.arange(years[0], years[-1] + 1)
    enough = len(years) >= max(_FEWEST_YEARS, 0.8 * len(every))
    return np.interp(every, years, values) if enough else None


def reversion(years: Array, values: Array) -> tuple[float, Array]:
    """The annual AR(1) coefficient, and each step's surprise scaled to one year."""
    gaps = np.diff(years)
    per_step = max(values[1:] @ values[:-1] / (values[:-1] @ values[:-1] + 1e-300), 0.0)
    persistence = min(per_step ** (1 / gaps.mean()), MOST_PERSISTENT)
    decay = persistence**gaps
    scale = np.sqrt((1 - persistence**2) / (1 - decay**2))
    return persistence, (values[1:] - decay * values[:-1]) * scale


def _fading(years: Array, values: Array, horizon: int) -> Process:
    need_years(years, 3, "an autoregression")
    persistence, surprises = reversion(years, values)
    root = np.sqrt(np.mean(surprises**2, keepdims=True))[None]
    return reverting(values[-1:], np.array([persistence]), root, horizon)


def automatic(years: Array, values: Array, horizon: int, *, drift_uncertainty: bool) -> Process:
    """An autoregression of the values if they seem stationary, and else of their changes."""
    annual = _annual(years, values)
    if annual is None:
        if _is_stationary(values) and abs(np.corrcoef(years, values)[0, 1]) < 0.5:
            return _fading(years, values, horizon)
        return random_walk(
            years, values[:, None], values[-1:], horizon, drift_uncertainty=drift_uncertainty
        )
    walks = not _is_stationary(annual)
    series = np.diff(annual) if walks else annual
    found = _best(series, 3, (False, True))
    central = _continued(series, found.constant, found.weights, horizon)
    # Hidden: the last few values of `series`, then its sum, then the constant's own error.
    lags = max(len(found.weights), 1)
    total, error = lags, lags + 1
    transition, (noise, initial) = np.eye(lags + 2, k=-1), np.zeros((2, lags + 2, 1))
    transition[0, : len(found.weights)], transition[0, error] = found.weights, 1.0
    transition[total], transition[error] = transition[0], 0.0
    transition[total, total] = transition[error, error] = 1.0
    noise[[0, total]] = found.sd
    initial[error] = found.sd / np.sqrt(len(series)) * bool(drift_uncertainty and found.constant)
    if walks:
        central = annual[-1] + np.append(0, np.cumsum(central[1:]))
    loading = np.eye(lags + 2)[[total if walks else 0]]
    return Process.of(central[:, None], loading, transition, noise, initial).select([0])


def long_memory(years: Array, values: Array, horizon: int) -> Process:
    """A stationary ARFIMA(p, d, 0) around zero (Granger and Joyeux, 1980).

    Its deviations are drawn as an AR(1) that has the same variance after 1 and after 30 years.
    """
    annual = _annual(years, values)
    if annual is None:
        return _fading(years, values, horizon)
    lags = np.arange(1, len(annual) + horizon + 30)
    filters = [np.cumprod([1, *((lags - 1 - d) / lags)]) for d in np.linspace(0, 0.49, 8)]
    fits = [_best(np.convolve(annual, one)[: len(annual)], 2, (False,)) for one in filters]
    best = int(np.argmin([one.aicc for one in fits]))
    weights = -np.convolve(filters[best], [1, *-fits[best].weights])[1:]
    variance = (_continued(np.ones(1), 0.0, weights, 29) ** 2).sum()
    choices = np.linspace(0, MOST_PERSISTENT, 197)
    nearest = np.abs((1 - choices**60) / (1 - choices**2) - variance).argmin()
    process = reverting(np.zeros(1), choices[[nearest]], np.array([[fits[best].sd]]), horizon)
    return replace(process, central=_continued(annual, 0.0, weights, horizon)[:, None])
