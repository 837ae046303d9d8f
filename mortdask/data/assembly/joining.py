"""Join the blocks of one population and sex into a series.

The rates come from deaths with exposures, or else from mx, qx or lx, unless a hint chooses among
those. A cell is absent if the file has no row for it, and missing if its row has no number. All
arrays are by (year, age).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.assembly.bases import by_exact_age
from mortdask.data.assembly.exposures import (
    Rates,
    death_rates,
    rates_of_counts,
    rates_with_counts,
)
from mortdask.data.assembly.probabilities import (
    mx_of_probabilities,
    qx_of_survivors,
    with_files_ax,
)
from mortdask.data.assembly.rate_checks import check_rates
from mortdask.data.assembly.surface import Surface, surface_of
from mortdask.data.hints import suggestion
from mortdask.data.layout.blocks import Block
from mortdask.data.series import Series
from mortdask.errors import InputError

# Why each quantity gives no rates by itself.
_INSUFFICIENT = {
    "deaths": "it has deaths without exposures. Add the exposures or populations to the source "
    "(for HMD, give the folder that holds Deaths and Exposures), or use death rates",
    "exposure": "it has exposures or population counts without deaths or death rates",
    "ex": "it holds life expectancies only, which do not give mortality by age. "
    "Deaths and exposures, mx or qx are needed",
    "other": "none of its rows is labelled as deaths, exposure, mx or qx. Say which is, with a "
    'hint such as labels = { "its own words" = "qx" }',
}
ByQuantity = dict[str, list[Block]]


def _has_any_value(blocks: Sequence[Block]) -> bool:
    return not all(np.isnan(block.cells["value"]).all() for block in blocks)


def _by_quantity(blocks: Sequence[Block]) -> ByQuantity:
    """Return the blocks of each quantity that has any value."""
    by_quantity: ByQuantity = {}
    for block in blocks:
        by_quantity.setdefault(block.quantity, []).append(block)
    return {quantity: group for quantity, group in by_quantity.items() if _has_any_value(group)}


def _most_direct_quantity(by_quantity: ByQuantity) -> str | None:
    """Return the rate that the user asks for, or else the most direct measure of mortality."""
    for quantity, blocks in by_quantity.items():
        if blocks[0].hints.chosen_rate == quantity:
            return quantity
    if "deaths" in by_quantity and "exposure" in by_quantity:
        return "deaths"
    return next((rate for rate in ("mx", "qx", "lx") if rate in by_quantity), None)


def _no_rates_error(by_quantity: ByQuantity, first_block: Block) -> InputError:
    block = first_block
    problem = "every value is missing"
    for quantity, reason in _INSUFFICIENT.items():
        if quantity in by_quantity:
            block = by_quantity[quantity][0]
            problem = reason
            break
    return InputError(f"{block.source}, row {block.cells['row'][0]}: {problem}")


def _with_absent_rows_read(surface: Surface, block: Block) -> Surface:
    """Return deaths or rates with their absent rows read as the hint `absent` says, and noted."""
    absent = surface.absent
    if absent is None or not absent.any():
        return surface
    if block.quantity != "deaths":
        # Life tables end at different ages, which is no absence.
        has_row_from_oldest = ~absent[:, ::-1]
        has_older_row = np.logical_or.accumulate(has_row_from_oldest, axis=1)[:, ::-1]
        absent = absent & has_older_row
    meaning = block.hints.absent
    if meaning == "zero":
        surface = replace(surface, values=np.where(absent, 0.0, surface.values))
    if not absent.any():
        return surface
    note = f"{absent.sum()} cells have no row, and are read as {meaning or 'missing'}"
    if not meaning:
        note += f". If they had no deaths, set {suggestion('absent', 'zero')}"
    return replace(surface, notes=[note, *surface.notes])


def _with_absent_rows_interpolated(exposure: Surface) -> Surface:
    """Return exposures for the rows that were left out because they had no deaths."""
    if exposure.absent is None or not exposure.absent.any():
        return exposure
    ages = exposure.ages
    values = exposure.values.copy()
    for row, is_absent in zip(values, exposure.absent, strict=True):
        is_known = np.isfinite(row)
        if is_known.any():
            row[is_absent] = np.interp(ages[is_absent], ages[is_known], row[is_known])
    note = "absent rows take their exposures from the ages beside them"
    return replace(exposure, values=values, notes=[*exposure.notes, note])


def _mortality_surface(blocks: Sequence[Block]) -> Surface:
    """Return the surface of deaths, mx, qx or lx, by exact age."""
    block = blocks[0]
    surface = _with_absent_rows_read(surface_of(blocks), block)
    if block.hints.age_basis == "reached":
        return by_exact_age(surface, block.quantity, block.source)
    return surface


def _exposure_surface(blocks: Sequence[Block]) -> Surface:
    """Return the surface of exposures, by exact age."""
    block = blocks[0]
    surface = surface_of(blocks)
    if block.hints.age_basis == "reached":
        return by_exact_age(surface, block.quantity, block.source)
    if block.hints.absent == "zero":
        return _with_absent_rows_interpolated(surface)
    return surface


def _rates(mortality_blocks: Sequence[Block], exposure_blocks: Sequence[Block]) -> Rates:
    """Return the death rates that the blocks give, whichever quantity they hold."""
    block = mortality_blocks[0]
    surface = _mortality_surface(mortality_blocks)
    if block.quantity == "lx":
        surface = qx_of_survivors(surface, block.source)
    if block.quantity in ("qx", "lx"):
        return Rates(mx_of_probabilities(surface, block.sex))
    if not exposure_blocks:
        return Rates(surface)
    exposure = _exposure_surface(exposure_blocks)
    if block.quantity == "deaths":
        return rates_of_counts(surface, exposure, block, exposure_blocks[0])
    return rates_with_counts(surface, exposure, exposure_blocks[0])


def _notes_of(mortality_blocks: Sequence[Block], exposure_blocks: Sequence[Block]) -> list[str]:
    """Return the blocks' notes, and one more if only the exposures say how ages are counted."""
    notes: list[str] = []
    for block in (*mortality_blocks, *exposure_blocks):
        notes += block.notes
    block = mortality_blocks[0]
    exposure_basis = exposure_blocks[0].hints.age_basis if exposure_blocks else None
    if exposure_basis == "reached" and not block.hints.age_basis:
        hint = suggestion("age_basis", "reached")
        notes.append(f"{block.quantity} are taken to be by exact age; if not, give them {hint}")
    return notes


