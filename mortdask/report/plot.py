"""Plots of a store. Each takes what `mortdask.open` returns, and returns matplotlib axes.

Keywords select as in `Results.query`. A plot of one forecast takes the first that is selected, and
names it in its title. A keyword that a plot cannot heed is refused. `ax` is where to draw; by
default, a new figure.
"""

import re
from collections.abc import Mapping
from typing import Any, TypedDict, Unpack

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mortdask.conventions import COORDINATES, RADIX
from mortdask.data.records import Source
from mortdask.errors import InputError, unknown_name
from mortdask.kernels import fused, reference
from mortdask.measures.question import questions_of
from mortdask.measures.schedule import MeasureOptions
from mortdask.measures.statistics import INTERVALS, quantile_name
from mortdask.report import surfaces
from mortdask.results.results import Results
from mortdask.results.selection import Names, Numbers, Selection, reference_of

__all__ = [
    "calibration", "cash_flows", "cohorts", "compare", "countries", "fan", "fitted", "improvement",
    "jam_jar", "parameters", "residuals", "schedules", "survival",
]  # fmt: skip
_DASHES = ("-", "--", ":", "-.")


class Selected(TypedDict, total=False):
    population: Names
    sex: Names
    model: Names
    scenario: Names


def _literal(text: object) -> str:
    """matplotlib reads a formula between dollar signs, and hides a label that starts with `_`."""
    return re.sub("^_", "\u200b_", str(text).replace("$", r"\$"))


