"""The vitality model's parameters, and the simulation of individual lives."""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array

FULL_VITALITY = 100.0
LAST_AGE = 130
SECOND_HAZARD_FROM = 15
PATTERNS = ("caducity", "first_hazard", "second_hazard", "third_hazard")


class Hazards(NamedTuple):
    """Each hazard strikes with probability p; `size` is the mean damage 1/k.

    The first hits `impact` times as hard in its own year, and the third always kills.
    `u` and `v` are the vitality at ages 0 and 1.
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
    """V at ages 0 to 130."""
    knots = {0: u, 1: v, 15: FULL_VITALITY, 30: FULL_VITALITY, LAST_AGE: 0.0}
    return np.interp(np.arange(LAST_AGE + 1), list(knots), list(knots.values()))


def simulate_lives(hazards: Hazards, count: int, random: np.random.Generator) -> dict[str, Array]:
    """Deaths by age among `count` newborn, for each of the four patterns of death."""
    deaths = np.zeros((len(PATTERNS), LAST_AGE + 1), np.int64)
    damage = np.zeros(count)

    def strikes(probability: float, size: float) -> Array:
        sizes = np.zeros(len(damage))
        hit = np.flatnonzero(random.random(len(damage), np.float32) < probability)
        sizes[hit] = random.exponential(size, len(hit))
        return sizes

    for age, limit in enumerate(vitality(hazards.u, hazards.v)):
        first = strikes(hazards.p1, hazards.size1)
        second = strikes(hazards.p2 * (age >= SECOND_HAZARD_FROM), hazards.size2)
        accident = random.random(len(damage)) < hazards.p3
        dies = accident | (damage + hazards.impact * first + second > limit) | (age == LAST_AGE)
        # Caducity: vitality fell below the old damage, and no new blow was needed.
        worn_out = (damage[dies] > limit) | (age == LAST_AGE)
        cause = np.where(second[dies] > hazards.impact * first[dies], 2, 1)
        cause = np.where(accident[dies], 3, np.where(worn_out, 0, cause))
        deaths[:, age] = np.bincount(cause, minlength=len(PATTERNS))
        damage = (damage + first + second)[~dies]
    return dict(zip(PATTERNS, deaths, strict=True))
