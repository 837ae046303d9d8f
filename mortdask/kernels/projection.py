"""All that a back end needs to simulate one forecast: a projection, and which draws to make."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mortdask.conventions import Array, Unit
from mortdask.dynamics.process import Process
from mortdask.kernels.law import Law

# The columns of a life table that the kernel can write.
MEASURES = ("mx", "qx", "lx", "dx", "Lx", "Tx", "ex")


@dataclass(frozen=True, eq=False)
class Projection:
    """A fit carried into the future: its law, the law's tables, and the dynamics of its states.

    Tables are by (year, age), with length 1 on an axis that they do not vary along. A survival
    law's terms and picks have one more age, the end of the last. A store keeps the fields by name.

    Attributes:
        law: The formula for one year's mortality.
        process: The dynamics of the law's states, with a step for each of `years`.
        years: Consecutive years, from the last fitted one.
        ages: Consecutive single ages, of which the last is open.
        sex: The sex, which decides how long infants who die have lived.
        terms: Tables of the law's inputs that are the same in all draws, such as a(x) and b(x).
        picks: Inputs of the law that read another parameter at each age, or an earlier year's, as
            a cohort effect does. Their tables hold `year index * parameter count + parameter`.
        adjustments: Tables that change the law's rate. Those that are present apply in this order:
            `shift` is added to q, m is raised to `power`, and m is multiplied by `factor`.
        unsafe: Whether some life tables are known to be invalid. They are then counted and kept.
        lead: Where the data end in a pandemic, the number of its years. They follow the last fitted
            year, and are simulated but not shown.
        passing: The part of `factor` that is the pandemic's fading excess.
    """

    law: Law
    process: Process
    years: Array
    ages: Array
    sex: str
    terms: Mapping[str, Array]
    picks: Mapping[str, Array] = field(default_factory=dict)
    adjustments: Mapping[str, Array] = field(default_factory=dict)
    unsafe: bool = False
    lead: int = 0
    passing: Array | None = None

    @property
    def jump_off(self) -> int:
        """The last year of data."""
        return int(self.years[self.lead])

    @property
    def forecast_years(self) -> Array:
        """The years after the jump-off."""
        return self.years[self.lead + 1 :]

    @property
    def shared_adjustments(self) -> dict[str, Array]:
        """The adjustments that come before `factor`, which is all that most scenarios change."""
        return {name: table for name, table in self.adjustments.items() if name != "factor"}


@dataclass(frozen=True)
class Draws:
    """Which draws to make. Their random numbers depend on `key` and their own index alone."""

    key: tuple[int, int]
    indices: range


def random_key(seed: int, *address: object) -> tuple[int, int]:
    """Return a key of two 32-bit words, from a job's seed and whatever names the numbers' use."""
    digest = hashlib.sha256(json.dumps([seed, *address]).encode()).digest()
    first, second = np.frombuffer(digest[:8], "<u4")
    return int(first), int(second)


def draw_key(seed: int, label: str, members: Iterable[tuple[str, str]]) -> tuple[int, int]:
    """Return the key of the draws of the model `label`.

    `members` are the populations and sexes that were fitted together, which share one key.
    """
    return random_key(seed, label, sorted(members))


def refit_key(seed: int, unit: Unit) -> tuple[int, int]:
    """Return the key of the random numbers that resample a fit's data for its bootstrap."""
    return random_key(seed, unit.population, unit.sex, unit.model, "bootstrap")
