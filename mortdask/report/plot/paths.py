"""Plots of what is forecast, year by year, with its intervals."""

import logging
from typing import Any, NamedTuple, Unpack

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mortdask.conventions import COORDINATES
from mortdask.data.records import Source
from mortdask.errors import InputError, unknown_name
from mortdask.measures.question import questions_of
from mortdask.measures.schedule import MeasureOptions
from mortdask.measures.statistics import INTERVALS, quantile_name
from mortdask.report import surfaces
from mortdask.report.plot.choosing import Chosen, Selected, first_forecast, names_only
from mortdask.report.plot.drawing import DASHES, draw_band, draw_bands, labelled_axes, literal
from mortdask.results.results import Results

_log = logging.getLogger(__name__)


class _Paths(NamedTuple):
    """A query's rows at one age, and the words for its axis."""

    rows: pd.DataFrame
    label: str


def _measure_options(chosen: Chosen) -> dict[str, Any]:
    """Return those of the keywords that are a measure's own, such as `interest`."""
    return {
        key: value for key, value in chosen.keywords.items() if key in MeasureOptions.model_fields
    }


def _query_paths(results: Results, measure: str, chosen: Chosen) -> _Paths:
    """Query a measure at the age asked for, or else at the first that all the forecasts keep."""
    frame = results.query(measure, **chosen.names, **chosen.keywords)
    if frame["measure"].nunique() > 1:
        raise InputError(f"a plot shows one measure, not {measure}")
    rows_by_age = frame["age"].value_counts()
    age = rows_by_age[rows_by_age == rows_by_age.max()].index.min()
    question = questions_of(frame["measure"].iloc[0], _measure_options(chosen))[0]
    label = f"{surfaces.plain_label(question, age)} ({frame.attrs['units']})"
    if chosen.keywords.get("across"):
        label += f", across each {chosen.keywords['across']}"
    if chosen.keywords.get("versus"):
        label += f", less {chosen.keywords['versus']}"
    return _Paths(frame[frame["age"] == age], literal(label))


def _draw_history(
    ax: Axes, results: Results, rows: pd.DataFrame, chosen: Chosen, **style: Any
) -> None:
    """Draw the observed values since the first fitted year, where the forecast has any."""
    keywords = chosen.keywords
    if keywords.get("across") or keywords.get("versus") or keywords.get("cohort") is not None:
        return
    first = rows.iloc[0]
    try:
        past = results.observed(
            first["measure"],
            age=first["age"],
            population=first["population"],
            sex=first["sex"],
            **_measure_options(chosen),
        )
    except InputError as error:
        _log.info("the plot has no observed past: %s", error)
        return
    fit = results.fit(**{name: first[name] for name in COORDINATES})
    past = past[past["year"] >= int(fit["year"][0])]
    ax.plot(past["year"], past["value"], ".", markersize=4, **style)


def fan(results: Results, measure: str = "ex", ax: Axes | None = None, **keywords: Any) -> Axes:
    """Draw one forecast's 80% and 95% intervals, after the observed history.

    Args:
        measure: As in `Results.query`.

    Returns:
        The axes.

    >>> ax = mortdask.plot.fan(results, age=65, sex="male")
    """
    chosen = first_forecast(results, keywords)
    rows, label = _query_paths(results, measure, chosen)
    ax = labelled_axes(ax, "year", label, chosen.names)
    _draw_history(ax, results, rows, chosen, color="black", label="observed")
    ax.plot(rows["year"], rows["central"], color="C0", label="central")
    draw_bands(ax, rows)
    return ax


