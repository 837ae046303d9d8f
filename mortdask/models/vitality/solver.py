"""The vitality model without Monte Carlo: the distribution of damage, carried forward on a grid.

G(y) is the probability of being alive with lasting damage of at most y. A blow of exponential size
turns G into its exponential average K[G](y) = ∫ k exp(-ks) G(y - s) ds, which one pass computes.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from mortdask.conventions import Array
from mortdask.models.vitality.lives import FULL_VITALITY, SECOND_HAZARD_FROM, Hazards, vitality

STEP = 0.25
Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function) -> Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can be written to.
        return cast(Function, numba.njit(**options)(function))


@_compiled
def _weights(steps: float) -> tuple[float, float, float]:
    """K[i] = decay K[i-1] + near G[i] + far G[i-1], exactly so for a G that is linear between."""
    decay = np.exp(-steps)
    near = 1 - (1 - decay) / steps
    return decay, near, 1 - decay - near


@_compiled
def _at(values: Array, position: float) -> float:
    index = int(position)
    return float(values[index] + (position - index) * (values[index + 1] - values[index]))


@_compiled
def _survival(
    limits: Array, p1: float, k1: float, p2: float, k2: float, p3: float, impact: float, size: int
) -> Array:
    """Limits and rates are in grid steps."""
    g, mild, acute = np.ones(size), np.zeros(size), np.zeros(size)
    alive = np.ones(len(limits) + 1)
    (d1, n1, f1), (d2, n2, f2), (di, ni, fi) = _weights(k1), _weights(k2), _weights(k1 / impact)
    per_step = np.exp(-k1 / (impact - 1))
    for age in range(len(limits)):
        limit, chance = limits[age], p2 if age >= SECOND_HAZARD_FROM else 0.0
        top, severe, before = int(limit), 0.0, g[0]
        g[0] *= 1 - chance
        for i in range(1, top + 2):
            severe = d2 * severe + n2 * g[i] + f2 * before
            before = g[i]
            g[i] += chance * (severe - before)
            mild[i] = d1 * mild[i - 1] + n1 * g[i] + f1 * g[i - 1]
            acute[i] = di * acute[i - 1] + ni * g[i] + fi * g[i - 1]
        alive[age + 1] = (1 - p3) * ((1 - p1) * _at(g, limit) + p1 * _at(acute, limit))
        # A blow larger than `margin` must also be survived at its full impact.
        larger = np.exp(-k1 * (limit - top) / (impact - 1))
        for i in range(top, -1, -1):
            margin, struck = (limit - i) / (impact - 1), mild[i]
            if margin < i:
                struck += larger * (_at(acute, i - margin) - _at(mild, i - margin))
            g[i] = (1 - p3) * ((1 - p1) * g[i] + p1 * struck)
            larger *= per_step
        g[top + 1 :] = alive[age + 1]
    return alive


def survival(hazards: Hazards, ages: int, step: float = STEP) -> Array:
    """The share alive at exact ages 0 to `ages`."""
    h = Hazards(*map(float, hazards))
    limits, size = vitality(h.u, h.v)[:ages] / step, int(FULL_VITALITY / step) + 3
    return _survival(limits, h.p1, step / h.size1, h.p2, step / h.size2, h.p3, h.impact, size)
