"""Find the level of mortality that gives a wanted life expectancy or death count.

Each year's level k solves error(k) = 0 by Newton's method, with a numerical slope:

    k <- k - error(k) / slope,    slope = (error(k + h) - error(k)) / h.
"""

from collections.abc import Callable

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import FitError

_MOST_STEPS = 60
_TOLERANCE = 1e-7
# h, as a share of the largest step.
_RELATIVE_NUDGE = 1e-4


def solve_by_year(error: Callable[[Array], Array], start: Array, scale: float, what: str) -> Array:
    """Return the level in each year at which `error` is zero, solving all years at once.

    `scale` is the largest step that is trusted, and `what` names the target if none is found.
    """
    level = start.astype(float)
    nudge = _RELATIVE_NUDGE * scale
    for _ in range(_MOST_STEPS):
        miss = error(level)
        if np.abs(miss).max() < _TOLERANCE:
            return level
        slope = (error(level + nudge) - miss) / nudge
        # A year whose error does not respond takes no step.
        step = miss / np.where(slope == 0, np.inf, slope)
        level -= np.clip(step, -scale, scale)
    raise FitError(f"no level of mortality matches {what} in every year")
