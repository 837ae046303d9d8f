"""Random walks with drift, and deviations that revert to zero.

    walk:       k[t] = k[t-1] + drift + root @ z[t]
    reverting:  k[t] = persistence * k[t-1] + root @ z[t]

k is a vector of states, z[t] is standard normal, and root @ root.T is the covariance of one year's
shocks. The random walk with drift is the forecast of Lee and Carter (1992).
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process, covariance_root, summed, with_zeros
from mortdask.errors import FitError

# A change that is still there after this many years is taken to last.
_LONG_RUN_YEARS = 10
# What is left of a shock to an anchored state after one year.
_ANCHORED_PERSISTENCE = 1 - 1 / _LONG_RUN_YEARS


class DriftAndShocks(NamedTuple):
    """The mean annual change by state, and what it leaves unexplained by (step, state)."""

    drift: Array
    shocks: Array


def need_years(years: Array, count: int, what: str) -> None:
    """Raise a `FitError` that names `what`, if there are fewer than `count` years."""
    if len(years) < count:
        raise FitError(f"{what} needs at least {count} years of data, and there are {len(years)}")


def drift_and_shocks(years: Array, values: Array) -> DriftAndShocks:
    """Estimate the drift and the past shocks of a walk through `values`, by (year, state).

    The years may be unevenly spaced. Each shock is scaled to have the variance of one year.
    """
    need_years(years, 3, "a random walk with drift")
    gaps = np.diff(years)[:, None]
    drift = (values[-1] - values[0]) / gaps.sum()
    shocks = (np.diff(values, axis=0) - drift * gaps) / np.sqrt(gaps)
    return DriftAndShocks(drift, shocks)


def walk(
    start: Array, drift: Array, root: Array, drift_root: Array | None, horizon: int
) -> Process:
    """Return the walk from `start` whose yearly shocks are `root @ z`.

    With a `drift_root`, each draw has a drift of its own, which is off by `drift_root @ z`.
    """
    central = start + np.arange(horizon + 1)[:, None] * drift
    n_states = len(start)
    identity = np.eye(n_states)
    if drift_root is None:
        return Process.of(
            central,
            loading=identity,
            transition=identity.copy(),
            noise=root,
            initial=np.zeros((n_states, 0)),
        )
    # The hidden states are the deviations, and then the drift's errors, which add to them yearly.
    # In blocks, the loading is [I 0] and the transition is [[I I], [0 I]].
    return Process.of(
        central,
        loading=np.eye(n_states, 2 * n_states),
        transition=np.eye(2 * n_states) + np.eye(2 * n_states, k=n_states),
        noise=with_zeros(root, rows=n_states),
        initial=np.vstack([np.zeros_like(drift_root), drift_root]),
    )


def reverting(start: Array, persistence: Array, root: Array, horizon: int) -> Process:
    """Return AR(1) deviations that fade from `start` towards zero, each at its own pace."""
    central = start * persistence ** np.arange(horizon + 1)[:, None]
    return Process.of(
        central,
        loading=np.eye(len(start)),
        transition=np.diag(persistence),
        noise=root,
        initial=root[:, :0],
    )


def _long_run_covariance(years: Array, values: Array, drift: Array) -> Array | None:
    """Return the covariance per year of changes over about ten years, or None if years are few."""
    span = years[-1] - years[0]
    n_steps = len(years) - 1
    # The lag counts steps, and takes up no more than a quarter of the data.
    lag = int(min(_LONG_RUN_YEARS * n_steps / span, n_steps / 4))
    if lag <= 1:
        return None
    gaps = (years[lag:] - years[:-lag])[:, None]
    surprises = values[lag:] - values[:-lag] - drift * gaps
    # The drift comes from the same values, so it absorbs the share gaps / span of the variance.
    per_year = surprises / np.sqrt(gaps * (1 - gaps / span))
    covariance: Array = per_year.T @ per_year / len(per_year)
    return covariance


def random_walk(
    years: Array,
    values: Array,
    start: Array,
    horizon: int,
    *,
    drift_uncertainty: bool = True,
    drifting: Array | None = None,
    anchored: Array | None = None,
    noisy: bool = False,
    drift_span: float | None = None,
) -> Process:
    """Fit a multivariate random walk with drift, and return its future.

    Args:
        years: The years of the values.
        values: The past, by (year, state).
        start: Each state's value in the jump-off year.
        horizon: The number of years to forecast.
        drift_uncertainty: Whether each draw has its own error in the drift.
        drifting: A mask of the states that have a drift, by default all. The rest only have shocks.
        anchored: A mask of the states whose shocks fade, so that they stay near their central path.
        noisy: Whether the values are estimates, whose errors do not accumulate. Then only the
            variance seen over about ten years walks, and the rest is drawn afresh each year.
        drift_span: The drift is as uncertain as a mean over this many years, by default all.
    """
    n_states = len(start)
    if drifting is None:
        drifting = np.ones(n_states, bool)
    if anchored is None:
        anchored = np.zeros(n_states, bool)
    drift, shocks = drift_and_shocks(years, values)
    one_year = shocks.T @ shocks / (len(shocks) - 1)
    long_run = _long_run_covariance(years, values, drift) if noisy else None
    root = covariance_root(one_year if long_run is None else long_run)

    drift_weight = np.where(drifting, 1.0, 0.0)
    fading = np.flatnonzero(anchored)
    drift_root = None
    if drift_uncertainty:
        span = drift_span or years[-1] - years[0]
        drift_root = drift_weight[:, None] * root / np.sqrt(span)
        drift_root[fading] = 0.0
    lasting = walk(start, drift * drift_weight, root, drift_root, horizon)
    lasting.transition[fading, fading] = _ANCHORED_PERSISTENCE
    if long_run is None:
        return lasting

    zeros = np.zeros(n_states)
    passing_root = covariance_root(one_year - long_run)
    passing = reverting(start=zeros, persistence=zeros, root=passing_root, horizon=horizon)
    return summed(lasting, passing)
