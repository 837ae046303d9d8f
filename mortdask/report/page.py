"""One self-contained HTML page. Its charts are drawn in the browser, from compact data."""

import json
import warnings
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from mortdask.conventions import BASELINE
from mortdask.data.records import Source
from mortdask.errors import IncompleteError, InputError, ResultWarning
from mortdask.measures.question import Question
from mortdask.report import sentences
from mortdask.report.charts import ALPHABET, DRAWN, chart_data
from mortdask.report.surfaces import plain_label
from mortdask.results.export import write_whole
from mortdask.results.reading import steady
from mortdask.results.results import Results

_MOST_ROWS = 500
_FOLDER = Path(__file__).parent
# Each column's heading, and how its numbers are written.
_RANKING = {
    "model": ("Model", ""),
    "age": ("Age", ""),
    "mae": ("Mean error, years", ".2f"),
    "bias": ("Bias, years", "+.2f"),
    "log_rate_mae": ("Error of death rates", ".0%"),
    "coverage80": ("Within the 80% interval", ".0%"),
    "coverage95": ("Within the 95% interval", ".0%"),
    "crps": ("Score of the whole range (CRPS)", ".2f"),
}
_VALUES = {
    "model": ("Model", ""),
    "scenario": ("Scenario", ""),
    "central": ("Central value", ",.0f"),
    "mean": ("Mean", ",.0f"),
    "sd": ("Standard deviation", ",.0f"),
    "q0.995": ("Exceeded 1 time in 200", ",.0f"),
    "duration": ("Duration, years", ".1f"),
}


def _table(
    frame: pd.DataFrame, columns: dict[str, tuple[str, str]] | None = None
) -> dict[str, Any]:
    columns = columns or {name: (name.capitalize(), "") for name in frame}
    rows = [
        [format(row[name], form) for name, (_, form) in columns.items()]
        for row in frame.head(_MOST_ROWS).to_dict("records")
    ]
    return {"columns": [*columns.values()], "rows": rows, "more": len(frame) - len(rows)}


def _records(frame: pd.DataFrame) -> Any:
    return json.loads(frame.to_json(orient="records", double_precision=4))


def _headline(frame: pd.DataFrame) -> dict[str, Any]:
    """A row for each population and sex, and a column for each model."""
    number = "{:.1f}" if frame["central"].abs().max() >= 10 else "{:.3g}"
    question, columns = Question.of(frame["measure"].iloc[0]), {}
    rows: dict[tuple[str, str], dict[Any, list[str]]] = {}
    for row in frame.to_dict("records"):
        column = row["model"], f"{plain_label(question, row['age'])}, {row['year']}"
        cell = [number.format(row[name]) for name in ("central", "q0.025", "q0.975")]
        rows.setdefault((row["population"], row["sex"]), {})[column] = columns[column] = cell
    return {"columns": [*columns], "rows": rows}


def _add_backtest(page: dict[str, Any], results: Results) -> None:
    ranking = results.ranking()
    by_horizon = results.ranking(["age", "horizon"]).sort_values("horizon")
    by_horizon = by_horizon[by_horizon["age"] == by_horizon["age"].min()]
    page["sentences"].append(sentences.backtest_sentence(ranking))
    page["ranking"] = _table(ranking, _RANKING)
    page["data"]["calibration"] = _records(
        by_horizon[["model", "horizon", "coverage80", "coverage95"]]
    )


def _add_valuation(page: dict[str, Any], results: Results, book: Source, **asked: Any) -> None:
    values = results.value(book, quantiles=0.995, **asked)
    lead = values.iloc[0]
    flows = results.value(
        book, show="cash-flows", model=[lead["model"]], scenario=[lead["scenario"]], **asked
    )
    rate = f"{asked['interest']:.2%} a year" if asked["interest"] is not None else "a yield curve"
    page["sentences"].append(sentences.valuation_sentence(values))
    page["valuation"] = _table(values, _VALUES) | {"rate": rate, "notes": values.attrs["notes"]}
    paid = flows[flows["central"][::-1].cummax()[::-1] > 1e-4 * flows["central"].max()]
    page["data"]["flows"] = _records(paid[["model", "year", *DRAWN]])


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
    asked = {"year": year, "interest": interest, "curve": curve, "curve_column": curve_column}
    if (year is None) if book is not None else any(one is not None for one in asked.values()):
        raise InputError(
            "a valuation in the report needs a book, its year, and interest or a curve"
        )
    results = store if isinstance(store, Results) else Results(store)
    text = _page_text(results, book, asked)
    write_whole(Path(out), lambda partial: partial.write_text(text, encoding="utf-8"))


@steady
def _page_text(results: Results, book: Source | None, asked: dict[str, Any]) -> str:
    status, manifest, stored = results.status(), results.manifest, results.warnings()
    page: dict[str, Any] = {"sentences": [], "data": {"alphabet": ALPHABET, "baseline": BASELINE}}
    # The page says itself what is unfinished, and most stores hold no backtest.
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        with suppress(IncompleteError):
            page["data"] |= chart_data(results, results.forecasts())
            headline = results.headline()
            page["headline"] = _headline(headline)
            if manifest.origin(headline["model"].iloc[0]) is None:
                page["sentences"] += sentences.forecast_sentences(results, headline)
        if book is not None:
            _add_valuation(page, results, book, **asked)
        with suppress(InputError, IncompleteError):
            _add_backtest(page, results)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER), autoescape=True, trim_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates.get_template("page.html").render(
        page,
        name=results.store.location.rpartition("/")[2],
        states=status["state"].value_counts().to_dict(),
        alerts=sentences.main_warnings(
            status, stored[stored["model"].isin(results.names("model"))]
        ),
        problems=_table(status[status["state"] != "done"].drop(columns=["chunks_done", "chunks"])),
        warnings=_table(stored),
        notes=_table(results.notes()),
        job=json.dumps(manifest.job, indent=1, ensure_ascii=False),
        versions=manifest.versions,
        checksums=manifest.input_checksums,
        style=(_FOLDER / "page.css").read_text("utf-8"),
        scripts=[(_FOLDER / name).read_text("utf-8") for name in ("drawing.js", "page.js")],
    )
