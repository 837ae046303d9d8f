"""The vitality model without Monte Carlo: the distribution of damage, carried forward on a grid.

G(y) is the probability of being alive with lasting damage of at most y. A blow of exponential size
and rate k turns G into its exponential average, which one pass over the grid computes:

    K[G](y) = ∫ k exp(-ks) G(y - s) ds

In each year of age, the second hazard first turns G into (1 - p2) G + p2 K2[G]. Then, if V is the
vitality, and K_I is the first hazard's blow at its passing impact I,

    share still alive = (1 - p3) ((1 - p1) G(V) + p1 K_I[G](V))

Damage and vitality are measured in steps of the grid. Many sets of hazards are solved at once, so
tables are by (point of the grid, set of hazards).
"""

from collections.abc import Sequence

import numpy as np

from mortdask.conventions import Array
from mortdask.models.vitality.lives import FULL_VITALITY, SECOND_HAZARD_FROM, Hazards, vitality

STEP = 0.25
# So many sets of hazards are solved together that their grids stay in the processor's cache.
_TOGETHER = 24
# exp of anything much larger overflows.
_LARGEST_EXPONENT = 690.0


class _Blow:
    """The operator K, for blows with one of these `rates` for each set of hazards.

    For a G that is linear between points, K[i] = decay K[i-1] + near G[i] + far G[i-1] exactly.
    Divided by decay^i, that is a running sum, which needs no loop.
    """

    def __init__(self, rates: Array, grid_size: int) -> None:
        # A blow of under a third of a step is below what the grid can tell apart.
        rates = np.minimum(rates, 2 * _LARGEST_EXPONENT / grid_size)
        decay = np.exp(-rates)
        near = 1 - (1 - decay) / rates
        far = 1 - decay - near
        # The powers of decay are counted from the middle of the grid, so that none overflows.
        from_middle = np.arange(grid_size)[:, None] - grid_size / 2
        self._decay_powers = np.exp(-rates * from_middle)
        self._near = near / self._decay_powers[1:]
        self._far = far / self._decay_powers[1:]

    def __call__(self, g: Array) -> Array:
        """Return K[G], for a G that covers the start of the grid."""
        steps = len(g) - 1
        result = np.zeros_like(g)
        np.cumsum(self._near[:steps] * g[1:] + self._far[:steps] * g[:-1], axis=0, out=result[1:])
        result *= self._decay_powers[: len(g)]
        return result


def _interpolated(values: Array, positions: Array) -> Array:
    """Return each column of `values` at its column of `positions`, or all at the only one."""
    below = positions.astype(int)
    if positions.shape[1] == 1:
        low = values[below[:, 0]]
        high = values[below[:, 0] + 1]
    else:
        low = np.take_along_axis(values, below, axis=0)
        high = np.take_along_axis(values, below + 1, axis=0)
    return np.asarray(low + (positions - below) * (high - low))


def _survival(hazards: Sequence[Hazards], ages: int, step: float) -> Array:
    """Return the share alive by (set of hazards, exact age), for a few sets."""
    p1, size1, p2, size2, p3, _, _, impacts = np.array(hazards, float).T
    impact = float(impacts[0])
    vitalities = np.array([vitality(table.u, table.v)[:ages] for table in hazards]).T / step

    grid_size = int(FULL_VITALITY / step) + 3
    grid = np.arange(grid_size)[:, None]
    rate1 = step / size1
    lasting_blow = _Blow(rate1, grid_size)
    passing_blow = _Blow(rate1 / impact, grid_size)
    second_blow = _Blow(step / size2, grid_size)

    whole_g = np.ones((grid_size, len(hazards)))
    alive = np.ones((ages + 1, len(hazards)))
    for age, limits in enumerate(vitalities):
        # After childhood all sets have one vitality, and a single column is quicker to read at.
        limit = limits[None] if np.ptp(limits) else limits[None, :1]
        # G is flat above the vitality, so only this view of it needs work.
        g = whole_g[: int(limit.max()) + 2]
        y = grid[: len(g)]
        if age >= SECOND_HAZARD_FROM:
            g += p2 * (second_blow(g) - g)

        struck = lasting_blow(g)
        at_full_impact = passing_blow(g)
        alive[age + 1] = (1 - p3) * _interpolated((1 - p1) * g + p1 * at_full_impact, limit)

        # A blow larger than `margin` must also be survived at its full impact.
        margin = np.maximum(limit - y, 0) / (impact - 1)
        correction = _interpolated(at_full_impact - struck, np.clip(y - margin, 0, limit))
        struck += np.exp(-rate1 * margin) * correction
        g[:] = np.where(y <= limit, (1 - p3) * (g + p1 * (struck - g)), alive[age + 1])
        whole_g[len(g) :] = alive[age + 1]
    return alive.T


def survival(hazards: Hazards | Sequence[Hazards], ages: int, step: float = STEP) -> Array:
    """Return the share alive at exact ages 0 to `ages`.

    For several sets of hazards, which must have one `impact`, the result has a row for each.
    """
    if isinstance(hazards, Hazards):
        return np.asarray(_survival([hazards], ages, step)[0])
    batches = [hazards[first : first + _TOGETHER] for first in range(0, len(hazards), _TOGETHER)]
    return np.vstack([_survival(batch, ages, step) for batch in batches])


def death_probabilities(hazards: Sequence[Hazards], ages: int) -> Array:
    """Return q by (set of hazards, age), kept from 0 and 1 so that it has a logit."""
    alive = survival(hazards, ages) + 1e-300
    qx: Array = np.clip(1 - alive[:, 1:] / alive[:, :-1], 1e-12, 1 - 1e-9)
    return qx
