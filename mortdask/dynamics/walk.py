"""Random walks with drift, and mean-reverting deviations."""

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process, covariance_root, summed
from mortdask.errors import FitError

_LONG_RUN_YEARS = 10


def need_years(years: Array, count: int, what: str) -> None:
    if len(years) < count:
        raise FitError(f"{what} needs at least {count} years of data, and there are {len(years)}")


def drift_and_shocks(years: Array, values: Array) -> tuple[Array, Array]:
    """The mean annual change, and each step's surprise scaled to one year. Gaps may be uneven."""
    need_years(years, 3, "a random walk with drift")
    gaps = np.diff(years)[:, None]
    drift = (values[-1] - values[0]) / gaps.sum()
    return drift, (np.diff(values, axis=0) - drift * gaps) / np.sqrt(gaps)


def walk(
    start: Array, drift: Array, root: Array, drift_root: Array | None, horizon: int
) -> Process:
    """A walk whose shocks are `root @ z` and whose drift is off by `drift_root @ z`."""
    central = start + np.arange(horizon + 1)[:, None] * drift
    one, zero = np.eye(len(start)), np.zeros((len(start), len(start)))
    if drift_root is None:
        return Process.of(central, one, one.copy(), root, zero[:, :0])
    return Process.of(
        central,
        np.hstack([one, zero]),
        np.block([[one, one], [zero, one]]),
        np.vstack([root, np.zeros_like(root)]),
        np.vstack([np.zeros_like(drift_root), drift_root]),
    )


def reverting(start: Array, persistence: Array, root: Array, horizon: int) -> Process:
    """AR(1) deviations that fade from `start` towards zero."""
    central = start * persistence ** np.arange(horizon + 1)[:, None]
    return Process.of(central, np.eye(len(start)), np.diag(persistence), root, root[:, :0])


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
    """A multivariate random walk with drift, fitted to `values` (year, state).

    States outside the mask `drifting` have shocks and no drift. The shocks to those in `anchored`
    fade, so that they stay near their central path. The drift's error is that of a mean over
    `drift_span` years, by default all. With `noisy`, the values are
    estimates whose errors do not accumulate: only the variance seen over about ten years walks,
    and the rest of the one-year variance is drawn afresh each year.
    """
    drift, shocks = drift_and_shocks(years, values)
    span = years[-1] - years[0]
    covariance = lasting = shocks.T @ shocks / (len(shocks) - 1)
    lag = int(min(_LONG_RUN_YEARS * len(shocks) / span, len(shocks) / 4))
    if noisy and lag > 1:
        gaps = (years[lag:] - years[:-lag])[:, None]
        changes = (values[lag:] - values[:-lag] - drift * gaps) / np.sqrt(gaps * (1 - gaps / span))
        lasting = changes.T @ changes / len(changes)
    mask = np.ones(len(start)) if drifting is None else drifting
    root = covariance_root(lasting)
    fading = np.flatnonzero(anchored) if anchored is not None else np.array([], int)
    drift_root = mask[:, None] * root / np.sqrt(drift_span or span)
    drift_root[fading] = 0.0
    process = walk(start, drift * mask, root, drift_root if drift_uncertainty else None, horizon)
    process.transition[fading, fading] = 1 - 1 / _LONG_RUN_YEARS
    if lasting is covariance:
        return process
    zero = np.zeros(len(start))
    return summed(process, reverting(zero, zero, covariance_root(covariance - lasting), horizon))