def compare(
    results: Results,
    by: str = "model",
    measure: str = "ex",
    ax: Axes | None = None,
    **keywords: Any,
) -> Axes:
    """Draw the central paths and 95% intervals of each model, scenario, sex or population.

    Args:
        measure: As in `Results.query`.
        by: "model", "scenario", "sex" or "population".

    Returns:
        The axes.

    >>> ax = mortdask.plot.compare(results, "scenario")
    """
    if by not in COORDINATES:
        raise InputError(unknown_name("coordinate", by, COORDINATES))
    chosen = first_forecast(results, keywords, varying=by)
    paths = _query_paths(results, measure, chosen)
    ax = labelled_axes(ax, "year", paths.label, chosen.names)
    for number, (name, rows) in enumerate(paths.rows.groupby(by, sort=False)):
        colour = f"C{number}"
        if by in ("population", "sex"):
            _draw_history(ax, results, rows, chosen, color=colour)
        elif number == 0:
            # Models and scenarios share one past.
            _draw_history(ax, results, rows, chosen, color="black")
        dashes = DASHES[number % len(DASHES)]
        ax.plot(rows["year"], rows["central"], dashes, color=colour, label=literal(name))
        draw_band(ax, rows, "95", color=colour, alpha=0.12)
    ax.legend(frameon=False, title=by)
    return ax


def countries(
    results: Results, measure: str = "ex", ax: Axes | None = None, **keywords: Any
) -> Axes:
    """Draw populations side by side in one year, by default the last, with 80% and 95% intervals.

    Args:
        measure: As in `Results.query`.

    Returns:
        The axes.

    >>> ax = mortdask.plot.countries(results, year=2050)
    """
    chosen = first_forecast(results, keywords, varying="population")
    paths = _query_paths(results, measure, chosen)
    year = paths.rows["year"].max()
    rows = paths.rows[paths.rows["year"] == year].sort_values("central")
    if ax is None:
        _, ax = plt.subplots(figsize=(7, 1.5 + 0.22 * len(rows)), layout="constrained")
    ax = labelled_axes(ax, paths.label, "", chosen.names | {"year": year})
    heights = np.arange(len(rows))
    for interval, width in (("80", 4), ("95", 1)):
        low, high = INTERVALS[interval]
        ax.hlines(heights, rows[quantile_name(low)], rows[quantile_name(high)], linewidth=width)
    ax.plot(rows["central"], heights, "o", color="black", markersize=4)
    ax.set_yticks(heights, [literal(name) for name in rows["population"]])
    ax.set_ylim(-0.7, len(rows) - 0.3)
    return ax


def cohorts(
    results: Results, age: int = 65, ax: Axes | None = None, **selection: Unpack[Selected]
) -> Axes:
    """Draw cohort life expectancy with its intervals, beside the period figure.

    Args:
        age: The age of that life expectancy.

    Returns:
        The axes.

    >>> ax = mortdask.plot.cohorts(results, age=65)
    """
    names = names_only(results, selection)
    forecast = results.forecasts(**names)[0]
    past = surfaces.observed_at_single_ages(forecast.observed().select())
    central = surfaces.expectancies(forecast, past, age)
    rows = results.query("cohort_ex", age=age, year=central.years.tolist() or None, **names)
    ax = labelled_axes(ax, f"year of reaching age {age}", "years of life left", names)
    ax.plot(rows["year"], rows["central"], label="as their lives unfold (cohort)")
    ax.plot(central.years, central.period, "--", label="at that year's rates (period)")
    draw_bands(ax, rows)
    return ax


def cash_flows(results: Results, book: Source, ax: Axes | None = None, **keywords: Any) -> Axes:
    """Draw what a book is expected to pay in each year, with 80% and 95% intervals.

    Args:
        book: As in `Results.value`, whose keywords it takes.

    Returns:
        The axes.

    >>> ax = mortdask.plot.cash_flows(results, "jobs/book.csv", year=2025)
    """
    first = first_forecast(results, keywords).names
    # The book itself names its populations and sexes.
    names = {"model": first["model"], "scenario": first["scenario"]}
    rows = results.value(book, show="cash-flows", **(keywords | names))
    ax = labelled_axes(ax, "year", "payments in the year", names)
    ax.plot(rows["year"], rows["central"], label="central")
    draw_bands(ax, rows)
    return ax
