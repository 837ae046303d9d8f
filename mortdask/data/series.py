"""The observed mortality of one population and sex."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.errors import InputError, Note, spans
from mortdask.lifetable.closure import (
    extension,
    extension_beside,
    replaced_cells,
    shared_slope,
    stops_early,
)
from mortdask.lifetable.completion import age_grid, complete
from mortdask.lifetable.pooling import pooled_rates, positive_rates
from mortdask.lifetable.table import abridged_table, life_expectancy, with_own_ax

# An open group's members are on average about this many years older than its first age.
_YEARS_INTO_OPEN_GROUP = 4.0
# Rates are often missing from this age on, so filling them there needs no note.
_OFTEN_MISSING_AGE = 90


@dataclass(frozen=True, eq=False)
class Series:
    """Death rates, and counts where they are known, by (year, age group).

    `ages` are the groups' first ages, and an open group has an infinite width. A missing cell is
    NaN. `notes` say what was done to the observed rates.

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
        """Whether any closed age group is wider than one year."""
        closed_widths = self.widths[np.isfinite(self.widths)]
        return bool((closed_widths > 1).any())

    @property
    def middles(self) -> Array:
        """The middle single age of each group, and the first age of an open one."""
        return np.where(np.isfinite(self.widths), self.ages + (self.widths - 1) / 2, self.ages)

    @cached_property
    def checksum(self) -> str:
        """A digest of the years, ages, rates and counts, which is the same on any machine."""
        digest = hashlib.sha256()
        for array in (self.years, self.ages, self.widths, self.mx, self.deaths, self.exposure):
            if array is not None:
                # NaN has many bit patterns, so a number stands in for it.
                numbers = array.astype("<f8")
                if not np.isfinite(numbers).all():
                    numbers = np.nan_to_num(numbers, nan=-1.0)
                digest.update(numbers.tobytes())
        return digest.hexdigest()

    def take(self, rows: Array | slice, columns: Array | slice = slice(None)) -> "Series":
        """Return the series in these rows (years) and columns (age groups), without its notes."""

        def cells_of(table: Array | None) -> Array | None:
            return None if table is None else table[rows][:, columns]

        return Series(
            population=self.population,
            sex=self.sex,
            years=self.years[rows],
            ages=self.ages[columns],
            widths=self.widths[columns],
            mx=self.mx[rows][:, columns],
            deaths=cells_of(self.deaths),
            exposure=cells_of(self.exposure),
            other_sex=cells_of(self.other_sex),
            ax=cells_of(self.ax),
        )

    def select(
        self,
        years: tuple[int, int] | None = None,
        ages: tuple[int, int] | None = None,
        exclude_years: Collection[int] = (),
    ) -> "Series":
        """Return the years and ages within these bounds, less the years that have no rate."""
        first, last = years or (self.years[0], self.years[-1])
        youngest, oldest = ages or (self.ages[0], self.ages[-1])
        columns = (self.ages >= youngest) & (self.ages <= oldest)
        rows = (self.years >= first) & (self.years <= last)
        if len(exclude_years):
            rows &= ~np.isin(self.years, list(exclude_years))
        rows &= np.isfinite(self.mx[:, columns]).any(axis=1)
        if not rows.any() or columns.sum() < 2:
            raise InputError(
                f"{self.name} has no data for years {first}-{last} at ages {youngest}-{oldest}; "
                f"it holds years {spans(self.years)} and ages {self.ages[0]}-{self.ages[-1]}"
            )
        return self.take(rows, columns)

    @property
    def _stops_early(self) -> bool:
        return bool(stops_early(self.mx, self.ages, self.widths).any())

    @cached_property
    def old_age_slope(self) -> Array | None:
        """By year, the slope of logit m that both sexes are extended with, if they need one."""
        if self.other_sex is None or not self._stops_early:
            return None
        return shared_slope(self.mx, self.other_sex, self.ages, self.widths)

    def _old_age_curve(self) -> Array:
        """Return Kannisto's curve in every cell, at the mean exact age of the cell's group."""
        is_wide_open = np.isinf(self.widths) & (self.ages < TOP_AGE)
        exact_ages = self.middles + np.where(is_wide_open, _YEARS_INTO_OPEN_GROUP, 0.5)
        return extension(
            self.mx, self.ages, self.widths, self.exposure, exact_ages, self.old_age_slope
        )

    @cached_property
    def closed(self) -> "Series":
        """The series with old ages smoothed as HMD does, and with no missing rate.

        Missing cells at younger ages are pooled from their neighbours.
        """
        mx = self.mx
        notes = []
        replaced = replaced_cells(mx, self.ages, self.widths, self.deaths)
        if replaced.any():
            mx = np.where(replaced, self._old_age_curve(), mx)

        filled_early = replaced & ~np.isfinite(self.mx) & (self.ages < _OFTEN_MISSING_AGE)
        if filled_early.any():
            youngest = self.ages[filled_early.any(axis=0)][0]
            notes.append(
                f"{filled_early.sum()} missing rates from age {youngest} on follow Kannisto's curve"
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
        """The `closed` series with no zero rate, for models of log rates."""
        closed = self.closed
        is_zero = closed.mx == 0
        if not is_zero.any():
            return closed
        note = Note(
            f"{is_zero.sum()} zero rates at ages {spans(self.ages[is_zero.any(axis=0)])} have no "
            "logarithm, so those ages borrow from neighbouring years and ages"
        )
        mx = positive_rates(closed.mx, self.exposure, self.years, self.ages)
        return replace(closed, mx=mx, notes=(*closed.notes, note))

    def single_ages(self, top: int = TOP_AGE) -> "Series":
        """Return rates at single ages up to an open last one. Call it on `closed` or `positive`."""
        grid = age_grid(self.ages, self.widths, top)
        beyond = None
        if self.other_sex is not None and len(grid) > len(self.ages) and self._stops_early:
            beyond = extension_beside(self.mx, self.other_sex, self.ages, self.widths, grid + 0.5)
        mx = complete(self.mx, self.ages, self.widths, self.sex, top, beyond)
        return Series(
            self.population, self.sex, self.years, grid, unit_widths(grid), mx, notes=self.notes
        )

    @cached_property
    def completed(self) -> "Series":
        """The `closed` series at single ages."""
        return self.closed.single_ages()

    def last_expectancy(self) -> float:
        """Return life expectancy at the first age in the last year."""
        # Each year is graduated on its own, so the others are not needed unless they are at hand.
        if "completed" in vars(self):
            single = self.completed
        else:
            single = self.closed.take(slice(-1, None)).single_ages()
        return float(life_expectancy(single.mx[-1], self.first_age, self.sex))

    def life_table(self) -> tuple[Array, dict[str, Array]]:
        """Return the ages of the life tables, and their columns by (year, age).

        Abridged data give abridged tables, whose groups go on to the top age in the last width.
        """
        single = self.completed
        is_closed = np.isfinite(self.widths)
        starts = single.ages
        if self.abridged:
            width = int(self.widths[is_closed][-1])
            older_starts = np.arange(self.ages[-1] + width, single.ages[-1] + 1, width)
            starts = np.append(self.ages, older_starts)
        table = abridged_table(single.mx, self.first_age, self.sex, starts)
        if self.ax is not None:
            table = with_own_ax(table, self.ax[:, is_closed], np.diff(starts))
        return starts, table


def unit_widths(grid: Array) -> Array:
    """Return the widths of single ages whose last is open."""
    return np.append(np.ones(len(grid) - 1), np.inf)


def with_other_sex(series: Series, other: Series) -> Series:
    """Return `series` with the rates of `other` at the years and age groups that the two share.

    It is returned unchanged if their age groups differ in width.
    """
    _, rows, other_rows = np.intersect1d(series.years, other.years, return_indices=True)
    _, columns, other_columns = np.intersect1d(series.ages, other.ages, return_indices=True)
    if not np.array_equal(series.widths[columns], other.widths[other_columns]):
        return series
    rates = np.full_like(series.mx, np.nan)
    rates[np.ix_(rows, columns)] = other.mx[np.ix_(other_rows, other_columns)]
    return replace(series, other_sex=rates)
