"""Join the tables of one population and sex into a series."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.blocks import Block
from mortdask.data.series import Series
from mortdask.data.tables import Table, table_of
from mortdask.errors import InputError, spans
from mortdask.lifetable.completion import mx_of_group_qx

_MISSING = {
    "deaths": "it has deaths without exposures. Add the exposures or populations to the source "
    "(for HMD, give the folder that holds Deaths and Exposures), or use death rates",
    "exposure": "it has exposures without deaths or death rates",
    "stock": "it has population counts without deaths",
    "ex": "it holds life expectancies only, which do not give mortality by age. "
    "Deaths and exposures, mx or qx are needed",
    "other": "none of its rows is labelled as deaths, exposure, mx or qx",
}


def series_of(blocks: Sequence[Block]) -> Series:
    held = defaultdict[str, list[Block]](list)
    for block in blocks:
        held[block.quantity].append(block)
    for quantity in [q for q in held if all(np.isnan(b.cells["value"]).all() for b in held[q])]:
        del held[quantity]
    first, notes = blocks[0], [note for block in blocks for note in block.notes]
    at_risk = next((name for name in ("exposure", "stock") if name in held), None)
    order = ("deaths", "mx", "qx", "lx") if at_risk else ("mx", "qx", "lx")
    quantity = next((name for name in order if name in held), "")
    if not quantity:
        lacking = next((name for name in _MISSING if name in held), None)
        block = held[lacking][0] if lacking else first
        problem = _MISSING[lacking] if lacking else "every value is missing"
        raise InputError(f"{block.source}, row {block.cells['row'][0]}: {problem}")
    table = table_of(held[quantity])
    notes += table.notes
    deaths = exposure = None
    if quantity in ("qx", "lx"):
        table = _rates_of_probabilities(table, quantity, held[quantity][0], notes)
    elif at_risk:
        exposure = _aligned(table, table_of(held[at_risk]), held[at_risk][0], notes)
        deaths = table.values if quantity == "deaths" else table.values * exposure
        if quantity == "deaths":
            rates = np.divide(
                deaths, exposure, out=np.full_like(deaths, np.nan), where=exposure > 0
            )
            if orphans := int(((deaths > 0) & (exposure == 0)).sum()):
                notes.append(f"{orphans} cells have deaths and no exposure, and so no rate")
            table = replace(table, values=rates)
        else:
            notes.append("deaths are mx times exposure")
    if not (table.values > 0).any():
        raise InputError(f"{first.source}: {first.population}, {first.sex} has no rate above zero")
    source = f"read from {'deaths and exposure' if quantity == 'deaths' else quantity}"
    return Series(
        first.population,
        first.sex,
        table.years,
        table.ages,
        table.widths,
        table.values,
        deaths,
        exposure,
        (source, *dict.fromkeys(notes)),
    )


def _aligned(table: Table, exposure: Table, block: Block, notes: list[str]) -> Array:
    """The exposures on the years and ages of `table`."""
    notes += exposure.notes
    shared = np.intersect1d(table.years, exposure.years)
    if not np.array_equal(table.ages, exposure.ages) or not len(shared):
        theirs, ours = (
            f"years {spans(t.years)} and ages {spans(t.ages)}" for t in (exposure, table)
        )
        raise InputError(
            f"{block.source}: its exposures are for {theirs}, but the deaths for {ours}"
        )
    if len(unmatched := np.setxor1d(table.years, exposure.years)):
        notes.append(f"years {spans(unmatched)} have deaths or exposures but not both")
    aligned = np.full_like(table.values, np.nan)
    aligned[np.isin(table.years, shared)] = exposure.values[np.isin(exposure.years, shared)]
    return aligned


def _rates_of_probabilities(table: Table, quantity: str, block: Block, notes: list[str]) -> Table:
    """An open group's q is 1 whatever its rate, so Kannisto's curve will stand in for it."""
    qx = table.values
    if quantity == "lx":
        with np.errstate(invalid="ignore", divide="ignore"):
            qx = 1 - np.column_stack([qx[:, 1:], np.full(len(qx), np.nan)]) / qx
        if (qx < 0).any():
            year, age = np.argwhere(qx < 0)[0]
            raise InputError(
                f"{block.source}: lx rises after age {table.ages[age]} in {table.years[year]}"
            )
    if (closing := qx == 1).any():
        notes.append(f"{closing.sum()} values of qx = 1 close a table and give no rate")
    qx = np.where(closing, np.nan, qx)
    widths = table.widths
    if np.isinf(widths[-1]) and (widths[:-1] == 1).all() and np.isfinite(qx[:, -1]).any():
        widths = np.ones_like(widths)
    closed = np.isfinite(widths)
    mx = mx_of_group_qx(qx[:, closed], table.ages[closed], widths[closed], block.sex)
    return Table(table.years, table.ages[closed], widths[closed], mx, [])
