"""Find the level of mortality that gives a wanted life expectancy or death count."""

from collections.abc import Callable

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import FitError


def solve_by_year(error: Callable[[Array], Array], start: Array, scale: float, what: str) -> Array:
    """Newton's method on all years at once. `scale` is the largest step that is trusted."""
    level = start.astype(float)
    for _ in range(60):
        miss = error(level)
        if np.abs(miss).max() < 1e-7:
            return level
        slope = (error(level + 1e-4 * scale) - miss) / (1e-4 * scale)
        level -= np.clip(miss / np.where(slope == 0, np.inf, slope), -scale, scale)
    raise FitError(f"no level of mortality matches {what} in every year")
