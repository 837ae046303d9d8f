"""One self-contained HTML page. Its charts are drawn in the browser, from compact data."""

import json
import warnings
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from mortdask.conventions import DEFAULT_AGES, Array
from mortdask.errors import IncompleteError, InputError, ResultWarning
from mortdask.lifetable.completion import age_grid
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.results.export import write_whole
from mortdask.results.fits import observed_values
from mortdask.results.results import Results
from mortdask.store.forecast import StoredForecast

_DRAWN = ("central", "q0.025", "q0.1", "q0.9", "q0.975")
_MOST_VALUES = 5_000_000
_MOST_AGES = 8
_MOST_ROWS = 500
# One character holds a change of -30 to 30 steps; a larger one is written out between `!`s.
_ALPHABET = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxy"
_CODES: dict[float, str] = dict(enumerate(_ALPHABET, -30))


def _encoded(values: Array, in_years: bool) -> tuple[float, str]:
    """The step, and the changes along the last axis in whole steps. NaN is `?`."""
    finite = np.isfinite(values)
    step = 0.01 if in_years else float(f"{np.abs(values[finite]).max(initial=1e-30) / 1000:.1g}")
    changes = np.diff(np.round(np.where(finite, values, 0) / step), prepend=0).ravel().tolist()
    codes = (_CODES.get(c) or f"!{c:.0f}!" for c in changes)
    return step, "".join(
        code if known else f"{code}?" for code, known in zip(codes, finite.ravel(), strict=True)
    )


def _shown_ages(forecast: StoredForecast) -> Array:
    ages = forecast.ages
    if len(ages) <= _MOST_AGES:
        return ages
    usual = ages[np.isin(ages, [ages[0], *DEFAULT_AGES])]
    return usual if len(usual) > 2 else ages[:: -(-len(ages) // _MOST_AGES)]


def _charts(results: Results, forecasts: list[StoredForecast]) -> dict[str, Any]:
    kept = results.manifest.settings["output"]["measures"]
    question = Question.of("ex" if "ex" in kept else kept[0])
    in_years = question.measure.units in ("years", "years of age")
    total = sum(len(one.years) * len(_shown_ages(one)) * len(_DRAWN) for one in forecasts)
    every, columns = -(-total // _MOST_VALUES), [statistic_names().index(name) for name in _DRAWN]
    rows = []
    wanted: dict[tuple[str, str], set[int]] = {}
    for one in forecasts:
        ages, years = _shown_ages(one), one.years[::-1][::every][::-1]
        summary = one.variable(f"{question.name}_summary").values
        values = summary[np.ix_(years - one.years[0], np.searchsorted(one.ages, ages))][
            ..., columns
        ]
        series = [_encoded(by_age, in_years) for by_age in values.transpose(1, 2, 0)]
        rows.append([*one.entry[:4], int(years[0]), ages.tolist(), series])
        wanted.setdefault(one.entry[:2], set()).update(ages.tolist())
    history = []
    for owner, held in wanted.items():
        data = results.store.series(*owner).select()
        ages, years = (
            np.intersect1d([*held], age_grid(data.ages, data.widths)),
            data.years[data.years > data.years[-1] - 70],
        )
        values = observed_values(data, question, years, ages) if len(ages) else np.empty((0, 0))
        history.append(
            [*owner, years.tolist(), ages.tolist(), [_encoded(v, in_years) for v in values.T]]
        )
    label = question.measure.description
    return {
        "label": label,
        "units": question.measure.units,
        "every": every,
        "alphabet": _ALPHABET,
        "forecasts": rows,
        "history": history,
    }


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    rows = [
        [f"{value:.3f}" if isinstance(value, float) else value for value in row]
        for row in frame.head(_MOST_ROWS).itertuples(index=False)
    ]
    return {"columns": list(frame), "rows": rows, "more": len(frame) - len(rows)}


def _headline(frame: pd.DataFrame) -> dict[str, Any]:
    """A row for each population and sex, and a column for each model."""
    number = "{:.1f}" if frame["central"].abs().max() >= 10 else "{:.3g}"
    columns = list(
        dict.fromkeys(
            zip(frame["model"], frame["measure"], frame["age"], frame["year"], strict=True)
        )
    )
    rows: dict[tuple[str, str], dict[Any, list[str]]] = {}
    for row in frame.to_dict("records"):
        cell = [number.format(row[name]) for name in ("central", "q0.025", "q0.975")]
        rows.setdefault((row["population"], row["sex"]), {})[
            row["model"], row["measure"], row["age"], row["year"]
        ] = cell
    return {"columns": columns, "rows": rows}


def write_report(store: Results | str | PathLike[str], out: str | PathLike[str]) -> None:
    """Write the page: headline table, fan charts, warnings, failures, backtest and provenance."""
    results = store if isinstance(store, Results) else Results(store)
    status, manifest = results.status(), results.manifest
    content: dict[str, Any] = {"headline": None, "charts": None, "ranking": None}
    # The page lists what is unfinished itself, and most stores hold no backtest.
    with (
        warnings.catch_warnings(action="ignore", category=ResultWarning),
        suppress(InputError, IncompleteError),
    ):
        content["ranking"] = _table(results.ranking())
    if (status["state"] == "done").any():
        with suppress(IncompleteError):
            content["headline"] = _headline(results.headline())
        content["charts"] = _charts(results, results.forecasts())
    folder = Path(__file__).parent
    template = jinja2.Environment(autoescape=True).from_string(
        (folder / "page.html").read_text("utf-8")
    )
    page = template.render(
        content,
        name=results.store.location.rpartition("/")[2],
        states=status["state"].value_counts().to_dict(),
        problems=_table(status[status["state"] != "done"].drop(columns=["chunks_done", "chunks"])),
        warnings=_table(results.warnings()),
        job=json.dumps(manifest.job, indent=1, ensure_ascii=False),
        versions=manifest.versions,
        checksums=manifest.input_checksums,
        script=(folder / "page.js").read_text("utf-8"),
    )
    write_whole(Path(out), lambda partial: partial.write_text(page, encoding="utf-8"))
