"""Covariance structures of annual changes, by maximum likelihood.

They work from the shocks themselves, never from an inverse of their covariance, so there may be
more series than years.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import thin_root

# No series is explained more fully than this, as the likelihood would then have no maximum.
_LEAST_UNIQUE_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Structure:
    """Covariance = loadings @ loadings.T + diag(unique)."""

    loadings: Array
    unique: Array
    log_likelihood: float
    n_parameters: int
    converged: bool = True

    @property
    def root(self) -> Array:
        return np.hstack([self.loadings, np.diag(np.sqrt(self.unique))[:, self.unique > 0]])


def _misfit(rows: Array, loadings: Array, unique: Array) -> tuple[float, Array]:
    """log det Σ + tr(Σ⁻¹ S) for S = rows.T @ rows, and its slope in log(unique)."""
    scaled, data = loadings / np.sqrt(unique)[:, None], rows / np.sqrt(unique)
    core = np.eye(scaled.shape[1]) + scaled.T @ scaled
    back = np.linalg.solve(core, scaled.T)
    whitened = data - data @ scaled @ back
    value = np.log(unique).sum() + np.linalg.slogdet(core)[1] + (whitened * data).sum()
    return float(value), 1 - (scaled * back.T).sum(axis=1) - (whitened**2).sum(axis=0)


def _log_likelihood(shocks: Array, misfit: float) -> float:
    return float(-0.5 * len(shocks) * (shocks.shape[1] * np.log(2 * np.pi) + misfit))


def _profiled(shocks: Array, best: Callable[[Array], Array], n_loadings: int) -> Structure:
    """Search the unique variances; `best` gives the loadings that are best for them."""
    from scipy.optimize import minimize

    rows = shocks / np.sqrt(len(shocks))
    total = np.log((rows**2).sum(axis=0) + 1e-20)
    results = [
        minimize(
            lambda logs: _misfit(rows, best(np.exp(logs)), np.exp(logs)),
            total + np.log(share),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([total + np.log(_LEAST_UNIQUE_SHARE), total + 1]),
            options={"maxiter": 2000, "ftol": 1e-13},
        )
        for share in (0.9, 0.3)
    ]
    result = min(results, key=lambda found: found.fun)
    unique, likelihood = np.exp(result.x), _log_likelihood(shocks, result.fun)
    return Structure(best(unique), unique, likelihood, len(unique) + n_loadings, result.status != 1)


def diagonal(shocks: Array) -> Structure:
    unique = (shocks**2).mean(axis=0) + 1e-20
    likelihood = _log_likelihood(shocks, float((np.log(unique) + 1).sum()))
    return Structure(np.zeros((len(unique), 0)), unique, likelihood, len(unique))


def tied_to_drift(shocks: Array, drift: Array) -> Structure:
    """Lee-Carter's: one factor, whose loadings are proportional to the drift."""

    def best(unique: Array) -> Array:
        size = drift @ (drift / unique) + 1e-300
        along = float(np.mean((shocks @ (drift / unique)) ** 2) / size)
        loadings: Array = drift[:, None] * np.sqrt(max(along - 1, 0) / size)
        return loadings

    return _profiled(shocks, best, 1)


def factors(shocks: Array, count: int) -> Structure:
    def best(unique: Array) -> Array:
        _, values, vectors = np.linalg.svd(shocks / np.sqrt(len(shocks) * unique), False)
        signs = np.where(vectors[:count].sum(axis=1) < 0, -1, 1)
        strength = signs * np.sqrt(np.maximum(values[:count] ** 2 - 1, 0))
        loadings: Array = np.sqrt(unique)[:, None] * vectors[:count].T * strength
        return loadings

    return _profiled(shocks, best, count * shocks.shape[1] - count * (count - 1) // 2)


def full(shocks: Array) -> Structure:
    """Seemingly unrelated regressions. A singular covariance has draws but no likelihood."""
    years, series = shocks.shape
    root = thin_root(shocks / np.sqrt(years))
    likelihood = np.nan
    if np.linalg.matrix_rank(shocks) == series:
        likelihood = _log_likelihood(shocks, 2 * np.log(np.diag(root)).sum() + series)
    return Structure(root, np.zeros(series), likelihood, series * (series + 1) // 2)
