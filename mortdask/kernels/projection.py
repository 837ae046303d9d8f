"""All that a back end needs to simulate one forecast."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mortdask.conventions import Array, Unit
from mortdask.dynamics.process import Process
from mortdask.kernels.law import Law

MEASURES = ("mx", "qx", "lx", "dx", "Lx", "Tx", "ex")


@dataclass(frozen=True, eq=False)
class Projection:
    """Tables are by (year, age), with length 1 on an axis that they do not vary along.

    `years` start with the last fitted year, and the last of the single `ages` is open. A survival
    law's terms have one more age. `picks` are inputs of the law that read another parameter at
    each age, or an earlier year's: their tables hold `year index * parameter count + parameter`.

    The law's rate passes through the `adjustments` that are present, in this order: `shift` is
    added to q, m is raised to `power`, and m is multiplied by `factor`.

    Where the data end in a pandemic, its `lead` years are simulated and not shown, and `passing` is
    the part of `factor` that is the pandemic's fading excess.

    An `unsafe` projection is known to give some invalid life tables; they are counted and kept.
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
        return self.years[self.lead + 1 :]


@dataclass(frozen=True)
class Draws:
    """Which draws to make. Their random numbers depend on `key` and their own index alone."""

    key: tuple[int, int]
    indices: range


def random_key(seed: int, *address: object) -> tuple[int, int]:
    digest = hashlib.sha256(json.dumps([seed, *address]).encode()).digest()
    first, second = np.frombuffer(digest[:8], "<u4")
    return int(first), int(second)


def draw_key(seed: int, label: str, members: Iterable[tuple[str, str]]) -> tuple[int, int]:
    """The key of a model's draws. Populations and sexes that are fitted together share one."""
    return random_key(seed, label, sorted(members))


def refit_key(seed: int, unit: Unit) -> tuple[int, int]:
    return random_key(seed, *unit, "bootstrap")
