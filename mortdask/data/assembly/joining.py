"""Join the surfaces of one population and sex into a series."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.assembly.bases import by_exact_age, in_groups, shared_edges
from mortdask.data.assembly.rate_checks import check_rates
from mortdask.data.assembly.surface import Surface, surface_of
from mortdask.data.hints import suggestion
from mortdask.data.layout.blocks import Block
from mortdask.data.series import Series
from mortdask.errors import InputError, spans
from mortdask.lifetable.completion import mx_of_group_qx

_MISSING = {
    "deaths": "it has deaths without exposures. Add the exposures or populations to the source "
    "(for HMD, give the folder that holds Deaths and Exposures), or use death rates",
    "exposure": "it has exposures or population counts without deaths or death rates",
    "ex": "it holds life expectancies only, which do not give mortality by age. "
    "Deaths and exposures, mx or qx are needed",
    "other": "none of its rows is labelled as deaths, exposure, mx or qx. Say which is, with a "
    'hint such as labels = { "its own words" = "qx" }',
}


def _surface(blocks: Sequence[Block], notes: list[str], *, reached: bool) -> Surface:
    """By exact age, and with absent rows as the user says."""
    first, surface = blocks[0], surface_of(blocks)
    absent, meaning = surface.absent, first.hints.absent
    if absent is not None and absent.any() and first.quantity != "exposure":
        # Life tables end at different ages, which is no absence.
        inside = absent & np.logical_or.accumulate(~absent[:, ::-1], axis=1)[:, ::-1]
        absent = absent if first.quantity == "deaths" else inside
        if meaning == "zero":
            surface = replace(surface, values=np.where(absent, 0.0, surface.values))
        if absent.any():
            hint = f". If they had no deaths, set {suggestion('absent', 'zero')}" * (not meaning)
            notes.append(
                f"{absent.sum()} cells have no row, and are read as {meaning or 'missing'}{hint}"
            )
    if reached:
        surface = by_exact_age(surface, first.quantity, first.source)
    notes += surface.notes
    return surface


def _with_exposure(
    surface: Surface, exposure: Surface, quantity: str, block: Block, notes: list[str]
) -> tuple[Surface, Array]:
    """The surface, in the age groups that both have, and the exposures in its cells."""
    shared, edges = np.intersect1d(surface.years, exposure.years), shared_edges(surface, exposure)
    same_ages = np.array_equal(surface.ages, exposure.ages)
    regroup = not (same_ages and np.array_equal(surface.widths[:-1], exposure.widths[:-1]))
    if not len(shared) or (regroup and (quantity != "deaths" or len(edges) < 3)):
        theirs, ours = (
            f"years {spans(t.years)} and ages {spans(t.ages)}" for t in (exposure, surface)
        )
        raise InputError(
            f"{block.source}: its exposures are for {theirs}, but the deaths for {ours}"
        )
    if regroup:
        surface, exposure = in_groups(surface, edges), in_groups(exposure, edges)
        last = f"{edges[-2]:.0f}+" if np.isinf(edges[-1]) else f"{edges[-1] - 1:.0f}"
        notes.append(
            f"deaths and exposures are summed into the age groups that both have, {edges[0]:.0f} "
            f"to {last}"
        )
    if len(unmatched := np.setxor1d(surface.years, exposure.years)):
        notes.append(f"years {spans(unmatched)} have deaths or exposures but not both")
    aligned = np.full_like(surface.values, np.nan)
    aligned[np.isin(surface.years, shared)] = exposure.values[np.isin(exposure.years, shared)]
    return surface, aligned


def _exposure(blocks: Sequence[Block], notes: list[str], *, reached: bool) -> Surface:
    surface = _surface(blocks, notes, reached=reached)
    if blocks[0].hints.absent != "zero" or surface.absent is None or not surface.absent.any():
        return surface
    values = surface.values.copy()
    for row, absent in zip(values, surface.absent, strict=True):
        if (known := np.isfinite(row)).any():
            row[absent] = np.interp(surface.ages[absent], surface.ages[known], row[known])
    notes.append("absent rows take their exposures from the ages beside them")
    return replace(surface, values=values)


def _rates_of_probabilities(
    table: Surface, quantity: str, block: Block, notes: list[str]
) -> Surface:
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
    return Surface(table.years, table.ages[closed], widths[closed], mx, [])


def _with_own_ax(series: Series, blocks: Sequence[Block]) -> Series:
    """Rates that give, by our conventions, the q that the file's own mx and ax give."""
    surface, closed = surface_of(blocks), np.isfinite(series.widths)
    if surface.values.shape != series.mx.shape or (surface.values > series.widths).any():
        raise InputError(
            f"{blocks[0].source}: ax must have the rates' years and ages, and lie within each age "
            "group"
        )
    ax, widths, mx = surface.values[:, closed], series.widths[closed], series.mx.copy()
    qx = np.minimum(widths * mx[:, closed] / (1 + (widths - ax) * mx[:, closed]), 1 - 1e-12)
    ours = mx_of_group_qx(qx, series.ages[closed], widths, series.sex)
    mx[:, closed] = np.where(np.isnan(ax), mx[:, closed], ours)
    return replace(
        series, mx=mx, ax=surface.values, notes=(*series.notes, "q follows from its own ax")
    )


