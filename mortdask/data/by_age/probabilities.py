"""From a column that holds q, p, m, mu, l, d or e to q at each single age that it covers.

q = 1 - p                    q = 1 - l(x + 1) / l(x), where l(x) is the sum of d from x on
q = m / (1 + m / 2)          q = 1 - (e(x) - 1/2) / (e(x + 1) + 1/2)
q = 1 - exp(-hazard)         hazard = mu(x) (exp(g) - 1) / g, where g = log(mu(x + 1) / mu(x))

mu is the force of mortality at an exact age, and the hazard is its integral over a year of age.
Every array has one value for each row of the column, by rising age.
"""

from dataclasses import dataclass, field

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import abridged
from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import BaseTableHints
from mortdask.data.by_age.plausibility import ENOUGH_AGES, ImplausibleError, check_range
from mortdask.errors import spans

# From this age on so few are alive that it hardly matters how a table ends.
OLD_ENOUGH = 99
# Tables of employees, and of whole peoples with an open last group, close by this age.
_EARLY_CLOSE = 85
# A table in which people die out by themselves has at least this q before its last age.
_DYING_OUT = 0.3
# From this age on, an observed table may rest on so few lives that q is 0 or 1.
_FEW_LIVES = 90
# A complete life expectancy is at least a half, which rounding may take down to this.
_LEAST_COMPLETE_EX = 0.45


@dataclass(frozen=True)
class Reading:
    """One way to understand a column: what it holds, and its `unit`, as 1000 for q per 1,000."""

    quantity: str
    unit: float = 1.0


@dataclass(eq=False)
class Probabilities:
    """q at `ages`, with remarks on what was done to get it."""

    ages: Array
    qx: Array
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def keep(self, start: int, stop: int) -> None:
        """Keep only the rows `start:stop`, so that a `stop` of -1 drops the last."""
        self.ages = self.ages[start:stop]
        self.qx = self.qx[start:stop]


def _of_survivors(lx: Array) -> Array:
    """Return q, which is 1 at the last age and wherever nobody is alive."""
    following = np.append(lx[1:], 0)
    return np.asarray(1 - np.divide(following, lx, out=np.zeros(len(lx)), where=lx != 0))


def _check_falling(column: Column) -> None:
    """Raise `ImplausibleError` if survivors rise with age, after any leading zeros."""
    rises = (np.diff(column.values) > 0) & (column.values[:-1] > 0)
    if rises.any():
        row = int(rises.argmax())
        raise ImplausibleError(
            f"rises from {column.values[row]:g} at age {column.ages[row]} to "
            f"{column.values[row + 1]:g}, as survivors cannot"
        )


def _of_deaths(dx: Array) -> Array:
    """Return q from a life table's deaths, whose sum from an age on is the survivors to it."""
    if dx[-1] > dx.max() / 2:
        raise ImplausibleError("ends while many are alive, so that the survivors are not known")
    return _of_survivors(np.cumsum(dx[::-1])[::-1])


def _of_expectancies(ex: Array) -> Array:
    """Return q from e(x) = 1/2 + p (e(x+1) + 1/2). Only a curtate e can end below a half."""
    complete = ex + 0.5 if ex[-1] < _LEAST_COMPLETE_EX else ex
    return np.append(1 - (complete[:-1] - 0.5) / (complete[1:] + 0.5), 1)


def _of_forces(mu: Array) -> Array:
    """Return q from a force that grows exponentially between exact ages, and on after the last."""
    if len(mu) < 2 or (mu <= 0).any():
        raise ImplausibleError("needs a positive force at two ages or more")
    growth = np.diff(np.log(mu))
    growth = np.append(growth, growth[-1])
    mean_rise = np.divide(np.expm1(growth), growth, out=np.ones(len(mu)), where=growth != 0)
    return np.asarray(-np.expm1(-mu * mean_rise))


def raw_probabilities(column: Column, reading: Reading) -> Array:
    """Return q for each row. In an abridged table, l and d give that of the whole group."""
    values = column.values / reading.unit
    if (values < 0).any():
        first = int(np.argmax(values < 0))
        raise ImplausibleError(
            f"has the negative value {column.values[first]:g} at age {column.ages[first]}"
        )
    if reading.quantity == "px":
        return 1 - values
    if reading.quantity == "mx":
        return np.asarray(np.minimum(values / (1 + values / 2), 1))
    if reading.quantity == "hazard" or (reading.quantity == "mu" and column.is_abridged):
        return np.asarray(-np.expm1(-values))
    if reading.quantity == "mu":
        return _of_forces(values)
    if reading.quantity == "lx":
        _check_falling(column)
        return _of_survivors(column.values)
    if reading.quantity == "dx":
        return _of_deaths(column.values)
    if reading.quantity == "ex" and column.is_abridged:
        raise ImplausibleError("cannot give q, since its ages are not single")
    if reading.quantity == "ex":
        return _of_expectancies(values)
    return values


