"""`Results.value`: what can be asked of a book."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from mortdask.data.by_age import Sources
from mortdask.data.records import Source
from mortdask.defaults import DEFAULT_REFITS
from mortdask.results.book.request import ValueRequest
from mortdask.results.computing import Place, Profile
from mortdask.results.reading import Reader, steady
from mortdask.results.selection import Names
from mortdask.results.statistics_table import Statistics


def _levels(levels: float | Sequence[float]) -> tuple[float, ...]:
    """Return one level or several as a tuple."""
    return tuple(np.atleast_1d(np.asarray(levels, float)).tolist())


def _columns(by: Names) -> tuple[str, ...]:
    """Return the names in a list, or in a text that has commas between them."""
    if isinstance(by, str):
        return tuple(name.strip() for name in by.split(","))
    return tuple(by or ())


class BookQuestions(Reader):
    """The methods of `Results` that concern a book of lives."""

    @steady
    def value(
        self,
        book: Source,
        *,
        year: int,
        interest: float | None = None,
        curve: Source | None = None,
        curve_column: str | None = None,
        population: Names = None,
        model: Names = None,
        scenario: Names = None,
        by: Names = None,
        show: Literal["summary", "cash-flows", "draws"] = "summary",
        quantiles: float | Sequence[float] = (),
        shortfall: float | Sequence[float] = (),
        above: float | None = None,
        below: float | None = None,
        standard_error: bool = False,
        versus: str | None = None,
        lives: bool = False,
        one_year: bool = False,
        refits: int = DEFAULT_REFITS,
        save: bool = False,
        base_table: Sources = None,
        base_year: int | None = None,
        base_column: str | None = None,
        scale: Sources = None,
        hints: Mapping[str, Any] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        backend: str | None = None,
        cluster: Profile | None = None,
    ) -> pd.DataFrame:
        """Value a book of annuities and assurances on each draw's cohort rates.

        Args:
            book: A file or data frame with a row for each life; see docs/book.md.
            year: The book is valued on 1 January of this year.
            interest: A flat yearly rate; 0.03 is 3%.
            curve: In its place, a table of spot rates by maturity.
            curve_column: The curve's heading, where the table has several.
            population: The population of a book that names none.
            by: Columns of the book to split it by.
            show: Statistics of the value or of each year's cash flow; or every draw's value.
            quantiles: Further levels, such as 0.995.
            shortfall: Levels of expected shortfall: the mean value above that quantile.
            above: Add the probability of exceeding this.
            below: Add the probability of falling below this.
            standard_error: Add Monte Carlo standard errors.
            versus: A scenario or model to subtract draw by draw.
            lives: Also simulate who dies, and split the variance into that and the trend's.
            one_year: Add the 99.5% capital over one year (Richards, Currie and Ritchie, 2014).
            refits: The number of next years that it simulates, at most the store's draws.
            save: Keep its values in the store, so that asking again costs no refit.
            base_table: Your own q by age, improved as each draw improves: a file, a list of files
                or one for each sex, as in {"male": "men.xml"}.
            base_year: The year that it describes.
            base_column: Words of its heading, where a sex has several columns.
            scale: A published scale, or one yearly rate, to improve it by in place of the draws.
            hints: What its files do not say, as in {"columns": {"amount": "Pension"}}. Hints
                under "book", "curve", "base_table", "scale" or a file's name are for that alone.

        Returns:
            A row for each model, scenario and group: `query`'s statistics, and the duration.

        >>> pension = pd.DataFrame({"sex": ["female"], "age": [65], "amount": [1000]})
        >>> table = results.value(pension, year=2025, interest=0.03, model="ensemble")
        >>> bool(table["mean"].between(15_000, 17_000).all())
        True
        """
        from mortdask.results.book.answers import answer

        request = ValueRequest(
            book=book,
            year=year,
            interest=interest,
            curve=curve,
            curve_column=curve_column,
            population=population,
            model=model,
            scenario=scenario,
            by=_columns(by),
            show=show.replace("_", "-"),
            statistics=Statistics(_levels(quantiles), above, below, standard_error),
            shortfall=_levels(shortfall),
            versus=versus,
            lives=lives,
            one_year=one_year,
            refits=refits,
            save=save,
            base_table=base_table,
            base_year=base_year,
            base_column=base_column,
            scale=scale,
            hints={} if hints is None else hints,
        )
        place = Place(workers, scheduler, backend, cluster)
        return answer(request, self.store, self.manifest, place)
