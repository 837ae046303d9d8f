"""One self-contained HTML page. Its charts are drawn in the browser, from compact data."""

import json
import logging
import warnings
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from mortdask.conventions import BASELINE
from mortdask.data.records import Source
from mortdask.errors import IncompleteError, InputError, ResultWarning
from mortdask.report import sentences, tables
from mortdask.report.charts import DRAWN, chart_data
from mortdask.report.packing import ALPHABET
from mortdask.results.export import write_whole
from mortdask.results.reading import steady
from mortdask.results.results import Results

_log = logging.getLogger(__name__)
_FOLDER = Path(__file__).parent
_SCRIPTS = ("unpacking.js", "drawing.js", "sections.js", "page.js")
# The chart of cash flows ends where they stay below this share of the largest.
_LEAST_FLOW = 1e-4


@dataclass(frozen=True)
class _BookToValue:
    """A book, and how it is discounted."""

    book: Source
    year: int
    interest: float | None
    curve: Source | None
    curve_column: str | None

    def value(self, results: Results, **keywords: Any) -> pd.DataFrame:
        return results.value(
            self.book,
            year=self.year,
            interest=self.interest,
            curve=self.curve,
            curve_column=self.curve_column,
            **keywords,
        )


@dataclass(frozen=True)
class _Valuation:
    """The section on a book: its values, words for the discounting, and the valuation's notes."""

    values: tables.Listing
    rate: str
    notes: list[str]


@dataclass
class _Page:
    """What the page says, as its sections are added. `data` is the JSON for its charts."""

    data: dict[str, object]
    sentences: list[str] = field(default_factory=list)
    headline: tables.Headline | None = None
    valuation: _Valuation | None = None
    ranking: tables.Listing | None = None


def _records(frame: pd.DataFrame) -> object:
    """Return a table's rows as JSON's objects, rounded to four decimals."""
    return json.loads(frame.to_json(orient="records", double_precision=4))


def _add_forecasts(page: _Page, results: Results) -> None:
    page.data |= chart_data(results, results.forecasts())
    headline = results.headline()
    page.headline = tables.headline_table(headline)
    is_backtest = results.manifest.origin(headline["model"].iloc[0]) is not None
    if not is_backtest:
        page.sentences += sentences.forecast_sentences(results, headline)


def _add_backtest(page: _Page, results: Results) -> None:
    ranking = results.ranking()
    by_horizon = results.ranking(["age", "horizon"]).sort_values("horizon")
    youngest = by_horizon[by_horizon["age"] == by_horizon["age"].min()]
    page.sentences.append(sentences.backtest_sentence(ranking))
    page.ranking = tables.listing(ranking, tables.RANKING)
    page.data["calibration"] = _records(youngest[["model", "horizon", "coverage80", "coverage95"]])


def _add_valuation(page: _Page, results: Results, book: _BookToValue) -> None:
    values = book.value(results, quantiles=0.995)
    rate = "a yield curve" if book.interest is None else f"{book.interest:.2%} a year"
    page.sentences.append(sentences.valuation_sentence(values))
    page.valuation = _Valuation(tables.listing(values, tables.VALUES), rate, values.attrs["notes"])

    first = values.iloc[0]
    flows = book.value(
        results, show="cash-flows", model=[first["model"]], scenario=[first["scenario"]]
    )
    largest_to_come = flows["central"][::-1].cummax()[::-1]
    worth_showing = flows[largest_to_come > _LEAST_FLOW * flows["central"].max()]
    page.data["flows"] = _records(worth_showing[["model", "year", *DRAWN]])


def _sections(results: Results, book: _BookToValue | None) -> _Page:
    """Return the sections that this store can fill."""
    page = _Page(data={"alphabet": ALPHABET, "baseline": BASELINE})
    # The page itself lists what is unfinished, and every warning.
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        try:
            _add_forecasts(page, results)
        except IncompleteError as error:
            _log.info("the report shows no forecast: %s", error)
        if book is not None:
            _add_valuation(page, results, book)
        try:
            _add_backtest(page, results)
        except (InputError, IncompleteError) as error:
            _log.info("the report shows no backtest: %s", error)
    return page


@steady
def _page_text(results: Results, book: _BookToValue | None) -> str:
    """Return the whole page as HTML."""
    status = results.status()
    manifest = results.manifest
    stored_warnings = results.warnings()
    # A backtest's own fits have warnings too, which say nothing of the forecast.
    of_forecasts = stored_warnings[stored_warnings["model"].isin(results.names("model"))]
    problems = status[status["state"] != "done"].drop(columns=["chunks_done", "chunks"])
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER), autoescape=True, trim_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates.get_template("page.html").render(
        vars(_sections(results, book)),
        name=results.store.location.rpartition("/")[2],
        states=status["state"].value_counts().to_dict(),
        alerts=sentences.main_warnings(status, of_forecasts),
        problems=tables.listing(problems),
        warnings=tables.listing(stored_warnings),
        notes=tables.listing(results.notes()),
        job=json.dumps(manifest.job, indent=1, ensure_ascii=False),
        versions=manifest.versions,
        checksums=manifest.input_checksums,
        style=(_FOLDER / "page.css").read_text("utf-8"),
        scripts=[(_FOLDER / name).read_text("utf-8") for name in _SCRIPTS],
    )


def write_report(
    store: Results | str | PathLike[str],
    out: str | PathLike[str],
    *,
    book: Source | None = None,
    year: int | None = None,
    interest: float | None = None,
    curve: Source | None = None,
    curve_column: str | None = None,
) -> None:
    """Write a store's report: one HTML file that works offline.

    Args:
        store: A store, or its location.
        out: The file to write.
        book: A book of lives to value in it, as `Results.value` does.
        year: The year of that valuation.
        interest: Its flat rate.
        curve: Or its yield curve.
        curve_column: The curve's heading, where the table has several.

    Returns:
        Nothing.

    >>> mortdask.write_report(results, "report.html")
    """
    to_value = None
    if book is not None and year is not None:
        to_value = _BookToValue(book, year, interest, curve, curve_column)
    elif any(given is not None for given in (book, year, interest, curve, curve_column)):
        raise InputError(
            "a valuation in the report needs a book, its year, and interest or a curve"
        )
    results = store if isinstance(store, Results) else Results(store)
    text = _page_text(results, to_value)
    write_whole(Path(out), lambda partial: partial.write_text(text, encoding="utf-8"))