def _drop_padding(table: Probabilities) -> None:
    """Leave out the zeros and ones that fill the ages before and after the table proper."""
    ages = table.ages
    qx = table.qx
    proper = np.flatnonzero((qx > 0) & (qx < 1))
    if not len(proper):
        if qx[0] == 1 and ages[0] < OLD_ENOUGH:
            raise ImplausibleError(f"gives q = 1 at age {ages[0]}, its first")
        return
    # The rows start:stop are kept. They end with the first q of 1, if that belongs to the table.
    start = proper[0]
    stop = proper[-1] + 1
    certain_deaths = start + np.flatnonzero(qx[start:] == 1)
    if len(certain_deaths):
        close = certain_deaths[0]
        if close < stop and ages[close] < _FEW_LIVES:
            raise ImplausibleError(f"gives q = 1 at age {ages[close]}, and lower ones after it")
        # Observed tables may have an age or two without deaths just before they close.
        follows_few_zeros = stop < close <= stop + 2 and ages[stop] >= _FEW_LIVES
        if close <= stop or follows_few_zeros:
            stop = close + 1
    padding = np.append(ages[:start], ages[stop:])
    if len(padding):
        table.notes.append(f"its padding at ages {spans(padding)} is left out")
    table.keep(start, stop)


def _judge_the_close(table: Probabilities, column: Column) -> None:
    """Leave out a last row that only closes a table while many of its lives are still alive."""
    age = table.ages[-1]
    if age >= OLD_ENOUGH or len(table.ages) < 2:
        return
    is_open_group = age == column.ages[-1] and np.isinf(column.widths[-1])
    is_sudden = table.qx[-1] == 1 and table.qx[-2] < _DYING_OUT
    is_early = age <= _EARLY_CLOSE and (table.qx > 0).sum() >= ENOUGH_AGES
    if is_open_group or (is_sudden and is_early):
        table.notes.append(f"its row for age {age} only closes the table, and is left out")
        table.keep(0, -1)
    elif is_sudden:
        table.warnings.append(
            f"it closes at age {age} with q = 1, after {table.qx[-2]:.3g}, so no life gets older"
        )


def _has_rates_of_groups(column: Column, reading: Reading) -> bool:
    """Return whether a column is the m of an abridged life table, even under bare ages."""
    return reading.quantity in ("mx", "hazard") and abridged.starts_as_life_table(column)


def _drop_open_group(table: Probabilities, column: Column, reading: Reading) -> None:
    """Leave out an abridged table's open last group, which has no q of a single year."""
    age = table.ages[-1]
    is_open = np.isinf(column.widths[-1])
    if _has_rates_of_groups(column, reading) and np.isnan(column.widths[-1]):
        is_open = age < OLD_ENOUGH
    if table.qx[-1] == 1 or (is_open and age == column.ages[-1]):
        table.notes.append(f"its row for age {age} only closes the table")
        table.keep(0, -1)


def _at_single_ages(
    table: Probabilities, column: Column, reading: Reading, hints: BaseTableHints
) -> None:
    """Replace an abridged table's q by that of each single age.

    The row for age 60 in steps of five may hold one of three things: the probability of dying in
    the whole group from 60 to 64, a yearly one that is typical of that group, or that of age 60
    alone, which is then a pivot age.
    """
    starts = table.ages
    qx = table.qx
    if len(starts) < 2 or (qx == 1).any():
        raise ImplausibleError("has too few ages to interpolate")
    rows = np.isin(column.ages, starts)
    widths = abridged.group_widths(column)[rows]
    is_labelled_by_group = (column.widths[rows] > 1).any()
    is_whole = reading.quantity in ("lx", "dx")
    if reading.quantity in ("qx", "px"):
        is_whole = abridged.spans_whole_groups(column, starts, widths, qx, hints)
    if is_whole or is_labelled_by_group or _has_rates_of_groups(column, reading):
        of_groups = qx if is_whole else 1 - (1 - qx) ** widths
        table.qx = abridged.within_groups(starts, widths, of_groups)
        what = "whole age groups" if is_whole else "a year in each age group"
    else:
        # The force at an exact age is that of the year of age around it.
        pivots = starts - 0.5 if reading.quantity == "mu" else starts
        table.qx = abridged.between_pivots(pivots, qx, np.arange(starts[0], starts[-1] + 1))
        what = "single years at pivot ages"
    table.ages = starts[0] + np.arange(len(table.qx))
    table.notes.append(f"it is abridged, with values for {what}; single ages are interpolated")


def probabilities(column: Column, reading: Reading, hints: BaseTableHints) -> Probabilities:
    """Return q at each single age, or raise `ImplausibleError` if this reading gives none."""
    table = Probabilities(column.ages, raw_probabilities(column, reading))
    check_range(table.ages, table.qx)
    _drop_padding(table)
    if column.is_abridged:
        _drop_open_group(table, column, reading)
        _at_single_ages(table, column, reading, hints)
    else:
        _judge_the_close(table, column)
    return table
