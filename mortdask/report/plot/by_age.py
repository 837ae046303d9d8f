"""Plots of forecast mortality by age."""

from typing import Any, Unpack

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from mortdask.conventions import RADIX
from mortdask.report import surfaces
from mortdask.report.plot.choosing import Selected, first_forecast, names_only
from mortdask.report.plot.drawing import DASHES, labelled_axes
from mortdask.results.results import Results
from mortdask.results.selection import Numbers


def survival(
    results: Results,
    year: Numbers = None,
    cohort: Numbers = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Axes:
    """Draw survival curves of years or birth cohorts; by default at the jump-off and at the end.

    Args:
        year: The years to show.
        cohort: Or the birth years.

    Returns:
        The axes.

    >>> ax = mortdask.plot.survival(results, cohort=[1960, 1980])
    """
    chosen = first_forecast(results, selection)
    if year is None and cohort is None:
        years = results.forecasts(**chosen.names)[0].years
        year = [years[0] - 1, years[-1]]
    frame = results.life_table(year, cohort, **chosen.names, **chosen.keywords)
    ax = labelled_axes(ax, "age", "share alive", chosen.names)
    by = "year" if cohort is None else "cohort"
    for label, rows in frame.groupby(by):
        ax.plot(rows["age"], rows["lx"] / RADIX, label=str(label))
    ax.legend(frameon=False, title=by)
    return ax


def jam_jar(
    results: Results, year: Numbers = None, ax: Axes | None = None, **keywords: Any
) -> Axes:
    """Draw Mayhew and Smith's jars: how full each age band is, and what each period added.

    Args:
        year: The years to show.

    Returns:
        The axes.

    >>> ax = mortdask.plot.jam_jar(results)
    """
    chosen = first_forecast(results, keywords)
    if year is None:
        fitted_years = results.fit(**chosen.names)["year"].values
        last_year = results.forecasts(**chosen.names)[0].years[-1]
        year = [fitted_years[0], fitted_years[-1], last_year]
    frame = results.bands(year, **chosen.names, **chosen.keywords)
    ax = labelled_axes(ax, "age band", "years lived in the band", chosen.names)
    width = round(float((frame["completed"] + frame["available"]).iloc[0]))
    bands = [f"{age}-{age + width}" for age in frame["age"].unique()]
    ax.bar(bands, width, color="white", edgecolor="grey", label="available")
    shades = plt.colormaps["OrRd_r"](np.linspace(0.1, 0.75, frame["year"].nunique()))
    for shade, (shown_year, rows) in zip(shades, frame.groupby("year"), strict=True):
        # The first year has nothing before it, so its layer is all that is completed.
        layer = rows["added"].fillna(rows["completed"])
        verb = "added by" if rows["added"].notna().all() else "completed in"
        bottom = rows["completed"] - layer
        ax.bar(bands, layer, bottom=bottom, color=shade, label=f"{verb} {shown_year}")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def schedules(
    results: Results, year: Numbers = None, ax: Axes | None = None, **selection: Unpack[Selected]
) -> Axes:
    """Draw death rates by age: observed in the last year of data, and forecast with a 95% interval.

    Args:
        year: The years to show.

    Returns:
        The axes.

    >>> ax = mortdask.plot.schedules(results, [2030, 2060])
    """
    names = names_only(results, selection)
    forecast = results.forecasts(**names)[0]
    ax = labelled_axes(ax, "age", "deaths per 1,000 a year", names)
    rates = surfaces.central_rates(forecast)
    jump_off = rates.years[0]
    last = forecast.observed().select((jump_off, jump_off), (0, surfaces.OLDEST_SHOWN))
    ax.plot(last.middles, 1000 * last.mx[0], ".", color="black", label=f"{jump_off}, observed")
    if year is None:
        year = surfaces.schedule_years(rates).tolist()
    frame = results.query("mx", year=year, age=rates.ages.tolist(), **names)
    for number, (shown_year, rows) in enumerate(frame.groupby("year")):
        dashes = DASHES[number % len(DASHES)]
        ax.plot(rows["age"], 1000 * rows["central"], dashes, label=f"{shown_year}, forecast")
        ax.fill_between(rows["age"], 1000 * rows["q0.025"], 1000 * rows["q0.975"], alpha=0.15)
    ax.set_yscale("log", nonpositive="mask")
    ax.legend(frameon=False)
    return ax


def improvement(results: Results, ax: Axes | None = None, **selection: Unpack[Selected]) -> Axes:
    """Draw a heat map of the yearly fall in death rates: the smoothed past, then the forecast.

    Returns:
        The axes.

    >>> ax = mortdask.plot.improvement(results, sex="male")
    """
    names = names_only(results, selection)
    forecast = results.forecasts(**names)[0]
    ax = labelled_axes(ax, "year", "age", names)
    jump_off = forecast.description.jump_off_year
    data = surfaces.recent(forecast.observed(), jump_off)
    past = surfaces.past_improvement(data.take(data.years <= jump_off))
    future = surfaces.future_improvement(surfaces.central_rates(forecast))
    for years, ages, falls in (past, future):
        mesh = ax.pcolormesh(years, ages, falls.T, cmap="RdBu", vmin=-5, vmax=5)
        if min(falls.shape) > 1 and falls.min() < 0:
            ax.contourf(years, ages, falls.T, [-np.inf, 0], colors="none", hatches=["///"])
    ax.axvline(jump_off + 0.5, color="black")
    ax.figure.colorbar(mesh, ax=ax, label="yearly fall, % (hatched: a rise)", extend="both")
    return ax
