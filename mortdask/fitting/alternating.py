"""Poisson likelihood for a(x, i) + Σ b(x) k(t, i), by Newton steps by age and by year in turn.

Its steps are so cheap that it can afford the hundreds that a weak signal needs.
"""

import numpy as np

from mortdask.conventions import Array
from mortdask.fitting.components import principal_components


def _newton(design: Array, slope: Array, curvature: Array) -> Array:
    """One step for each row of `slope`, whose cells share a `design` by (cell, parameter)."""
    information = design.T * curvature[:, None] @ design
    information += 1e-9 * np.eye(design.shape[1]) * (1 + information)
    step = np.linalg.solve(information, (slope @ design)[..., None])[..., 0]
    # No rate moves by more than a factor e at once.
    return np.asarray(step / np.maximum(np.abs(step @ design.T).max(axis=1, keepdims=True), 1))


def fit_bilinear(
    deaths: Array, exposure: Array, owner: Array, count: int
) -> tuple[Array, Array, Array, bool]:
    """a, k and b for rows of (population, year), where `owner` numbers the populations."""
    belongs = np.eye(owner.max() + 1)[owner]
    a = np.log(belongs.T @ deaths / (belongs.T @ exposure))
    k, b = principal_components(np.log((deaths + 1) / (exposure * np.exp(a[owner]) + 1)), count)
    for _ in range(3000):
        expected = exposure * np.exp(a[owner] + k @ b)
        by_age = _newton(np.hstack([belongs, k]), (deaths - expected).T, expected.T).T
        a, b = a + by_age[:-count], b + by_age[-count:]
        expected = exposure * np.exp(a[owner] + k @ b)
        k = k + (by_row := _newton(b.T, deaths - expected, expected))
        if converged := bool(np.abs(by_row @ b).max() < 1e-8):
            break
    means = belongs.T @ k / belongs.sum(axis=0)[:, None]
    a, (k, b) = a + means @ b, principal_components((k - means[owner]) @ b, count)
    scale = np.append(b[0].sum(), np.ones(count - 1))
    return a, k * scale, b / scale[:, None], converged
