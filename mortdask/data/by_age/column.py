"""One column of values by age, with all that its file says about it."""

import re
from dataclasses import dataclass, field

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age.sexes import TableSex
from mortdask.errors import InputError, spans

_WIDEST_GROUP = 10
# A year in a heading, as in "MI 2021" or "2030+"
_YEAR = re.compile(r"\d{4}\+?")


@dataclass(frozen=True, eq=False)
class Column:
    """Values at rising `ages`, whose `widths` are NaN where a label is a bare age."""

    source: str
    heading: str
    ages: Array
    widths: Array
    values: Array
    sex: TableSex = field(default_factory=TableSex)
    # The sex that the user wrote before the file, as in `female=FILE`.
    given_sex: str | None = None
    year: int | None = None
    # The sheet's name and the lines above the table, or the name of a library's table.
    title: str = ""
    comments: str = ""
    # A library's table has a name in place of a heading, and "death rates" there are q.
    is_name: bool = False
    # What the user's `columns` hint says that it holds.
    given_quantity: str | None = None
    # What the values are per, if the file declares it apart from its headings.
    unit: float | None = None
    # The heading of the column that holds the years, if one does.
    year_heading: str = ""
    # The ages whose cells are written as 1.5% is, and whose values are thus fractions.
    ages_in_per_cent: tuple[int, ...] = ()
    # All values are fractions already, whatever the heading or a hint says.
    is_divided: bool = False
    # Notes on the whole file, which name it. `notes` and `warnings` get the column's name later.
    file_notes: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The file and the heading, for a message."""
        return f"{self.source}, '{self.heading}'" if self.heading else self.source

    @property
    def is_abridged(self) -> bool:
        """Whether some ages are more than a year apart."""
        return bool((np.diff(self.ages) > 1).any())

    @property
    def heading_without_years(self) -> str:
        """What the headings of one table's several years have in common."""
        return _YEAR.sub("", self.heading)

    def check_ages(self) -> None:
        """Refuse ages that repeat, or whose gaps are not the even steps of an abridged table."""
        steps = np.diff(self.ages)
        if (steps == 0).any():
            raise InputError(
                f"{self.name}: it needs each age once, and it repeats "
                f"{spans(self.ages[1:][steps == 0])}; if it holds several tables, keep one with "
                "the hint where or cells"
            )
        if not self.is_abridged:
            return
        widths = self.widths[:-1]
        if (steps == widths).all():
            return
        labels_agree = (np.isnan(widths) | (steps == widths)).all()
        # Groups widen with age. Only the last step may fall short, as from 95 to 99.
        is_even = (np.diff(steps[:-1]) >= 0).all() and (steps > 1).sum() >= 3
        if not (labels_agree and is_even and steps.max() <= _WIDEST_GROUP):
            raise InputError(
                f"{self.name}: it needs a value for each single age, or for even steps of up to "
                f"{_WIDEST_GROUP} years, and it has {spans(self.ages)}"
            )
