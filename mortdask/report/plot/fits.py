"""Plots of how well a model fits the past, and of how well it forecast it."""

from typing import Unpack

import numpy as np
from matplotlib.axes import Axes

from mortdask.errors import InputError, unknown_name
from mortdask.kernels import fused, reference
from mortdask.measures.statistics import INTERVALS
from mortdask.report.plot.choosing import Selected, names_only
from mortdask.report.plot.drawing import labelled_axes, literal
from mortdask.results.results import Results
from mortdask.results.selection import Numbers
from mortdask.store.forecast import StoredForecast

_MOST_DRAWS = 10_000


def fitted(
    results: Results, year: Numbers = None, ax: Axes | None = None, **selection: Unpack[Selected]
) -> Axes:
    """Draw observed (dots) and fitted rates by age, by default in the first and last year.

    Args:
        year: The years to show.

    Returns:
        The axes.

    >>> ax = mortdask.plot.fitted(results, model="ch")
    """
    names = names_only(results, selection, varying="scenario")
    frame = results.fitted(year, **names)
    ax = labelled_axes(ax, "age", "mx (1/year)", names)
    years = frame["year"].unique()
    if year is None:
        years = years[[0, -1]]
    # A rate of zero has no place on a logarithmic axis.
    frame = frame.assign(observed=frame["observed"].where(frame["observed"] > 0))
    for number, shown_year in enumerate(years):
        rows = frame[frame["year"] == shown_year]
        ax.plot(rows["age"], rows["observed"], ".", color=f"C{number}", markersize=4)
        ax.plot(rows["age"], rows["fitted"], color=f"C{number}", label=str(shown_year))
    ax.set(yscale="log", ylim=(frame["observed"].min() / 3, None))
    ax.legend(frameon=False)
    return ax


def _draw_parameter_forecast(ax: Axes, forecast: StoredForecast, place: int) -> None:
    """Draw the central path and the 95% interval of the law's parameter with this place."""
    simulation = forecast.simulation
    years = forecast.years
    draws = forecast.draws(range(min(forecast.entry.draws, _MOST_DRAWS)))
    # Every launch gives the parameters' paths, so the cheapest is made: that of a single rate.
    launch = fused.rates(simulation.mixture, draws, years[-1:], forecast.ages[:1])
    paths = next(fused.run([launch])).paths
    low, high = np.quantile(paths[:, place], INTERVALS["95"], axis=1)
    central = reference.central_parameters(simulation.central)[-len(years) :, place, 0]
    ax.plot(years, central, label="central")
    ax.fill_between(years, low, high, alpha=0.2, linewidth=0, label="95% interval")


def parameters(
    results: Results,
    parameter: str | None = None,
    ax: Axes | None = None,
    **selection: Unpack[Selected],
) -> Axes:
    """Draw one parameter's fitted values, and the central path and 95% interval of its draws.

    Args:
        parameter: Its name; by default the first that is forecast.

    Returns:
        The axes.

    >>> ax = mortdask.plot.parameters(results, model="lee-carter")
    """
    names = names_only(results, selection)
    past = results.parameters(**names)
    forecast = results.forecasts(**names)[0]
    moving = list(forecast.simulation.central.law.parameters)
    valid = list(dict.fromkeys(moving + past["parameter"].tolist()))
    name = parameter or valid[0]
    if name not in valid:
        raise InputError(unknown_name("parameter", name, valid))
    ax = labelled_axes(ax, "year", literal(name), names)
    rows = past[past["parameter"] == name]
    ax.plot(rows["year"], rows["value"], ".-", color="black", markersize=4, label="fitted")
    if name in moving:
        _draw_parameter_forecast(ax, forecast, moving.index(name))
    ax.legend(frameon=False)
    return ax


def residuals(results: Results, ax: Axes | None = None, **selection: Unpack[Selected]) -> Axes:
    """Draw a heat map by year and age, in which cohort effects run along diagonals.

    Returns:
        The axes.

    >>> ax = mortdask.plot.residuals(results, model="lee-carter")
    """
    names = names_only(results, selection, varying="scenario")
    fit = results.fit(**names)
    ax = labelled_axes(ax, "year", "age", names)
    values = fit["residuals"].values.T
    # A few outliers must not bleach the rest.
    limit = np.nanquantile(np.abs(values), 0.98)
    mesh = ax.pcolormesh(fit["year"], fit["age"], values, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.figure.colorbar(mesh, ax=ax, label="residual (red: more deaths than fitted)", extend="both")
    return ax


def calibration(results: Results, age: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw how often a backtest's 80% (dashed) and 95% intervals held, by horizon.

    Args:
        age: The age of that life expectancy.

    Returns:
        The axes.

    >>> ax = mortdask.plot.calibration(mortdask.open("backtest.zarr"))
    """
    table = results.ranking(["age", "horizon"])
    if age is None:
        age = table["age"].min()
    if age not in set(table["age"]):
        raise InputError(unknown_name("age", age, table["age"]))
    title = f"80% (dashed) and 95% intervals of e{age}"
    ax = labelled_axes(ax, "horizon (years)", "share of outcomes covered", {"title": title})
    for number, (model, rows) in enumerate(table[table["age"] == age].groupby("model")):
        ax.plot(rows["horizon"], rows["coverage95"], color=f"C{number}", label=literal(model))
        ax.plot(rows["horizon"], rows["coverage80"], "--", color=f"C{number}")
    for level, style in ((0.8, "--"), (0.95, "-")):
        ax.axhline(level, color="black", linewidth=0.7, linestyle=style)
    ax.set_ylim(0, 1.02)
    ax.legend(frameon=False)
    return ax
