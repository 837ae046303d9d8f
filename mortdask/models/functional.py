"""Functional data models: smooth each year by age, and forecast a few principal components.

Hyndman and Ullah (2007) give each score k a time-series model of its own:

    smoothed log m(x,t) = a(x) + b1(x) k1(t) + b2(x) k2(t) + ...

Hyndman, Booth and Yasmeen (2013) write the rates of each series i in a group as

    m(x,t,i) = product(x,t) ratio(x,t,i)

where the product is the group's geometric mean. The log of each factor is decomposed as above. The
ratios' scores are stationary, so that the series stay together.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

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
    """The keys of `functional`."""

    components: Whole = Field(6, ge=1, le=12, description="at most; short series have fewer")


class ProductRatioOptions(FunctionalOptions):
    """The keys of `product-ratio`."""

    joint: Joint = Field("sexes", description="which series keep their ratios bounded")


class _Components(NamedTuple):
    """The mean a by age, the scores k by (year, component), and b by (component, age)."""

    a: Array
    k: Array
    b: Array


def _decomposed(logs: Array, years: Array, options: FunctionalOptions) -> _Components:
    """Return the mean and the principal components of a table by (year, age)."""
    need_years(years, 3, "a functional model")
    a = logs.mean(axis=0)
    # The centred table has one component fewer than it has years. One more is left as residual.
    count = min(options.components, len(years) - 2, logs.shape[1] - 1)
    k, b = principal_components(logs - a, count)
    return _Components(a, k, b)


def _score_dynamics(years: Array, k: Array, options: FunctionalOptions) -> Callable[[int], Process]:
    """Return the dynamics that the options name, or else an autoregression chosen for each k."""
    if options.dynamics:
        return dynamics_of(years, numbered("k", k.T), options)
    window = trend_window(years, options)

    def dynamics(horizon: int) -> Process:
        uncertain = options.drift_uncertainty
        by_score = [
            automatic(years[window], score, horizon=horizon, drift_uncertainty=uncertain)
            for score in k[window].T
        ]
        process = side_by_side(*by_score)
        # The trend's years may end early, but the forecast starts from the last scores.
        return replace(process, central=process.central + k[-1] - process.central[0])

    return dynamics


def fit_functional(series: Series, options: FunctionalOptions) -> Fit:
    """Smoothed log m = a(x) + Σ b(x) k(t), each k with its own model (Hyndman and Ullah, 2007)."""
    log_rates = smoothed_by_age(series)
    a, k, b = _decomposed(log_rates, series.years, options)
    return Fit(
        data=series,
        law=log_bilinear_law(len(b)),
        parameters=numbered("k", k.T),
        dynamics=_score_dynamics(series.years, k, options),
        terms={"a": a} | numbered("b", b),
        scalars={"variance_explained": (k**2).sum() / ((log_rates - a) ** 2).sum()},
        tables={"smoothed": (("year", "age"), np.exp(log_rates))},
        warnings=series.positive.notes,
    )


class _ProductAndRatios:
    """A group's decomposed product and ratios, from log m by (series, year, age)."""

    def __init__(self, log_rates: Array, years: Array, options: ProductRatioOptions) -> None:
        log_product = log_rates.mean(axis=0)
        self.product = _decomposed(log_product, years, options)
        self.ratios = [_decomposed(logs, years, options) for logs in log_rates - log_product]
        self._years = years
        # Every series needs all of these processes, so each is made only once.
        self._product_dynamics = cache(_score_dynamics(years, self.product.k, options))
        self._ratios_by_horizon: dict[int, list[Process]] = {}

    @property
    def _is_pair(self) -> bool:
        """Whether there are two series, so that one's log ratio is minus the other's."""
        return len(self.ratios) == 2

    def future(self, number: int, horizon: int) -> Future:
        """Return the forecast of the series whose place in the group is `number`.

        Its states are the product's scores, and then those of its own ratio. Its a is by
        (step, age).
        """
        product = self._product_dynamics(horizon)
        if horizon not in self._ratios_by_horizon:
            self._ratios_by_horizon[horizon] = self._ratio_processes(horizon)
        ratios = self._ratios_by_horizon[horizon]

        process = side_by_side(product, ratios[number])
        if not self._is_pair:
            # All series take the product's shocks, and each ratio has streams of its own.
            is_the_ratios = process.streams >= len(product.streams)
            streams_per_ratio = is_the_ratios.sum()
            moved = process.streams + streams_per_ratio * number
            process = replace(process, streams=np.where(is_the_ratios, moved, process.streams))

        # Ratios that were forecast one by one must still multiply to 1.
        central_log_ratios = [
            scores.central @ ratio.b for scores, ratio in zip(ratios, self.ratios, strict=True)
        ]
        excess = np.mean(central_log_ratios, axis=0)
        return Future(process, {"a": self.product.a + self.ratios[number].a - excess})

    def _ratio_processes(self, horizon: int) -> list[Process]:
        """Return the process of each series' ratio."""
        if not self._is_pair:
            return [self._stationary(ratio.k, horizon) for ratio in self.ratios]
        # The two ratios have the same b, whose sign is fixed by its sum, so their k are opposite.
        first = self._stationary(self.ratios[0].k, horizon)
        return [first, replace(first, central=-first.central, loading=-first.loading)]

    def _stationary(self, k: Array, horizon: int) -> Process:
        """Return independent ARFIMA processes for the columns of `k`."""
        by_score = [long_memory(self._years, score, horizon) for score in k.T]
        return side_by_side(*by_score)


def fit_product_ratio(members: Sequence[Series], options: ProductRatioOptions) -> list[Fit]:
    """m = a group's geometric mean × a stationary ratio (Hyndman, Booth and Yasmeen, 2013)."""
    if len(members) < 2:
        raise FitError(
            f"product-ratio needs two or more series in a group, and {members[0].name} is alone; "
            "add a sex or a population, or use functional"
        )
    lined_up = aligned(members, same_start=True)
    group = [series for series, _ in lined_up]
    log_rates = np.array([smoothed_by_age(series) for series in group])
    factors = _ProductAndRatios(log_rates, group[0].years, options)
    product = factors.product

    fits = []
    for number, (series, notes) in enumerate(lined_up):
        ratio = factors.ratios[number]
        b = np.vstack([product.b, ratio.b])
        member_fit = Fit(
            data=series,
            law=log_bilinear_law(len(b)),
            parameters=numbered("k", np.vstack([product.k.T, ratio.k.T])),
            dynamics=partial(factors.future, number),
            terms={"a": product.a + ratio.a} | numbered("b", b),
            warnings=[*notes, *series.positive.notes],
        )
        fits.append(member_fit)
    return fits


FUNCTIONAL = Model(fit_functional, FunctionalOptions, ages=(0, 100), stored=6, seconds=0.1)
PRODUCT_RATIO = Model(
    fit_product_ratio, ProductRatioOptions, ages=(0, 100), stored=12, seconds=0.15, fewest_years=3
)
