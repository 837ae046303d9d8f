"""Functional data models: smooth each year by age, and forecast a few principal components."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.autoregression import automatic, long_memory
from mortdask.dynamics.process import Process, side_by_side
from mortdask.dynamics.walk import need_years
from mortdask.errors import FitError
from mortdask.fitting.components import log_bilinear_law, numbered, principal_components
from mortdask.fitting.joint import aligned
from mortdask.fitting.model import DynamicOptions, Fit, Future, Joint, Model
from mortdask.fitting.motion import dynamics_of, trend_window
from mortdask.fitting.smoothing import smoothed_by_age
from mortdask.settings import Whole


class FunctionalOptions(DynamicOptions):
    components: Whole = Field(6, ge=1, le=12, description="at most; short series have fewer")


class ProductRatioOptions(FunctionalOptions):
    joint: Joint = Field("sexes", description="which series keep their ratios bounded")


def _decomposed(
    logs: Array, years: Array, options: FunctionalOptions
) -> tuple[Array, Array, Array]:
    """The mean by age, scores by (year, component), and shapes by (component, age)."""
    need_years(years, 3, "a functional model")
    mean, count = logs.mean(axis=0), min(options.components, len(years) - 2, logs.shape[1] - 1)
    return mean, *principal_components(logs - mean, count)


def _dynamics(years: Array, scores: Array, options: FunctionalOptions) -> Callable[[int], Process]:
    if options.dynamics:
        return dynamics_of(years, numbered("k", scores.T), options)
    window = trend_window(years, options)

    def process(horizon: int) -> Process:
        one = partial(automatic, horizon=horizon, drift_uncertainty=options.drift_uncertainty)
        found = side_by_side(*(one(years[window], score) for score in scores[window].T))
        return replace(found, central=found.central + scores[-1] - found.central[0])

    return process


def fit_functional(series: Series, options: FunctionalOptions) -> Fit:
    """Smoothed log m = a(x) + Σ b(x) k(t), each k with its own model (Hyndman and Ullah, 2007)."""
    logs = smoothed_by_age(series)
    a, k, b = _decomposed(logs, series.years, options)
    return Fit(
        series,
        log_bilinear_law(len(b)),
        numbered("k", k.T),
        _dynamics(series.years, k, options),
        {"a": a, **numbered("b", b)},
        scalars={"variance_explained": (k**2).sum() / ((logs - a) ** 2).sum()},
        tables={"smoothed": (("year", "age"), np.exp(logs))},
        warnings=series.positive.notes,
    )


def fit_product_ratio(members: Sequence[Series], options: ProductRatioOptions) -> list[Fit]:
    """m = a group's geometric mean × a stationary ratio (Hyndman, Booth and Yasmeen, 2013)."""
    if len(members) < 2:
        raise FitError(
            f"product-ratio needs two or more series in a group, and {members[0].name} is alone; "
            "add a sex or a population, or use functional"
        )
    lined_up = aligned(members, same_start=True)
    years, logs = lined_up[0][0].years, np.array([smoothed_by_age(one) for one, _ in lined_up])
    mean, common_k, common_b = _decomposed(logs.mean(axis=0), years, options)
    ratios = [_decomposed(own, years, options) for own in logs - logs.mean(axis=0)]
    common = cache(_dynamics(years, common_k, options))

    @cache
    def ratio(number: int, horizon: int) -> Process:
        if number == 1 and len(ratios) == 2:  # One of a pair's ratios mirrors the other.
            other = ratio(0, horizon)
            return replace(other, central=-other.central, loading=-other.loading)
        return side_by_side(*(long_memory(years, k, horizon) for k in ratios[number][1].T))

    def future(number: int, horizon: int) -> Future:
        shared, process = common(horizon), side_by_side(common(horizon), ratio(number, horizon))
        own = process.streams >= len(shared.streams)
        streams = process.streams + own * own.sum() * number * (len(ratios) > 2)
        # Ratios that were forecast one by one must still multiply to 1.
        excess = np.mean(
            [ratio(n, horizon).central @ b for n, (*_, b) in enumerate(ratios)], axis=0
        )
        return Future(replace(process, streams=streams), {"a": mean + ratios[number][0] - excess})

    return [
        Fit(
            series,
            log_bilinear_law(len(common_b) + len(b)),
            numbered("k", np.vstack([common_k.T, k.T])),
            partial(future, number),
            {"a": mean + a, **numbered("b", np.vstack([common_b, b]))},
            warnings=[*notes, *series.positive.notes],
        )
        for number, ((series, notes), (a, k, b)) in enumerate(zip(lined_up, ratios, strict=True))
    ]


FUNCTIONAL = Model(fit_functional, FunctionalOptions, (0, 100), stored=6, seconds=0.1)
PRODUCT_RATIO = Model(
    fit_product_ratio, ProductRatioOptions, (0, 100), stored=12, seconds=0.15, fewest_years=3
)
