"""Arriaga's (1984) split of a change in life expectancy by age.

From table 1 to table 2, the direct and the indirect effect of age x add up to

    contribution(x) = gain(x) - gain(x + 1),    where gain(x) = l1(x) (e2(x) - e1(x))

with l1 = 1 at the first age, and no gain beyond the last. Unlike the textbook's form, this does not
divide by l(x), which can be zero.
"""

import numpy as np

from mortdask.conventions import RADIX, Array
from mortdask.lifetable.table import life_table


def arriaga(before: Array, after: Array, first_age: int, sex: str) -> Array:
    """Return each age's contribution in years, for two sets of mx with ages on the last axis."""
    table_1 = life_table(before, first_age, sex)
    table_2 = life_table(after, first_age, sex)
    gain = table_1["lx"] / RADIX * (table_2["ex"] - table_1["ex"])
    contributions: Array = -np.diff(gain, append=0.0)
    return contributions