def _axes(ax: Axes | None, x: str, y: str, names: dict[str, Any]) -> Axes:
    ax = ax or plt.subplots(figsize=(8, 4.5), layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y, title=_literal(", ".join(map(str, names.values()))))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _first(
    results: Results, keywords: Mapping[str, Any], but: str = ""
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the names of the first selected forecast, and the other keywords.

    The coordinate `but`, and any that `across` combines, stay among those as they were selected.
    """
    selection, rest = Selection.split(dict(keywords))
    forecasts = results.forecasts(**vars(selection))
    entries = [forecast.entry for forecast in forecasts]
    if versus := rest.get("versus"):
        # A forecast less itself is nothing to show.
        coordinate, reference = reference_of(versus, results.manifest)
        entries = [entry for entry in entries if entry.labels[coordinate] != reference] or entries
    names = {}
    for name in COORDINATES:
        if name in (but, rest.get("across")):
            rest[name] = getattr(selection, name)
        else:
            names[name] = entries[0].labels[name]
    return names, rest


def _only_names(results: Results, selection: Mapping[str, Any], but: str = "") -> dict[str, Any]:
    """Return the names of the first selected forecast, for a plot that takes no other keyword."""
    for keyword in selection:
        if keyword not in COORDINATES:
            raise InputError(
                f"`{keyword}` has no meaning for this plot, which selects by "
                f"{', '.join(COORDINATES)}"
            )
    return _first(results, selection, but)[0]


def _forecast(
    results: Results, measure: str, names: dict[str, Any], rest: dict[str, Any]
) -> tuple[pd.DataFrame, str]:
    """At the age asked for, or else the first that all the forecasts keep."""
    frame = results.query(measure, **names, **rest)
    if frame["measure"].nunique() > 1:
        raise InputError(f"a plot shows one measure, not {measure}")
    counts = frame["age"].value_counts()
    age = counts[counts == counts.max()].index.min()
    options = {key: value for key, value in rest.items() if key in MeasureOptions.model_fields}
    question = questions_of(frame["measure"].iloc[0], options)[0]
    label = f"{surfaces.plain_label(question, age)} ({frame.attrs['units']})"
    if across := rest.get("across"):
        label += f", across each {across}"
    if versus := rest.get("versus"):
        label += f", less {versus}"
    return frame[frame["age"] == age], _literal(label)


def _band(ax: Axes, rows: pd.DataFrame, interval: str, **style: Any) -> None:
    low, high = (rows[quantile_name(level)] for level in INTERVALS[interval])
    ax.fill_between(rows["year"], low, high, linewidth=0, **style)


def _bands(ax: Axes, rows: pd.DataFrame) -> None:
    for interval, alpha in (("80", 0.3), ("95", 0.15)):
        _band(ax, rows, interval, color="C0", alpha=alpha, label=f"{interval}% interval")
    ax.legend(frameon=False)


def _history(
    ax: Axes, results: Results, rows: pd.DataFrame, rest: dict[str, Any], **style: Any
) -> None:
    if rest.get("across") or rest.get("versus") or rest.get("cohort") is not None:
        return
    first = rows.iloc[0]
    options = {key: value for key, value in rest.items() if key in MeasureOptions.model_fields}
    try:
        past = results.observed(
            first["measure"],
            age=first["age"],
            population=first["population"],
            sex=first["sex"],
            **options,
        )
    except InputError:  # Some measures and ages have no observed past.
        return
    fit = results.fit(**{name: first[name] for name in COORDINATES})
    past = past[past["year"] >= int(fit["year"][0])]
    ax.plot(past["year"], past["value"], ".", markersize=4, **style)


def fan(results: Results, measure: str = "ex", ax: Axes | None = None, **keywords: Any) -> Axes:
    """One forecast's 80% and 95% intervals, after the observed history.

    Args:
        measure: As in `Results.query`.

    Returns:
        The axes.

    >>> ax = mortdask.plot.fan(results, age=65, sex="male")
    """
    names, rest = _first(results, keywords)
    rows, label = _forecast(results, measure, names, rest)
    ax = _axes(ax, "year", label, names)
    _history(ax, results, rows, rest, color="black", label="observed")
    ax.plot(rows["year"], rows["central"], color="C0", label="central")
    _bands(ax, rows)
    return ax


def compare(
    results: Results,
    by: str = "model",
    measure: str = "ex",
    ax: Axes | None = None,
    **keywords: Any,
) -> Axes:
    """Central paths and 95% intervals of each model, scenario, sex or population.

    Args:
        measure: As in `Results.query`.
        by: "model", "scenario", "sex" or "population".

    Returns:
        The axes.

    >>> ax = mortdask.plot.compare(results, "scenario")
    """
    if by not in COORDINATES:
        raise InputError(unknown_name("coordinate", by, COORDINATES))
    names, rest = _first(results, keywords, by)
    frame, label = _forecast(results, measure, names, rest)
    ax = _axes(ax, "year", label, names)
    for number, (name, rows) in enumerate(frame.groupby(by, sort=False)):
        colour = f"C{number}"
        if by in ("population", "sex") or not number:
            _history(
                ax, results, rows, rest, color=colour if by in ("population", "sex") else "black"
            )
        ax.plot(
            rows["year"], rows["central"], _DASHES[number % 4], color=colour, label=_literal(name)
        )
        _band(ax, rows, "95", color=colour, alpha=0.12)
    ax.legend(frameon=False, title=by)
    return ax


def countries(
    results: Results, measure: str = "ex", ax: Axes | None = None, **keywords: Any
) -> Axes:
    """Populations side by side in one year, by default the last, with 80% and 95% intervals.

    Args:
        measure: As in `Results.query`.

    Returns:
        The axes.

    >>> ax = mortdask.plot.countries(results, year=2050)
    """
    names, rest = _first(results, keywords, "population")
    frame, label = _forecast(results, measure, names, rest)
    rows = frame[frame["year"] == frame["year"].max()].sort_values("central")
    ax = ax or plt.subplots(figsize=(7, 1.5 + 0.22 * len(rows)), layout="constrained")[1]
    ax, places = _axes(ax, label, "", names | {"year": rows["year"].iloc[0]}), np.arange(len(rows))
    for interval, width in (("80", 4), ("95", 1)):
        ax.hlines(
            places, *(rows[quantile_name(level)] for level in INTERVALS[interval]), linewidth=width
        )
    ax.plot(rows["central"], places, "o", color="black", markersize=4)
    ax.set_yticks(places, [_literal(name) for name in rows["population"]])
    ax.set_ylim(-0.7, len(rows) - 0.3)
    return ax


def fitted(
    results: Results, year: Numbers = None, ax: Axes | None = None, **selection: Unpack[Selected]
) -> Axes:
    """Observed (dots) and fitted rates by age, by default in the first and last year.

    Args:
        year: The years to show.

    Returns:
        The axes.

    >>> ax = mortdask.plot.fitted(results, model="ch")
    """
    names = _only_names(results, selection, "scenario")
    frame, ax = results.fitted(year, **names), _axes(ax, "age", "mx (1/year)", names)
    years = frame["year"].unique()
    for number, one in enumerate(years[[0, -1]] if year is None else years):
        rows = frame[frame["year"] == one]
        ax.plot(
            rows["age"],
            rows["observed"].where(rows["observed"] > 0),
            ".",
            color=f"C{number}",
            markersize=4,
        )
        ax.plot(rows["age"], rows["fitted"], color=f"C{number}", label=str(one))
    ax.set(yscale="log", ylim=(frame["observed"][frame["observed"] > 0].min() / 3, None))
    ax.legend(frameon=False)
    return ax


def parameters(
    results: Results,
    parameter: str | None = None,
    ax: Axes | None = None,
    **selection: Unpack[Selected],
) -> Axes:
    """One parameter's fitted values, and the central path and 95% interval of its draws.

    Args:
        parameter: Its name; by default the first that is forecast.

    Returns:
        The axes.

    >>> ax = mortdask.plot.parameters(results, model="lee-carter")
    """
    names = _only_names(results, selection)
    past, forecast = results.parameters(**names), results.forecasts(**names)[0]
    future = list(forecast.simulation.central.law.parameters)
    valid = list(dict.fromkeys([*future, *past["parameter"]]))
    name = parameter or valid[0]
    if name not in valid:
        raise InputError(unknown_name("parameter", name, valid))
    ax, rows = _axes(ax, "year", _literal(name), names), past[past["parameter"] == name]
    ax.plot(rows["year"], rows["value"], ".-", color="black", markersize=4, label="fitted")
    if name in future:
        row, years = future.index(name), forecast.years
        simulation, numbers = (
            forecast.simulation,
            forecast.draws(range(min(forecast.entry.draws, 10_000))),
        )
        paths = next(
            fused.run([fused.rates(simulation.mixture, numbers, years[-1:], forecast.ages[:1])])
        ).paths
        low, high = np.quantile(paths[:, row], INTERVALS["95"], axis=1)
        ax.plot(
            years,
            reference.central_parameters(simulation.central)[-len(years) :, row, 0],
            label="central",
        )
        ax.fill_between(years, low, high, alpha=0.2, linewidth=0, label="95% interval")
    ax.legend(frameon=False)
    return ax


def residuals(results: Results, ax: Axes | None = None, **selection: Unpack[Selected]) -> Axes:
    """A heat map by year and age, in which cohort effects run along diagonals.

    Returns:
        The axes.

    >>> ax = mortdask.plot.residuals(results, model="lee-carter")
    """
    names = _only_names(results, selection, "scenario")
    fit, ax = results.fit(**names), _axes(ax, "year", "age", names)
    values = fit["residuals"].values.T
    limit = np.nanquantile(np.abs(values), 0.98)
    mesh = ax.pcolormesh(fit["year"], fit["age"], values, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.figure.colorbar(mesh, ax=ax, label="residual (red: more deaths than fitted)", extend="both")
    return ax


def survival(
    results: Results,
    year: Numbers = None,
    cohort: Numbers = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Axes:
    """Survival curves of years or birth cohorts; by default at the jump-off and at the end.

    Args:
        year: The years to show.
        cohort: Or the birth years.

    Returns:
        The axes.

    >>> ax = mortdask.plot.survival(results, cohort=[1960, 1980])
    """
    names, rest = _first(results, selection)
    if year is None and cohort is None:
        years = results.forecasts(**names)[0].years
        year = [years[0] - 1, years[-1]]
    frame, ax = (
        results.life_table(year, cohort, **names, **rest),
        _axes(ax, "age", "share alive", names),
    )
    by = "year" if cohort is None else "cohort"
    for one, rows in frame.groupby(by):
        ax.plot(rows["age"], rows["lx"] / RADIX, label=str(one))
    ax.legend(frameon=False, title=by)
    return ax


def jam_jar(
    results: Results, year: Numbers = None, ax: Axes | None = None, **keywords: Any
) -> Axes:
    """Mayhew and Smith's jars: how full each age band is, and what each period added.

    Args:
        year: The years to show.

    Returns:
        The axes.

    >>> ax = mortdask.plot.jam_jar(results)
    """
    names, rest = _first(results, keywords)
    if year is None:
        fitted_years = results.fit(**names)["year"].values
        year = [fitted_years[0], fitted_years[-1], results.forecasts(**names)[0].years[-1]]
    frame, ax = (
        results.bands(year, **names, **rest),
        _axes(ax, "age band", "years lived in the band", names),
    )
    width = round(float((frame["completed"] + frame["available"]).iloc[0]))
    labels = [f"{age}-{age + width}" for age in frame["age"].unique()]
    ax.bar(labels, width, color="white", edgecolor="grey", label="available")
    shades = plt.colormaps["OrRd_r"](np.linspace(0.1, 0.75, frame["year"].nunique()))
    for shade, (one, rows) in zip(shades, frame.groupby("year"), strict=True):
        added = rows["added"].fillna(rows["completed"])
        label = f"{'added by' if rows['added'].notna().all() else 'completed in'} {one}"
        ax.bar(labels, added, bottom=rows["completed"] - added, color=shade, label=label)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def calibration(results: Results, age: int | None = None, ax: Axes | None = None) -> Axes:
    """How often a backtest's 80% (dashed) and 95% intervals held, by horizon.

    Args:
        age: The age of that life expectancy.

    Returns:
        The axes.

    >>> ax = mortdask.plot.calibration(mortdask.open("backtest.zarr"))
    """
    table = results.ranking(["age", "horizon"])
    age = table["age"].min() if age is None else age
    if age not in set(table["age"]):
        raise InputError(unknown_name("age", age, table["age"]))
    ax = _axes(
        ax,
        "horizon (years)",
        "share of outcomes covered",
        {"": f"80% (dashed) and 95% intervals of e{age}"},
    )
    for number, (model, rows) in enumerate(table[table["age"] == age].groupby("model")):
        ax.plot(rows["horizon"], rows["coverage95"], color=f"C{number}", label=_literal(model))
        ax.plot(rows["horizon"], rows["coverage80"], "--", color=f"C{number}")
    for level, style in ((0.8, "--"), (0.95, "-")):
        ax.axhline(level, color="black", linewidth=0.7, linestyle=style)
    ax.set_ylim(0, 1.02)
    ax.legend(frameon=False)
    return ax


def schedules(
    results: Results, year: Numbers = None, ax: Axes | None = None, **selection: Unpack[Selected]
) -> Axes:
    """Death rates by age: observed in the last year of data, and forecast with a 95% interval.

    Args:
        year: The years to show.

    Returns:
        The axes.

    >>> ax = mortdask.plot.schedules(results, [2030, 2060])
    """
    names = _only_names(results, selection)
    forecast, ax = results.forecasts(**names)[0], _axes(ax, "age", "deaths per 1,000 a year", names)
    rates = surfaces.central_rates(forecast)
    last = forecast.observed().select((rates.years[0], rates.years[0]), (0, 100))
    ax.plot(last.middles, 1000 * last.mx[0], ".", color="black", label=f"{last.years[0]}, observed")
    years = surfaces.schedule_years(rates).tolist() if year is None else year
    frame = results.query("mx", year=years, age=rates.ages.tolist(), **names)
    for number, (one, rows) in enumerate(frame.groupby("year")):
        ax.plot(rows["age"], 1000 * rows["central"], _DASHES[number % 4], label=f"{one}, forecast")
        ax.fill_between(rows["age"], 1000 * rows["q0.025"], 1000 * rows["q0.975"], alpha=0.15)
    ax.set_yscale("log", nonpositive="mask")
    ax.legend(frameon=False)
    return ax


def improvement(results: Results, ax: Axes | None = None, **selection: Unpack[Selected]) -> Axes:
    """A heat map of the yearly fall in death rates: the smoothed past, then the forecast.

    Returns:
        The axes.

    >>> ax = mortdask.plot.improvement(results, sex="male")
    """
    names = _only_names(results, selection)
    forecast, ax = results.forecasts(**names)[0], _axes(ax, "year", "age", names)
    jump_off = forecast.description.jump_off_year
    data = surfaces.recent(forecast.observed(), jump_off)
    past = surfaces.past_improvement(data.take(data.years <= jump_off))
    for years, ages, values in (
        past,
        surfaces.future_improvement(surfaces.central_rates(forecast)),
    ):
        mesh = ax.pcolormesh(years, ages, values.T, cmap="RdBu", vmin=-5, vmax=5)
        if min(values.shape) > 1 and values.min() < 0:
            ax.contourf(years, ages, values.T, [-np.inf, 0], colors="none", hatches=["///"])
    ax.axvline(jump_off + 0.5, color="black")
    ax.figure.colorbar(mesh, ax=ax, label="yearly fall, % (hatched: a rise)", extend="both")
    return ax


def cohorts(
    results: Results, age: int = 65, ax: Axes | None = None, **selection: Unpack[Selected]
) -> Axes:
    """Cohort life expectancy with its intervals, beside the period figure.

    Args:
        age: The age of that life expectancy.

    Returns:
        The axes.

    >>> ax = mortdask.plot.cohorts(results, age=65)
    """
    names = _only_names(results, selection)
    forecast = results.forecasts(**names)[0]
    past = surfaces.observed_at_single_ages(forecast.observed().select())
    years, period, _ = surfaces.expectancies(forecast, past, age)
    rows = results.query("cohort_ex", age=age, year=years.tolist() or None, **names)
    ax = _axes(ax, f"year of reaching age {age}", "years of life left", names)
    ax.plot(rows["year"], rows["central"], label="as their lives unfold (cohort)")
    ax.plot(years, period, "--", label="at that year's rates (period)")
    _bands(ax, rows)
    return ax


def cash_flows(results: Results, book: Source, ax: Axes | None = None, **keywords: Any) -> Axes:
    """What a book is expected to pay in each year, with 80% and 95% intervals.

    Args:
        book: As in `Results.value`, whose keywords it takes.

    Returns:
        The axes.

    >>> ax = mortdask.plot.cash_flows(results, "jobs/book.csv", year=2025)
    """
    names = {name: _first(results, keywords)[0][name] for name in ("model", "scenario")}
    rows = results.value(book, show="cash-flows", **keywords | names)
    ax = _axes(ax, "year", "payments in the year", names)
    ax.plot(rows["year"], rows["central"], label="central")
    _bands(ax, rows)
    return ax
