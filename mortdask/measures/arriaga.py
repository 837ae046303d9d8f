"""Arriaga's (1984) split of a change in life expectancy by age."""

import numpy as np

from mortdask.conventions import RADIX, Array
from mortdask.lifetable.table import life_table


def arriaga(before: Array, after: Array, first_age: int, sex: str) -> Array:
    """Each age's direct and indirect contribution, for rates along the last axis.

    The two add up to l1(x) (e2 - e1)(x) less the same at the next age, which cannot divide by zero.
    """
    one, two = life_table(before, first_age, sex), life_table(after, first_age, sex)
    from_here = one["lx"] / RADIX * (two["ex"] - one["ex"])
    parts: Array = -np.diff(from_here, append=0.0)
    return parts
