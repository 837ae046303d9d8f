"""Split a sum over one life's survival into its observed years and its forecast years.

Life expectancy, survival and the values of contracts all have the form

    Σ at_start[t] S(t) + Σ per_year[t] L(t)

where S(t) is the share alive after t years, and L(t) the time lived in year t per person at the
start. If the first k years are observed, their terms are the same in every draw. The rest is S(k)
times a sum of the same form from year k on: a *line*, which the fused kernel computes.
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import RADIX, Array
from mortdask.kernels.fused import Line
from mortdask.lifetable.table import life_table
from mortdask.measures.question import Cells, Question
from mortdask.measures.schedule import TAIL_YEARS, Schedule


class SplitSum(NamedTuple):
    """What a life's observed years are worth, and the line that the kernel is to add, if any."""

    observed: float
    line: Line | None


def is_sum_along_line(question: Question) -> bool:
    """Return whether a question's measure has the form of a line's sum."""
    return question.measure.weights is not None or question.name == "ex"


def split_sum(question: Question, cells: Cells, observed_mx: Array, sex: str) -> SplitSum:
    """Split the sum for the life that passes through `cells`, of which the first are observed."""
    age = int(cells.ages[0])
    n_observed = len(observed_mx)
    if n_observed == len(cells.ages):
        schedule = Schedule(observed_mx, age, sex, age, question.options)
        return SplitSum(float(question.measure.value(schedule)), line=None)

    at_start, per_year = _weights(question, age, len(cells.ages))
    # A life table ends in an open age. Any rate will do there, since only its l(x) is read.
    table = life_table(np.append(observed_mx, 1.0), age, sex)
    alive = table["lx"] / RADIX
    n_observed_payments = min(n_observed, len(at_start))
    observed = alive[:n_observed_payments] @ at_start[:n_observed_payments]
    observed += table["Lx"][:n_observed] @ per_year[:n_observed] / RADIX
    if n_observed >= len(at_start):
        return SplitSum(float(observed), line=None)

    future = slice(n_observed, len(at_start))
    alive_at_jump_off = alive[-1]
    line = Line(
        years=cells.years[future],
        ages=cells.ages[future],
        at_start=alive_at_jump_off * at_start[future],
        per_year=alive_at_jump_off * per_year[future],
    )
    return SplitSum(float(observed), line)


def _weights(question: Question, age: int, n_cells: int) -> tuple[Array, Array]:
    """Return the weights `at_start` and `per_year`, both by years from now.

    `per_year` has one for each cell. `at_start` ends with the sum's last term: sooner for a short
    contract, and later for one that pays on through `TAIL_YEARS` of the open age group.
    """
    if question.measure.weights is None:
        # Life expectancy counts the time lived, and nothing else.
        return np.zeros(n_cells), np.ones(n_cells)
    at_start = question.measure.weights(age, question.options, n_cells + TAIL_YEARS + 1)
    last_payment = np.flatnonzero(at_start).max(initial=0)
    return at_start[: last_payment + 1], np.zeros(n_cells)