def series_of(blocks: Sequence[Block]) -> Series:
    """Return the checked series of blocks that share a population and a sex."""
    by_quantity = _by_quantity(blocks)
    quantity = _most_direct_quantity(by_quantity)
    if quantity is None:
        raise _no_rates_error(by_quantity, blocks[0])
    mortality_blocks = by_quantity[quantity]
    exposure_blocks = by_quantity.get("exposure", []) if quantity in ("deaths", "mx") else []
    block = mortality_blocks[0]

    mx, deaths, exposure = _rates(mortality_blocks, exposure_blocks)
    if not (mx.values > 0).any():
        raise InputError(f"{block.source}: {block.population}, {block.sex} has no rate above zero")
    read_from = "deaths and exposure" if quantity == "deaths" else quantity
    notes = _notes_of(mortality_blocks, exposure_blocks) + mx.notes
    series = Series(
        population=block.population,
        sex=block.sex,
        years=mx.years,
        ages=mx.ages,
        widths=mx.widths,
        mx=mx.values,
        deaths=deaths,
        exposure=exposure,
        notes=(f"read from {read_from}", *dict.fromkeys(notes)),
    )

    exposure_allows_check = not exposure_blocks or exposure_blocks[0].hints.check_rates
    if block.hints.check_rates and exposure_allows_check:
        check_rates(series, block.source)
    if "ax" in by_quantity:
        ax_blocks = by_quantity["ax"]
        return with_files_ax(series, surface_of(ax_blocks), ax_blocks[0].source)
    return series


def _counts(series: Series) -> tuple[Array, Array] | None:
    """Return the deaths and the exposure, or None if the series has only rates."""
    if series.deaths is None or series.exposure is None:
        return None
    return series.deaths, series.exposure


def total_of(female: Series, male: Series) -> Series:
    """Return the series of both sexes together, in the years that both have."""
    female_counts = _counts(female)
    male_counts = _counts(male)
    if not (female_counts and male_counts and np.array_equal(female.ages, male.ages)):
        raise InputError(
            f"{female.population} has no sex 'total', and making one needs women's and men's "
            "deaths and exposures at the same ages"
        )
    female_deaths, female_exposure = female_counts
    male_deaths, male_exposure = male_counts
    years, female_rows, male_rows = np.intersect1d(female.years, male.years, return_indices=True)
    deaths = female_deaths[female_rows] + male_deaths[male_rows]
    exposure = female_exposure[female_rows] + male_exposure[male_rows]
    return Series(
        population=female.population,
        sex="total",
        years=years,
        ages=female.ages,
        widths=female.widths,
        mx=death_rates(deaths, exposure),
        deaths=deaths,
        exposure=exposure,
        notes=(*female.notes, "the total is the sum of women's and men's counts"),
    )
