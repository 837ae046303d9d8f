"""Random walks with drift and AR(1) deviations, whose shocks are all correlated.

    k[t] = constant + persistence * k[t-1] + shock[t]

k is a vector of series. The persistence of a walk is 1, so its constant is its drift; that of a
deviation is estimated. All are fitted at once, by seemingly unrelated regression (Zellner, 1962).
These are the dynamics of the Poisson Li-Lee model (Antonio and others, 2017).
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.autoregression import MOST_PERSISTENT
from mortdask.dynamics.process import Process, thin_root
from mortdask.dynamics.walk import need_years

_MOST_ITERATIONS = 200
# Added to the shocks' sums of squares, so that series which move as one can be fitted too.
_RIDGE = 1e-10


class _Coefficients(NamedTuple):
    """The regression's coefficients over one step of the data, each by series."""

    constant: Array
    persistence: Array


def _joint_regression(
    before: Array, after: Array, persistence: Array, free: Array
) -> _Coefficients:
    """Fit after = constant + persistence * before, where both are by (step, series).

    Only the persistences in the mask `free` are estimated, and the rest stay as given. Generalised
    least squares and the shocks' covariance are computed in turn, until that covariance settles.
    """
    n_steps, n_series = before.shape
    # The design is by (step, series, coefficient): all constants, and then the free persistences.
    for_constants = np.broadcast_to(np.eye(n_series), (n_steps, n_series, n_series))
    for_persistences = (for_constants * before[:, None])[..., free]
    design = np.concatenate([for_constants, for_persistences], axis=2)
    response = after - np.where(free, 0.0, persistence) * before

    precision = np.eye(n_series)
    for _ in range(_MOST_ITERATIONS):
        weighted = design.mT @ precision
        information = (weighted @ design).sum(axis=0)
        score = (weighted @ response[..., None]).sum(axis=0)
        coefficients = np.linalg.solve(information, score)[:, 0]
        shocks = response - design @ coefficients
        previous_precision = precision
        precision = np.linalg.inv(shocks.T @ shocks + _RIDGE * np.eye(n_series))
        if np.allclose(previous_precision, precision, rtol=1e-9):
            break
    persistence = persistence.copy()
    persistence[free] = coefficients[n_series:]
    return _Coefficients(coefficients[:n_series], persistence)


def _bounded_regression(before: Array, after: Array, n_walks: int, highest: float) -> _Coefficients:
    """Fit the regression with each deviation's persistence between 0 and `highest`.

    A persistence that falls outside is fixed at the limit, and the rest are fitted again.
    """
    n_series = before.shape[1]
    free = np.arange(n_series) >= n_walks
    persistence = np.ones(n_series)
    while True:
        constant, persistence = _joint_regression(before, after, persistence, free)
        outside = free & ((persistence > highest) | (persistence < 0))
        if not outside.any():
            return _Coefficients(constant, persistence)
        persistence[outside] = np.clip(persistence[outside], 0, highest)
        free = free & ~outside


def _process_around(
    central: Array, persistence: Array, shock_root: Array, drift_root: Array
) -> Process:
    """Return `central` with shocks of `shock_root @ z`, and drifts off by `drift_root @ z`.

    z is standard normal. `shock_root` is by (series, shock), and `drift_root` by (walk, shock).
    """
    n_series = len(persistence)
    n_walks = len(drift_root)
    # The hidden states are each series' deviation from `central`, and then each drift's error.
    transition = np.diag(np.append(persistence, np.ones(n_walks)))
    transition[:n_walks, n_series:] = np.eye(n_walks)
    # The drifts' errors are drawn once, at the jump-off, and the series' shocks in each later year.
    return Process.of(
        central,
        loading=np.eye(n_series, n_series + n_walks),
        transition=transition,
        noise=np.vstack([shock_root, 0 * drift_root]),
        initial=np.vstack([0 * shock_root, drift_root]),
    )


def walks_and_deviations(
    years: Array, values: Array, window: Array, walks: int, horizon: int, *, drift_uncertainty: bool
) -> Process:
    """Fit all series of `values`, by (year, series), and return their future from the last year.

    The first `walks` series are random walks, and the rest are AR(1). Only the years in the mask
    `window` are fitted. Series j takes its shocks from the random streams 0 to j alone (see
    `Process`), so the walks read no random numbers of the deviations.
    """
    # Only steps of the usual length are fitted, since a longer one has other coefficients.
    gaps = np.diff(years[window])
    step_years = int(np.median(gaps))
    is_usual = gaps == step_years
    before = values[window][:-1][is_usual]
    after = values[window][1:][is_usual]
    n_steps, n_series = before.shape
    # The usual steps count as one run of years, which has one year more than it has steps.
    need_years(np.arange(n_steps + 1), n_series + 3, "a trend with its deviations")
    constant, persistence = _bounded_regression(before, after, walks, MOST_PERSISTENT**step_years)
    shocks = after - constant - persistence * before

    # A step's constant and shock are sums of yearly ones, each faded by the end of the step.
    yearly_persistence = persistence ** (1 / step_years)
    # `fading` is by (years until the step's end, series).
    fading = yearly_persistence ** np.arange(step_years)[:, None]
    yearly_constant = constant / fading.sum(axis=0)
    shock_root = thin_root(shocks / np.sqrt(n_steps * (fading**2).sum(axis=0)))
    drift_root = shock_root[:walks] / np.sqrt(step_years * n_steps)
    if not drift_uncertainty:
        drift_root = 0 * drift_root

    central = [values[-1]]
    for _ in range(horizon):
        central.append(yearly_constant + yearly_persistence * central[-1])
    return _process_around(np.array(central), yearly_persistence, shock_root, drift_root)
