"""Poisson maximum likelihood for a log-bilinear model of one or more populations i.

    deaths(x,t,i) ~ Poisson(exposure(x,t,i) m(x,t,i))
    log m(x,t,i)  = a(x,i) + Σ b(x) k(t,i)

With k fixed, each age is a small Poisson regression for its a and b. With those fixed, each year of
each population is one for its k. Newton steps of the two kinds are taken in turn (Goodman, 1979).
They are so cheap that the fit can afford the hundreds that a weak signal needs.

Tables are by (row, age), where a row is one year of one population.
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.fitting.components import principal_components

_MOST_ROUNDS = 3000
# The fit has converged when a step in k moves no log rate by this much.
_TOLERANCE = 1e-8
# Keeps a regression solvable where its parameters are not all determined.
_RIDGE = 1e-9


class Bilinear(NamedTuple):
    """The estimates: a by (population, age), k by (row, term), and b by (term, age)."""

    a: Array
    k: Array
    b: Array
    converged: bool


def _newton_steps(design: Array, deaths: Array, expected: Array) -> Array:
    """Return one Newton step for each of many Poisson regressions, by (regression, parameter).

    The counts are by (regression, cell). All regressions share the `design`, by (cell, parameter).
    """
    information = design.T * expected[:, None] @ design
    information += _RIDGE * np.eye(design.shape[1]) * (1 + information)
    score = (deaths - expected) @ design
    steps = np.linalg.solve(information, score[..., None])[..., 0]
    # A step is shortened so that no rate moves by more than a factor e at once.
    largest_move = np.abs(steps @ design.T).max(axis=1, keepdims=True)
    return np.asarray(steps / np.maximum(largest_move, 1))


def fit_bilinear(deaths: Array, exposure: Array, owner: Array, count: int) -> Bilinear:
    """Fit `count` terms b(x) k(t,i). `owner` holds the number of each row's population.

    Each population's k have a mean of zero. The first b sums to 1, and the others have unit length.
    """
    # This is 1 where a row belongs to a population, by (row, population).
    membership = np.eye(owner.max() + 1)[owner]
    a = np.log(membership.T @ deaths / (membership.T @ exposure))
    # One death is added to both sides, so that a cell without deaths has a logarithm.
    log_ratios = np.log((deaths + 1) / (exposure * np.exp(a[owner]) + 1))
    k, b = principal_components(log_ratios, count)

    for _ in range(_MOST_ROUNDS):
        expected = exposure * np.exp(a[owner] + k @ b)
        step_by_age = _newton_steps(np.hstack([membership, k]), deaths.T, expected.T).T
        a = a + step_by_age[:-count]
        b = b + step_by_age[-count:]

        expected = exposure * np.exp(a[owner] + k @ b)
        step_in_k = _newton_steps(b.T, deaths, expected)
        k = k + step_in_k
        converged = bool(np.abs(step_in_k @ b).max() < _TOLERANCE)
        if converged:
            break

    # Many a, k and b give the same rates. The constraints choose one.
    mean_k = membership.T @ k / membership.sum(axis=0)[:, None]
    a = a + mean_k @ b
    k, b = principal_components((k - mean_k[owner]) @ b, count)
    scale = np.append(b[0].sum(), np.ones(count - 1))
    return Bilinear(a, k * scale, b / scale[:, None], converged)
