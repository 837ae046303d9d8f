"""The vitality model without Monte Carlo: the distribution of damage, carried forward on a grid.

G(y) is the probability of being alive with lasting damage of at most y. A blow of exponential size
turns G into its exponential average K[G](y) = ∫ k exp(-ks) G(y - s) ds, which one pass computes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.models.vitality.lives import FULL_VITALITY, SECOND_HAZARD_FROM, Hazards, vitality

STEP = 0.25
# So many sets of hazards are solved together that their grids stay in the processor's cache.
_TOGETHER = 24
_LARGEST_EXPONENT = 690.0


class _Blow:
    """K[i] = decay K[i-1] + near G[i] + far G[i-1], exactly so for a G that is linear between.

    Times decay^-i, that is a running sum. `rates` are per grid step, one for each set of hazards.
    """

    def __init__(self, rates: Array, size: int) -> None:
        # A blow of under a third of a step is below what the grid can tell apart.
        rates = np.minimum(rates, 2 * _LARGEST_EXPONENT / size)
        decay, self.shrink = np.exp(-rates), np.exp(-rates * (np.arange(size)[:, None] - size / 2))
        near = 1 - (1 - decay) / rates
        self.near, self.far = near / self.shrink[1:], (1 - decay - near) / self.shrink[1:]

    def __call__(self, g: Array) -> Array:
        result, steps = np.zeros_like(g), len(g) - 1
        np.cumsum(self.near[:steps] * g[1:] + self.far[:steps] * g[:-1], axis=0, out=result[1:])
        result *= self.shrink[: len(g)]
        return result


def _at(values: Array, positions: Array) -> Array:
    """Each column of `values`, interpolated at its own positions, or at those of the first."""
    index = positions.astype(int)
    if positions.shape[1] == 1:
        low, high = values[index[:, 0]], values[index[:, 0] + 1]
    else:
        low, high = (np.take_along_axis(values, at, 0) for at in (index, index + 1))
    return np.asarray(low + (positions - index) * (high - low))


def _survival(hazards: Sequence[Hazards], ages: int, step: float) -> Array:
    h: Any = Hazards(*np.array(hazards, float).T)
    size = int(FULL_VITALITY / step) + 3
    limits = np.array([vitality(one.u, one.v)[:ages] for one in hazards]).T / step
    rate, impact, damage = step / h.size1, float(h.impact[0]), np.arange(size)[:, None]
    first, passing, second = (_Blow(k, size) for k in (rate, rate / impact, step / h.size2))
    g, alive = np.ones((size, len(hazards))), np.ones((ages + 1, len(hazards)))
    for age, limit in enumerate(limits):
        limit = (limit if np.ptp(limit) else limit[:1])[None]
        held = g[: int(limit.max()) + 2]
        if age >= SECOND_HAZARD_FROM:
            held += h.p2 * (second(held) - held)
        mild, acute, y = first(held), passing(held), damage[: len(held)]
        alive[age + 1] = (1 - h.p3) * _at((1 - h.p1) * held + h.p1 * acute, limit)
        # A blow larger than `margin` must also be survived at its full impact.
        margin = np.maximum(limit - y, 0) / (impact - 1)
        mild += np.exp(-rate * margin) * _at(acute - mild, np.clip(y - margin, 0, limit))
        held[:] = np.where(y <= limit, (1 - h.p3) * (held + h.p1 * (mild - held)), alive[age + 1])
        g[len(held) :] = alive[age + 1]
    return alive.T


def survival(hazards: Hazards | Sequence[Hazards], ages: int, step: float = STEP) -> Array:
    """The share alive by (set of hazards, exact age from 0 to `ages`). All have one `impact`."""
    if isinstance(hazards, Hazards):
        return np.asarray(_survival([hazards], ages, step)[0])
    parts = (hazards[at : at + _TOGETHER] for at in range(0, len(hazards), _TOGETHER))
    return np.vstack([_survival(part, ages, step) for part in parts])
