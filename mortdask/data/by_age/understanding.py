"""Decide what a base table's column holds: what is said of it, if that gives a plausible q."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.data.by_age import meanings
from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import BaseTableHints
from mortdask.data.by_age.plausibility import (
    ENOUGH_AGES,
    ImplausibleError,
    check_shape,
    doubts,
    is_constant,
)
from mortdask.data.by_age.probabilities import Probabilities, Reading, probabilities
from mortdask.errors import InputError

_LOG = logging.getLogger(__name__)
_UNITS = (1.0, 100.0, 1000.0, 10_000.0, 100_000.0, 1_000_000.0)
# No life expectancy, and no p in per cent, is as large as this.
_SMALLEST_CLEAR_RADIX = 150
# Survivors may rise at this share of the ages, so that a misprint is refused as one.
_MISPRINTED_SHARE = 0.05


@dataclass(frozen=True)
class Understood:
    """The reading of a column that was accepted, and the q that it gives."""

    reading: Reading
    table: Probabilities


def described(reading: Reading) -> str:
    """Return a reading in words."""
    if reading.unit == 1 or reading.quantity in ("lx", "dx"):
        return meanings.NAMES[reading.quantity]
    return f"{meanings.NAMES[reading.quantity]} per {reading.unit:,.10g}"


def _looks_like_survivors(column: Column) -> bool:
    """Return whether values fall from a radix, which no life expectancy or p could be taken for."""
    values = np.trim_zeros(column.values, "f")
    if len(values) < ENOUGH_AGES or (np.diff(values) > 0).mean() > _MISPRINTED_SHARE:
        return False
    return bool(values[0] >= _SMALLEST_CLEAR_RADIX or values[0] in (1, 100))


def _possible_quantities(column: Column, hints: BaseTableHints) -> list[str]:
    """Return what a column is said to hold, and then what else the file leaves room for."""
    given = column.given_quantity or hints.quantity
    if given:
        return [given]
    headed = meanings.stated_quantity(column)
    if headed == "other":
        return ["qx"]
    if headed == "px" and column.values[0] == 1 and _looks_like_survivors(column):
        # A "survival probability" that starts at 1 may be that from the first age on.
        return ["lx", "px"]
    if headed and meanings.is_sure(column.heading) and not column.is_name:
        return [headed]
    quantities = [headed or meanings.quantity_of_title(column.title) or "qx", "qx"]
    if not _looks_like_survivors(column):
        return quantities
    # Only a radix of 1 or 100 could be something else.
    if column.values.max() > 100:
        return ["lx", *quantities]
    return [*quantities, "lx"]


def _readings(column: Column, hints: BaseTableHints) -> list[Reading]:
    """Return the reading that is stated, and then those that the file leaves room for."""
    given_unit = meanings.given_unit(column, hints.scale)
    # Under a heading with %, a spreadsheet shows 1.5% and holds 0.015, so 1 is tried too.
    units = [given_unit] if given_unit else [meanings.stated_unit(column), 1.0]
    readings = []
    for quantity in _possible_quantities(column, hints):
        readings += [Reading(quantity, unit) for unit in units]
    return list(dict.fromkeys(readings))


def _checked(column: Column, reading: Reading, hints: BaseTableHints) -> Probabilities:
    """Return the q of a reading with any doubts, or raise `ImplausibleError`."""
    table = probabilities(column, reading, hints)
    if hints.check_rates:
        check_shape(table.ages, table.qx)
    table.warnings += doubts(table.ages, table.qx)
    return table


def _likely_reading(column: Column, stated: Reading, hints: BaseTableHints) -> Reading | None:
    """Return another reading under which the values are an ordinary table, if there is one."""
    candidates = [Reading("px")]
    candidates += [Reading(stated.quantity, unit) for unit in _UNITS]
    candidates += [Reading("px", unit) for unit in _UNITS]
    # The first age plus its life expectancy would be a mean age at death.
    if column.ages[0] + column.values[0] > 60 and column.values[0] < 100:
        candidates.append(Reading("ex"))
    candidates += [Reading("lx"), Reading("qx"), Reading("dx")]
    for reading in candidates:
        try:
            table = probabilities(column, reading, hints)
            check_shape(table.ages, table.qx)
        except (ImplausibleError, InputError) as error:
            _LOG.debug("%s is not %s: %s", column.name, reading, error)
            continue
        if not is_constant(table.qx) and not doubts(table.ages, table.qx):
            return reading
    return None


def _refusal(column: Column, stated: Reading, problem: str, hints: BaseTableHints) -> InputError:
    """Return the error for a column with no plausible reading, with the likeliest remedy."""
    likely = _likely_reading(column, stated, hints)
    if stated.quantity == "lx" and _looks_like_survivors(column):
        remedy = "Correct the table"
    elif meanings.speaks_of_improvement(f"{column.heading} {column.title}") and not likely:
        remedy = "It seems to hold an improvement scale or other factors, not mortality"
    elif likely:
        flags = []
        if likely.quantity != stated.quantity:
            flags.append(hints.to_paste("quantity", likely.quantity))
        if likely.unit != stated.unit:
            flags.append(hints.to_paste("scale", int(likely.unit)))
        remedy = f"If it holds {described(likely)}, say {' '.join(flags)}"
    else:
        remedy = (
            "It may hold an improvement scale, factors or another decrement. Say what it is with "
            f"the hints quantity and scale, or insist with {hints.to_paste('check_rates', 'false')}"
        )
    return InputError(f"{column.name}: read as {described(stated)}, it {problem}. {remedy}")


def _other_event(column: Column) -> str | None:
    """Return a column's own words that say that it is not mortality."""
    if column.given_quantity:
        return None
    if meanings.speaks_of_improvement(column.heading) and is_constant(column.values):
        return "improvement"
    in_title = meanings.other_event_in(column.title) or ""
    # A title may cover several decrements, of which death is one.
    about = f"{column.heading} {column.title}".lower()
    if ("mortality" in about or "death" in about) and "accident" not in in_title:
        in_title = ""
    return meanings.other_event_in(column.heading) or in_title


