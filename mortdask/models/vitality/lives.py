"""The vitality model's parameters, and the simulation of individual lives.

In each year of age x, each of three hazards may strike. The first two do damage of exponential
size, which lasts. A person dies if the third strikes, or if

    earlier damage + impact × this year's first blow + this year's second blow > V(x)

The vitality V rises to 100 at age 15, stays there until 30, and falls to 0 at 130.
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array

FULL_VITALITY = 100.0
LAST_AGE = 130
SECOND_HAZARD_FROM = 15
_PRIME_FROM = 15
_PRIME_UNTIL = 30
# The patterns of death. In caducity, vitality falls below the old damage, and no blow is needed.
PATTERNS = ("caducity", "first_hazard", "second_hazard", "third_hazard")
_CADUCITY, _FIRST_HAZARD, _SECOND_HAZARD, _THIRD_HAZARD = range(len(PATTERNS))


class Hazards(NamedTuple):
    """The parameters of one life table.

    Each hazard strikes with the yearly probability p, and `size` is its mean damage, the paper's
    1/k. The first hits `impact` times as hard in its own year, and the third always kills. `u` and
    `v` are the vitality at ages 0 and 1.
    """

    p1: float
    size1: float
    p2: float
    size2: float
    p3: float
    u: float
    v: float
    impact: float


def vitality(u: float, v: float) -> Array:
    """Return V at ages 0 to 130, which is `u` at age 0 and `v` at age 1."""
    corner_ages = [0, 1, _PRIME_FROM, _PRIME_UNTIL, LAST_AGE]
    corner_values = [u, v, FULL_VITALITY, FULL_VITALITY, 0.0]
    return np.interp(np.arange(LAST_AGE + 1), corner_ages, corner_values)


def _blows(probability: float, size: float, count: int, random: np.random.Generator) -> Array:
    """Return the damage that one hazard does to each of `count` people in a year, often 0."""
    blows = np.zeros(count)
    struck = np.flatnonzero(random.random(count, np.float32) < probability)
    blows[struck] = random.exponential(size, len(struck))
    return blows


def simulate_lives(hazards: Hazards, count: int, random: np.random.Generator) -> dict[str, Array]:
    """Return deaths by age among `count` newborn, for each of the four patterns of death."""
    deaths = np.zeros((len(PATTERNS), LAST_AGE + 1), np.int64)
    damage = np.zeros(count)  # Of each person who is still alive.
    for age, limit in enumerate(vitality(hazards.u, hazards.v)):
        alive = len(damage)
        p2 = hazards.p2 if age >= SECOND_HAZARD_FROM else 0.0
        first = _blows(hazards.p1, hazards.size1, alive, random)
        second = _blows(p2, hazards.size2, alive, random)
        third = random.random(alive) < hazards.p3
        is_last_age = age == LAST_AGE
        dies = third | (damage + hazards.impact * first + second > limit) | is_last_age

        # The harder blow is the cause, unless a later line finds one that comes before it.
        second_is_harder = second[dies] > hazards.impact * first[dies]
        cause = np.where(second_is_harder, _SECOND_HAZARD, _FIRST_HAZARD)
        cause[(damage[dies] > limit) | is_last_age] = _CADUCITY
        cause[third[dies]] = _THIRD_HAZARD
        deaths[:, age] = np.bincount(cause, minlength=len(PATTERNS))
        damage = (damage + first + second)[~dies]
    return dict(zip(PATTERNS, deaths, strict=True))
