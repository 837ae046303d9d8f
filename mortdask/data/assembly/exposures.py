"""Join deaths or death rates with their exposures.

With deaths D and central exposure E, the death rate is m = D / E. An initial exposure E0 counts
those who die as exposed for the whole year, and they are taken to die at its middle:

    E = E0 - D / 2 = E0 / (1 + m / 2).

All arrays are by (year, age).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.data.assembly.bases import in_groups, shared_edges
from mortdask.data.assembly.surface import Surface
from mortdask.data.layout.blocks import Block
from mortdask.errors import InputError, spans

_MADE_CENTRAL = "initial exposures are made central, by taking off half the deaths"


class Rates(NamedTuple):
    """Death rates as a surface, and the counts in the same cells where they are known."""

    mx: Surface
    deaths: Array | None = None
    exposure: Array | None = None


def death_rates(deaths: Array, exposure: Array) -> Array:
    """Return D / E, which is NaN where nobody is exposed."""
    mx: Array = np.divide(deaths, exposure, out=np.full_like(deaths, np.nan), where=exposure > 0)
    return mx


def _extent(surface: Surface) -> str:
    return f"years {spans(surface.years)} and ages {spans(surface.ages)}"


def _have_same_groups(first: Surface, second: Surface) -> bool:
    """Return whether the age groups agree. The last may be open in one surface alone."""
    same_ages = np.array_equal(first.ages, second.ages)
    return same_ages and np.array_equal(first.widths[:-1], second.widths[:-1])


def _note_on_groups(edges: Array) -> str:
    last = f"{edges[-2]:.0f}+" if np.isinf(edges[-1]) else f"{edges[-1] - 1:.0f}"
    return (
        f"deaths and exposures are summed into the age groups that both have, {edges[0]:.0f} "
        f"to {last}"
    )


def _aligned(
    mortality: Surface, exposure: Surface, source: str, *, can_be_summed: bool
) -> tuple[Surface, Array]:
    """Return the deaths or rates in the age groups that both have, and the exposures in its cells.

    The surface that is returned has the notes of both, and those of the alignment.
    """
    notes = mortality.notes + exposure.notes
    shared_years = np.intersect1d(mortality.years, exposure.years)
    edges = shared_edges(mortality, exposure)
    must_regroup = not _have_same_groups(mortality, exposure)
    can_regroup = can_be_summed and len(edges) > 2
    if not len(shared_years) or (must_regroup and not can_regroup):
        raise InputError(
            f"{source}: its exposures are for {_extent(exposure)}, but the deaths for "
            f"{_extent(mortality)}"
        )
    if must_regroup:
        mortality = in_groups(mortality, edges)
        exposure = in_groups(exposure, edges)
        notes.append(_note_on_groups(edges))
    unmatched_years = np.setxor1d(mortality.years, exposure.years)
    if len(unmatched_years):
        notes.append(f"years {spans(unmatched_years)} have deaths or exposures but not both")
    shared_exposure = exposure.values[np.isin(exposure.years, shared_years)]
    aligned_exposure = np.full_like(mortality.values, np.nan)
    aligned_exposure[np.isin(mortality.years, shared_years)] = shared_exposure
    return replace(mortality, notes=notes), aligned_exposure


def rates_of_counts(
    death_surface: Surface, exposure_surface: Surface, death_block: Block, exposure_block: Block
) -> Rates:
    """Return the rates of deaths and exposures. The blocks give their sources and hints."""
    surface, exposure = _aligned(
        death_surface, exposure_surface, exposure_block.source, can_be_summed=True
    )
    deaths = surface.values
    notes = list(surface.notes)
    if exposure_block.hints.exposure_basis == "initial":
        if (deaths > 2 * exposure).any() and death_block.hints.check_rates:
            raise InputError(
                f"{death_block.source}: deaths are far above initial exposures; are they in other "
                "units, or swapped?"
            )
        exposure = exposure - deaths / 2
        notes.append(_MADE_CENTRAL)
    unexposed_count = int(((deaths > 0) & (exposure == 0)).sum())
    if unexposed_count:
        notes.append(f"{unexposed_count} cells have deaths and no exposure, and so no rate")
    mx = replace(surface, values=death_rates(deaths, exposure), notes=notes)
    return Rates(mx, deaths, exposure)


def rates_with_counts(
    mx_surface: Surface, exposure_surface: Surface, exposure_block: Block
) -> Rates:
    """Return the rates with their exposures, and with the deaths that follow from both."""
    mx, exposure = _aligned(
        mx_surface, exposure_surface, exposure_block.source, can_be_summed=False
    )
    notes = list(mx.notes)
    if exposure_block.hints.exposure_basis == "initial":
        exposure = exposure / (1 + mx.values / 2)
        notes.append(_MADE_CENTRAL)
    notes.append("deaths are mx times exposure")
    return Rates(replace(mx, notes=notes), mx.values * exposure, exposure)
