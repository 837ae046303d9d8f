"""Structures for the covariance of annual changes in log rates, by maximum likelihood.

    Σ = loadings @ loadings.T + diag(unique)

The loadings, by (series, factor), carry what the series share. `unique` is the variance that each
has alone. For normal shocks by (year, series), with sample covariance S,

    log-likelihood = -years / 2 * (series * log 2π + misfit),  misfit = log det Σ + trace(Σ⁻¹ S)

The code works from the shocks themselves and never inverts S, so there may be more series than
years.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import thin_root

# No series is explained more fully than this, as the likelihood would then have no maximum.
_LEAST_UNIQUE_SHARE = 1e-4
# The likelihood can have several maxima, so the search starts from each of these unique shares.
_STARTING_SHARES = (0.9, 0.3)
# Gives a series that never changes a variance whose logarithm exists.
_LEAST_VARIANCE = 1e-20
# Keeps a drift of zero from dividing by zero.
_TINY = 1e-300
# The status with which L-BFGS-B says that it ran out of iterations.
_OUT_OF_ITERATIONS = 1


@dataclass(frozen=True, eq=False)
class Structure:
    """A fitted covariance, with what a likelihood-ratio test needs to know of it."""

    loadings: Array
    unique: Array
    log_likelihood: float
    n_parameters: int
    converged: bool = True

    @property
    def root(self) -> Array:
        """Return R with R @ R.T = Σ: a column for each factor, and for each unique variance."""
        unique_columns = np.diag(np.sqrt(self.unique))[:, self.unique > 0]
        return np.hstack([self.loadings, unique_columns])


def _misfit_and_slope(rows: Array, loadings: Array, unique: Array) -> tuple[float, Array]:
    """Return the misfit for S = rows.T @ rows, and its derivative in each log(unique)."""
    # In units of each series' unique SD, Σ is I + L L'. Woodbury's identity gives its inverse as
    # I - L (I + L'L)⁻¹ L', in which only a matrix by (factor, factor) is inverted.
    unique_sd = np.sqrt(unique)
    scaled_loadings = loadings / unique_sd[:, None]
    scaled_rows = rows / unique_sd
    by_factor = np.eye(loadings.shape[1]) + scaled_loadings.T @ scaled_loadings
    to_factors = np.linalg.solve(by_factor, scaled_loadings.T)
    rows_over_sigma = scaled_rows - scaled_rows @ scaled_loadings @ to_factors

    log_determinant = np.log(unique).sum() + np.linalg.slogdet(by_factor).logabsdet
    trace = (rows_over_sigma * scaled_rows).sum()
    inverse_diagonal = 1 - (scaled_loadings * to_factors.T).sum(axis=1)
    slope = inverse_diagonal - (rows_over_sigma**2).sum(axis=0)
    return float(log_determinant + trace), slope


def _log_likelihood(shocks: Array, misfit: float) -> float:
    n_years, n_series = shocks.shape
    return float(-0.5 * n_years * (n_series * np.log(2 * np.pi) + misfit))


def _search_unique_variances(
    shocks: Array, best_loadings: Callable[[Array], Array], n_loadings: int
) -> Structure:
    """Maximise the likelihood over the unique variances, each with the loadings best for them.

    `n_loadings` is the number of free parameters in the loadings.
    """
    from scipy.optimize import minimize

    rows = shocks / np.sqrt(len(shocks))
    log_variance = np.log((rows**2).sum(axis=0) + _LEAST_VARIANCE)
    bounds = np.column_stack([log_variance + np.log(_LEAST_UNIQUE_SHARE), log_variance + 1])

    def objective(log_unique: Array) -> tuple[float, Array]:
        unique = np.exp(log_unique)
        return _misfit_and_slope(rows, best_loadings(unique), unique)

    searches = [
        minimize(
            objective,
            log_variance + np.log(share),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": 2000, "ftol": 1e-13},
        )
        for share in _STARTING_SHARES
    ]
    best = min(searches, key=lambda search: search.fun)
    unique = np.exp(best.x)
    return Structure(
        loadings=best_loadings(unique),
        unique=unique,
        log_likelihood=_log_likelihood(shocks, best.fun),
        n_parameters=len(unique) + n_loadings,
        converged=best.status != _OUT_OF_ITERATIONS,
    )


def diagonal(shocks: Array) -> Structure:
    """Fit independent series, which share no factor."""
    n_series = shocks.shape[1]
    unique = (shocks**2).mean(axis=0) + _LEAST_VARIANCE
    misfit = float((np.log(unique) + 1).sum())
    return Structure(np.zeros((n_series, 0)), unique, _log_likelihood(shocks, misfit), n_series)


def tied_to_drift(shocks: Array, drift: Array) -> Structure:
    """Fit Lee-Carter's structure: one factor, whose loadings are proportional to the drift."""

    def best_loadings(unique: Array) -> Array:
        weights = drift / unique
        squared_length = drift @ weights + _TINY
        variance_along_drift = float(np.mean((shocks @ weights) ** 2) / squared_length)
        # The unique variances alone give 1 in any direction. The factor carries the rest.
        factor_variance = max(variance_along_drift - 1, 0)
        loadings: Array = drift[:, None] * np.sqrt(factor_variance / squared_length)
        return loadings

    return _search_unique_variances(shocks, best_loadings, n_loadings=1)


def factors(shocks: Array, count: int) -> Structure:
    """Fit `count` factors with free loadings, as in factor analysis."""
    n_years, n_series = shocks.shape

    def best_loadings(unique: Array) -> Array:
        scaled_rows = shocks / np.sqrt(n_years * unique)
        _, sds, directions = np.linalg.svd(scaled_rows, full_matrices=False)
        directions = directions[:count]
        signs = np.where(directions.sum(axis=1) < 0, -1, 1)
        # The unique variances alone give 1 in any direction. The factors carry the rest.
        factor_sds = signs * np.sqrt(np.maximum(sds[:count] ** 2 - 1, 0))
        loadings: Array = np.sqrt(unique)[:, None] * directions.T * factor_sds
        return loadings

    # Rotating the factors among themselves changes nothing, so those angles are no parameters.
    n_rotations = count * (count - 1) // 2
    return _search_unique_variances(shocks, best_loadings, count * n_series - n_rotations)


def full(shocks: Array) -> Structure:
    """Fit a covariance without structure, as in seemingly unrelated regressions.

    A singular one can be drawn from, but its likelihood is NaN.
    """
    n_years, n_series = shocks.shape
    root = thin_root(shocks / np.sqrt(n_years))
    log_likelihood = np.nan
    if np.linalg.matrix_rank(shocks) == n_series:
        log_determinant = 2 * np.log(np.diag(root)).sum()
        log_likelihood = _log_likelihood(shocks, log_determinant + n_series)
    n_parameters = n_series * (n_series + 1) // 2
    return Structure(root, np.zeros(n_series), log_likelihood, n_parameters)