def series_of(blocks: Sequence[Block]) -> Series:
    held = defaultdict[str, list[Block]](list)
    for block in blocks:
        held[block.quantity].append(block)
    for quantity in [q for q in held if all(np.isnan(b.cells["value"]).all() for b in held[q])]:
        del held[quantity]
    order = ("deaths", "mx", "qx", "lx") if "exposure" in held else ("mx", "qx", "lx")
    asked = [name for name in held if held[name][0].hints.chosen_rate == name]
    quantity = next((name for name in (*asked, *order) if name in held), "")
    if not quantity:
        lacking = next((name for name in _MISSING if name in held), None)
        block = held[lacking][0] if lacking else blocks[0]
        problem = _MISSING[lacking] if lacking else "every value is missing"
        raise InputError(f"{block.source}, row {block.cells['row'][0]}: {problem}")
    first, at_risk = held[quantity][0], held["exposure"] if quantity in ("deaths", "mx") else []
    notes = [note for block in (*held[quantity], *at_risk) for note in block.notes]
    reached = first.hints.age_basis == "reached"
    of_exposure = at_risk[0].hints.age_basis if at_risk else None
    if of_exposure == "reached" and not first.hints.age_basis:
        hint = suggestion("age_basis", "reached")
        notes.append(f"{quantity} are taken to be by exact age; if not, give them {hint}")
    table, deaths, exposure = _surface(held[quantity], notes, reached=reached), None, None
    if quantity in ("qx", "lx"):
        table = _rates_of_probabilities(table, quantity, first, notes)
    elif at_risk:
        people = _exposure(at_risk, notes, reached=of_exposure == "reached")
        table, exposure = _with_exposure(table, people, quantity, at_risk[0], notes)
        if at_risk[0].hints.exposure_basis == "initial" and quantity == "mx":
            exposure = exposure / (1 + table.values / 2)
            notes.append("initial exposures are made central, by taking off half the deaths")
        deaths = table.values if quantity == "deaths" else table.values * exposure
        if at_risk[0].hints.exposure_basis == "initial" and quantity == "deaths":
            if (deaths > 2 * exposure).any() and first.hints.check_rates:
                raise InputError(
                    f"{first.source}: deaths are far above initial exposures; are they in other "
                    "units, or swapped?"
                )
            exposure = exposure - deaths / 2
            notes.append("initial exposures are made central, by taking off half the deaths")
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
    cells = table.years, table.ages, table.widths, table.values, deaths, exposure
    series = Series(first.population, first.sex, *cells, (source, *dict.fromkeys(notes)))
    if all(block.hints.check_rates for block in (first, *at_risk[:1])):
        check_rates(series, first.source)
    return _with_own_ax(series, held["ax"]) if "ax" in held else series


def total_of(female: Series, male: Series) -> Series:
    """Both sexes together, in the years that both have."""
    counts = [female.deaths, female.exposure, male.deaths, male.exposure]
    if any(table is None for table in counts) or not np.array_equal(female.ages, male.ages):
        raise InputError(
            f"{female.population} has no sex 'total', and making one needs women's and men's "
            "deaths "
            "and exposures at the same ages"
        )
    years, ours, theirs = np.intersect1d(female.years, male.years, return_indices=True)
    tables = [np.asarray(table) for table in counts]
    deaths, exposure = (tables[n][ours] + tables[n + 2][theirs] for n in (0, 1))
    mx = np.divide(deaths, exposure, out=np.full_like(deaths, np.nan), where=exposure > 0)
    notes = (*female.notes, "the total is the sum of women's and men's counts")
    return Series(
        female.population, "total", years, female.ages, female.widths, mx, deaths, exposure, notes
    )
