"""The dynamics that a model's options choose."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.arima import Order, fit_arima
from mortdask.dynamics.process import Process, covariance_root, side_by_side
from mortdask.dynamics.trend import fit_trend
from mortdask.dynamics.walk import drift_and_shocks, random_walk
from mortdask.errors import FitError, spans
from mortdask.fitting.model import Dynamics, Options


def trend_window(years: Array, options: Options) -> Array:
    """Which of the fitted years the trend is estimated from."""
    first, last = options.trend_years or (years[0], years[-1])
    window: Array = (years >= first) & (years <= last)
    if options.trend_years and window.sum() < 3:
        raise FitError(
            f"trend_years {first}-{last} must hold at least 3 of the fitted years, {spans(years)}"
        )
    return window


def rising(states: Mapping[str, Array], *names: str) -> list[str]:
    """Those of `names` that ended higher than they began.

    A minor cause of death that has risen, as in one epidemic, is no trend to compound for decades.
    """
    return [name for name in names if states[name][-1] > states[name][0]]


def dynamics_of(
    years: Array,
    states: Mapping[str, Array],
    options: Options,
    *,
    default: Dynamics = "random-walk",
    held: Collection[str] = (),
    anchored: Collection[str] = (),
    noisy: bool = False,
) -> Callable[[int], Process]:
    """Make a `Fit`'s dynamics, as its options choose them.

    Args:
        years: The fitted years.
        states: Each state's values in them, in the law's order.
        options: The model's options.
        default: The dynamics, where those name none.
        held: States that have shocks but no trend.
        anchored: States too poorly determined to walk freely on a log scale.
        noisy: Whether the values are estimates made year by year, whose errors do not add up.

    Returns:
        A function from a horizon in years to the states' process.

    >>> k = {"k": np.array([4.0, 3.1, 2.0])}
    >>> mortdask.dynamics_of(np.arange(3), k, mortdask.DynamicOptions())(2).central[:, 0].tolist()
    [2.0, 1.0, 0.0]
    """
    values = np.column_stack([*states.values()])
    drifting = np.array([name not in held for name in states])
    window, kind = trend_window(years, options), getattr(options, "dynamics", None) or default
    uncertain, origin = options.drift_uncertainty, int(years[-1])
    modelled = drifting.copy()
    if kind == "arima":
        # A parameter that the fit keeps on a straight line has no innovations to model.
        shocks = drift_and_shocks(years[window], values[window])[1]
        modelled &= shocks.std(axis=0) > 1e-10 * np.abs(values).max(axis=0)

    def walk(columns: Array, horizon: int) -> Process:
        series, start = values[window][:, columns], values[-1, columns]
        return random_walk(
            years[window], series, start, horizon,
            drift_uncertainty=uncertain, drifting=drifting[columns], noisy=noisy,
            anchored=np.isin([*states], [*anchored])[columns],
        )  # fmt: skip

    def process(horizon: int) -> Process:
        if kind == "random-walk" or not modelled.any():
            return walk(np.arange(len(states)), horizon)
        series = values[window][:, modelled]
        if kind == "trend":
            trend = fit_trend(years[window], series, origin)
            moving = trend.process(horizon, coefficient_uncertainty=uncertain)
        else:
            order = getattr(options, "arima_order", None)
            moving = _arimas(years[window], series, order, horizon, uncertain)
            moving = replace(moving, central=moving.central + values[-1, modelled] - series[-1])
        moving.central[0] = values[-1, modelled]
        if modelled.all():
            return moving
        both = side_by_side(moving, walk(~modelled, horizon))
        return both.select(np.argsort(np.argsort(~modelled, kind="stable")))

    return process


def _arimas(
    years: Array, series: Array, order: Order | None, horizon: int, uncertain: bool
) -> Process:
    """One ARIMA model per series, with innovations correlated as their residuals are."""
    fits = [fit_arima(years, column, int(years[-1]), order) for column in series.T]
    parts = [fit.process(horizon, drift_uncertainty=uncertain) for fit in fits]
    process = side_by_side(*parts)
    residuals = np.array([fit.result.resid[1:] for fit in fits])
    correlation = np.atleast_2d(np.corrcoef(residuals[:, np.isfinite(residuals).all(axis=0)]))
    np.fill_diagonal(correlation, 1.0)
    shocks = np.cumsum([0, *[len(part.streams) for part in parts[:-1]]])
    process.noise[:, shocks] = process.noise[:, shocks] @ covariance_root(
        np.nan_to_num(correlation)
    )
    return process