def check_some_mortality(columns: Sequence[Column], hints: BaseTableHints) -> None:
    """Refuse columns that all say that they are not mortality, unless the user says otherwise."""
    if hints.quantity or not hints.check_rates or not all(map(_other_event, columns)):
        return
    raise InputError(
        f"{columns[0].name}: by its words '{_other_event(columns[0])}', it does not hold yearly "
        f"death probabilities from all causes. If it does, say {hints.to_paste('quantity', 'qx')}"
    )


def _caveats(column: Column, reading: Reading, stated: Reading, hints: BaseTableHints) -> list[str]:
    """Return the warnings that are due where the accepted reading rests on an assumption."""
    caveats = []
    if reading.unit != stated.unit and reading.quantity != "lx":
        caveats.append(
            f"it says per {stated.unit:,.10g}, but its values are plausible only as they stand, "
            "and are not divided"
        )
    is_hinted = hints.quantity or column.given_quantity
    if reading.quantity == "mx" and not (is_hinted or meanings.quantity_of_title(column.heading)):
        caveats.append(
            "its rates are taken as central rates m; if they are probabilities, say "
            f"{hints.to_paste('quantity', 'qx')}"
        )
    mentioned = meanings.quantity_mentioned(column.title)
    is_assumed = reading.quantity == "qx" and not (is_hinted or meanings.stated_quantity(column))
    # The other quantities are too unlike q to pass for it.
    if is_assumed and mentioned in ("mx", "mu", "hazard"):
        caveats.append(
            f"it is read as q, though its title speaks of {meanings.NAMES[mentioned]}; say "
            f"{hints.to_paste('quantity', mentioned)} or {hints.to_paste('quantity', 'qx')}"
        )
    if reading.quantity == "ex":
        caveats.append("q comes from life expectancies, whose rounding makes it rough")
    if reading.quantity == "mu" and not is_hinted:
        caveats.append(
            "mu is taken as the force at each exact age; if it holds for the whole year of age, "
            f"say {hints.to_paste('quantity', 'hazard')}"
        )
    return caveats


def understand(column: Column, hints: BaseTableHints) -> Understood:
    """Return the first plausible reading of a column, or refuse it with the hint that may help."""
    check_some_mortality([column], hints)
    column.check_ages()
    readings = _readings(column, hints)
    problems = []
    for reading in readings:
        try:
            table = _checked(column, reading, hints)
        except ImplausibleError as error:
            problems.append(str(error))
            continue
        table.warnings += _caveats(column, reading, readings[0], hints)
        return Understood(reading, table)
    raise _refusal(column, readings[0], problems[0], hints)
