"""`Results.value`: what can be asked of a book."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from mortdask.conventions import BASELINE
from mortdask.data.by_age import Sources, read_base_tables, read_scales
from mortdask.data.records import Source
from mortdask.errors import InputError, unknown_name
from mortdask.results.computing import Place, Profile
from mortdask.results.selection import Names, Selection
from mortdask.results.statistics_table import Statistics
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

_SHOWN = ("summary", "cash-flows", "draws")


def _levels(levels: float | Sequence[float]) -> tuple[float, ...]:
    return tuple(np.atleast_1d(np.asarray(levels, float)).tolist())


class Valuing:
    store: Store
    manifest: Manifest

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
        refits: int = 2000,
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
            book: A file or data frame with a row for each life; see docs/valuation.md.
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
            hints: What its files do not say themselves, under "book", "curve", "base_table" or
                "scale".

        Returns:
            A row for each model, scenario and group: `query`'s statistics, and the duration.

        >>> pension = pd.DataFrame({"sex": ["female"], "age": [65], "amount": [1000]})
        >>> table = results.value(pension, year=2025, interest=0.03, model="ensemble")
        >>> bool(table["mean"].between(15_000, 17_000).all())
        True
        """
        from mortdask.results.book.valuation import Valuation
        from mortdask.valuation.book import read_book
        from mortdask.valuation.discount import Discount

        show = show.replace("_", "-")  # type: ignore[assignment]
        tails, has_table = _levels(shortfall), base_table is not None
        problems = {
            unknown_name("thing to show", show, _SHOWN): show not in _SHOWN,
            "give either `interest` or a `curve`": (interest is None) == (curve is None)
            and (show != "cash-flows" or curve is not None),
            "`curve_column` has no meaning without a `curve`": curve_column and curve is None,
            "the year must be a whole number, such as 2025": year != int(year)
            or not 0 < year < 10_000,
            "a shortfall's level lies from 0 to below 1": not all(0 <= one < 1 for one in tails),
            "a `base_table` and its `base_year` go together": has_table == (base_year is None),
            "`scale` and `base_column` need a `base_table`": not has_table
            and (scale is not None or base_column),
            "a `scale` takes the place of a model and scenario": scale is not None
            and (model or scenario),
            "`versus` has no meaning for single draws": versus and show == "draws",
            "`save` has no meaning without `one_year`": save and not one_year,
            "`refits` must be at least 2": refits < 2,
            "one-year capital refits a model to its baseline, so it takes no scale, scenario, "
            "`versus`, `lives` or `show`": one_year
            and (
                scale is not None
                or versus
                or lives
                or show != "summary"
                or scenario not in (None, BASELINE, [BASELINE])
            ),
        }
        if problem := next((text for text, holds in problems.items() if holds), None):
            raise InputError(problem)
        file_hints = hints or {}
        selection = Selection(population, None, model, BASELINE if one_year else scenario)
        held = [*dict.fromkeys(entry.population for entry in selection.entries(self.manifest))]
        columns = [part.strip() for part in by.split(",")] if isinstance(by, str) else [*(by or ())]
        found = read_book(book, int(year), held, columns, file_hints.get("book", {}))
        if lives and (partial := found.book.count % 1 != 0).any():
            raise InputError(
                f"{found.name}, row {found.book.rows[partial][0]}: simulating lives needs a whole "
                "count"
            )
        discount = None if interest is None else Discount.flat(interest)
        discount = (
            discount
            if curve is None
            else Discount.read(curve, curve_column, int(year), file_hints.get("curve", {}))
        )
        sexes = [*dict.fromkeys(sex for _, sex in found.owners)]
        valuation = Valuation(
            self.store,
            self.manifest,
            selection,
            found,
            int(year),
            None if show == "cash-flows" else discount,
            read_base_tables(
                base_table, sexes, base_year, base_column, file_hints.get("base_table", {})
            )
            if base_year
            else {},
            {} if scale is None else read_scales(scale, sexes, hints=file_hints.get("scale", {})),
            Statistics(_levels(quantiles), above, below, standard_error),
            tails,
            lives,
            Place(workers, scheduler, backend, cluster),
        )
        remarks = valuation.remarks
        for given in (found, discount, *valuation.bases.values(), *valuation.scales.values()):
            if given is not None:
                remarks.advice += given.notes
                remarks.notes += given.warnings
        if one_year:
            frames = valuation.capital(refits, save=save)
        elif versus:
            frames = valuation.differences(versus)
        else:
            frames = valuation.draw_frames() if show == "draws" else valuation.frames()
        return remarks.attached(frames, units="the book's currency")
