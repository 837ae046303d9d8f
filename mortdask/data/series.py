"""The observed mortality of one population and sex."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.errors import InputError, Note, spans
from mortdask.lifetable.closure import extension, replaced_cells, shared_slope, stops_early
from mortdask.lifetable.completion import age_grid, complete
from mortdask.lifetable.pooling import pooled_rates, positive_rates
from mortdask.lifetable.table import abridged_table, with_own_ax


@dataclass(frozen=True, eq=False)
class Series:
    """Rates, and counts where known, by (year, age). An open age group has infinite width.

    `other_sex` has the rates of the same population's other sex, where the source holds them. The
    two share one slope wherever they are extended to old ages. `ax` is the file's own, which only
    its life tables use.
    """

    population: str
    sex: str
    years: Array
    ages: Array
    widths: Array
    mx: Array
    deaths: Array | None = None
    exposure: Array | None = None
    notes: tuple[str, ...] = ()
    other_sex: Array | None = None
    ax: Array | None = None

    @property
    def name(self) -> str:
        return f"{self.population}/{self.sex}"

    @property
    def first_age(self) -> int:
        return int(self.ages[0])

    @property
    def abridged(self) -> bool:
        return bool((self.widths[np.isfinite(self.widths)] > 1).any())

    @property
    def middles(self) -> Array:
        """The middle single age of each group; the first age of an open one."""
        return np.where(np.isfinite(self.widths), self.ages + (self.widths - 1) / 2, self.ages)

    @cached_property
    def checksum(self) -> str:
        digest = hashlib.sha256()
        for array in (self.years, self.ages, self.widths, self.mx, self.deaths, self.exposure):
            if array is not None:
                digest.update(np.nan_to_num(array.astype("<f8"), nan=-1.0).tobytes())
        return digest.hexdigest()

    def take(self, rows: Array | slice, columns: Array | slice = slice(None)) -> "Series":
        mx, deaths, exposure, other_sex, ax = (
            None if table is None else table[rows][:, columns]
            for table in (self.mx, self.deaths, self.exposure, self.other_sex, self.ax)
        )
        assert mx is not None
        years, ages, widths = self.years[rows], self.ages[columns], self.widths[columns]
        return Series(
            self.population, self.sex, years, ages, widths, mx, deaths, exposure, (), other_sex, ax
        )

    def select(
        self,
        years: tuple[int, int] | None = None,
        ages: tuple[int, int] | None = None,
        exclude_years: Collection[int] = (),
    ) -> "Series":
        """The years and ages within the bounds, without the years that hold no rate at all."""
        first, last = years or (self.years[0], self.years[-1])
        youngest, oldest = ages or (self.ages[0], self.ages[-1])
        columns = (self.ages >= youngest) & (self.ages <= oldest)
        rows = (self.years >= first) & (self.years <= last) & ~np.isin(self.years, [*exclude_years])
        rows &= np.isfinite(self.mx[:, columns]).any(axis=1)
        if not rows.any() or columns.sum() < 2:
            raise InputError(
                f"{self.name} has no data for years {first}-{last} at ages {youngest}-{oldest}; "
                f"it holds years {spans(self.years)} and ages {self.ages[0]}-{self.ages[-1]}"
            )
        return self.take(rows, columns)

    @cached_property
    def old_age_slope(self) -> Array | None:
        """By year, the slope of logit m that both sexes are extended with."""
        if self.other_sex is None or not stops_early(self.mx, self.ages, self.widths).any():
            return None
        return shared_slope(self.mx, self.other_sex, self.ages, self.widths)

    @cached_property
    def closed(self) -> "Series":
        """Old ages smoothed as HMD does, and missing cells pooled from their neighbours."""
        mx, notes = self.mx, []
        replaced = replaced_cells(mx, self.ages, self.widths, self.deaths)
        if replaced.any():
            # An open group's members are on average a few years older than its first age.
            at = self.middles + np.where(np.isinf(self.widths) & (self.ages < TOP_AGE), 4.0, 0.5)
            curve = extension(mx, self.ages, self.widths, self.exposure, at, self.old_age_slope)
            mx = np.where(replaced, curve, mx)
        early = replaced & ~np.isfinite(self.mx) & (self.ages < 90)
        if early.any():
            notes.append(
                f"{early.sum()} missing rates from age {self.ages[early.any(axis=0)][0]} on "
                "follow Kannisto's curve"
            )
        missing = ~np.isfinite(mx)
        if missing.any():
            mx = np.where(missing, pooled_rates(mx, self.exposure, self.years, self.ages), mx)
            notes.append(
                f"{missing.sum()} missing rates (years {spans(self.years[missing.any(axis=1)])}) "
                "are pooled from neighbouring years and ages"
            )
        return replace(self, mx=mx, notes=tuple(notes))

    @cached_property
    def positive(self) -> "Series":
        """`closed`, with no zero rate."""
        closed = self.closed
        zero = closed.mx == 0
        if not zero.any():
            return closed
        note = Note(
            f"{zero.sum()} zero rates at ages {spans(self.ages[zero.any(axis=0)])} have no "
            "logarithm, so those ages borrow from neighbouring years and ages"
        )
        mx = positive_rates(closed.mx, self.exposure, self.years, self.ages)
        return replace(closed, mx=mx, notes=(*closed.notes, note))

    def single_ages(self, top: int = TOP_AGE) -> "Series":
        """Rates at single ages up to an open last one. Call it on `closed` or `positive`."""
        grid = age_grid(self.ages, self.widths, top)
        beyond = None
        if (slope := self.old_age_slope) is not None:
            beyond = extension(self.mx, self.ages, self.widths, None, grid + 0.5, slope)
        mx = complete(self.mx, self.ages, self.widths, self.sex, top, beyond)
        return Series(
            self.population, self.sex, self.years, grid, unit_widths(grid), mx, notes=self.notes
        )

    def life_table(self) -> tuple[Array, dict[str, Array]]:
        """The tables' ages and columns (year, age). Abridged data give abridged tables."""
        full = self.closed.single_ages()
        starts = full.ages
        if self.abridged:
            step = int(self.widths[np.isfinite(self.widths)][-1])
            starts = np.append(self.ages, np.arange(self.ages[-1] + step, starts[-1] + 1, step))
        table = abridged_table(full.mx, self.first_age, self.sex, starts)
        if self.ax is not None:
            table = with_own_ax(table, self.ax[:, np.isfinite(self.widths)], np.diff(starts))
        return starts, table


def unit_widths(grid: Array) -> Array:
    """The widths of single ages whose last is open."""
    return np.append(np.ones(len(grid) - 1), np.inf)


def with_other_sex(series: Series, other: Series) -> Series:
    """`series` with the rates of `other` at the years and age groups that the two share."""
    rates = np.full_like(series.mx, np.nan)
    _, rows, their_rows = np.intersect1d(series.years, other.years, return_indices=True)
    _, columns, theirs = np.intersect1d(series.ages, other.ages, return_indices=True)
    if not np.array_equal(series.widths[columns], other.widths[theirs]):
        return series
    rates[np.ix_(rows, columns)] = other.mx[np.ix_(their_rows, theirs)]
    return replace(series, other_sex=rates)
