"""What is asked of a book, as one object that checks itself."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass

from mortdask.conventions import BASELINE
from mortdask.data.by_age import Sources
from mortdask.data.records import Source
from mortdask.data.table_hints import GivenHints
from mortdask.defaults import DEFAULT_REFITS
from mortdask.errors import InputError, unknown_name
from mortdask.results.selection import Names, Selection
from mortdask.results.statistics_table import Statistics

_SHOWN = ("summary", "cash-flows", "draws")


def _check_year(name: str, year: object) -> None:
    """Refuse anything but a whole number that could be a calendar year."""
    is_number = isinstance(year, numbers.Real) and not isinstance(year, bool)
    if not is_number or year not in range(1, 10_000):
        raise InputError(f"the {name} must be a whole number, such as 2025")


@dataclass(frozen=True, eq=False, kw_only=True)
class ValueRequest:
    """The keywords of `Results.value` that say what to value, on what basis, and what to show."""

    book: Source
    year: int
    interest: float | None
    curve: Source | None
    curve_column: str | None
    population: Names
    model: Names
    scenario: Names
    by: tuple[str, ...]
    show: str
    statistics: Statistics
    shortfall: tuple[float, ...]
    versus: str | None
    lives: bool
    one_year: bool
    refits: int
    save: bool
    base_table: Sources
    base_year: int | None
    base_column: str | None
    scale: Sources
    hints: GivenHints

    def __post_init__(self) -> None:
        _check_year("year", self.year)
        if not isinstance(self.hints, Mapping):
            raise InputError('`hints` is a mapping, such as {"columns": {"amount": "Pension"}}')
        self._check_answer()
        self._check_discounting()
        self._check_base_table()
        self._check_one_year()

    def _check_answer(self) -> None:
        if self.show not in _SHOWN:
            raise InputError(unknown_name("thing to show", self.show, _SHOWN))
        if not all(0 <= level < 1 for level in self.shortfall):
            raise InputError("a shortfall's level lies from 0 to below 1")
        if self.versus is not None and self.show == "draws":
            raise InputError("`versus` has no meaning for single draws")

    def _check_discounting(self) -> None:
        has_interest = self.interest is not None
        has_curve = self.curve is not None
        has_neither = not has_interest and not has_curve
        if (has_interest and has_curve) or (has_neither and self.show != "cash-flows"):
            raise InputError("give either `interest` or a `curve`")
        if self.curve_column is not None and not has_curve:
            raise InputError("`curve_column` has no meaning without a `curve`")

    def _check_base_table(self) -> None:
        if (self.base_table is None) != (self.base_year is None):
            raise InputError("a `base_table` and its `base_year` go together")
        if self.base_table is None:
            if self.scale is not None or self.base_column is not None:
                raise InputError("`scale` and `base_column` need a `base_table`")
            return
        _check_year("base year", self.base_year)
        if isinstance(self.scale, bool):
            raise InputError("a `scale` is a file, or a yearly rate such as 0.015")
        if self.scale is not None and (self.model or self.scenario):
            raise InputError("a `scale` takes the place of a model and scenario")

    def _check_one_year(self) -> None:
        if self.refits < 2:
            raise InputError("`refits` must be at least 2")
        if not self.one_year:
            if self.save:
                raise InputError("`save` has no meaning without `one_year`")
            return
        is_baseline = self.scenario in (None, BASELINE, [BASELINE], (BASELINE,))
        is_plain = self.show == "summary" and self.versus is None and not self.lives
        if self.scale is not None or not is_baseline or not is_plain:
            raise InputError(
                "one-year capital refits a model to its baseline, so it takes no scale, scenario, "
                "`versus`, `lives` or `show`"
            )

    def idle_keywords(self) -> list[str]:
        """Return a warning for each keyword that was given and has no effect on this answer."""
        warnings = []
        if self.refits != DEFAULT_REFITS and not self.one_year:
            warnings.append("`refits` has no effect without `one_year`")
        if self.show == "draws" and (self.shortfall or self.statistics != Statistics()):
            warnings.append("single draws are shown, so the statistics asked for are not computed")
        return warnings

    @property
    def selection(self) -> Selection:
        """The forecasts on which the book is valued."""
        scenario = BASELINE if self.one_year else self.scenario
        return Selection(self.population, None, self.model, scenario)
