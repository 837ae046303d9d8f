"""A group's trend and each country's deviation, in the form of the Dutch and Belgian standards."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.coupled import walks_and_deviations
from mortdask.dynamics.process import Process
from mortdask.errors import FitError, Note, unknown_name
from mortdask.fitting.alternating import fit_bilinear
from mortdask.fitting.components import bilinear
from mortdask.fitting.gapc.cells import cells_of
from mortdask.fitting.joint import aligned
from mortdask.fitting.model import Fit, Future, Joint, Model, Options
from mortdask.fitting.motion import trend_window
from mortdask.kernels.law import Law

_LAST_AGE, _CLOSING_AGES = 120, 11
# In log m at one age. Beyond it, a cell without deaths is being fitted exactly.
_WIDEST_RANGE = 7.0


class PoissonLiLeeOptions(Options):
    joint: Joint = Field("all", description="which series are fitted together")
    common: str | None = Field(
        None, description="a population that is the group's sum already; default: all are summed"
    )


@cache
def _law() -> Law:
    def formula(v: Any) -> Any:
        """Log-linear at the fitted ages, and logistic above them."""
        odds = np.exp2(bilinear(v, 2, 1 / np.log(2)))
        return odds / (1 + v.above * odds)

    return Law.of(formula, "mx", ["k1", "k2"])


@dataclass(frozen=True, eq=False)
class _Stage:
    """a(x) + b(x) k(t), with Σ b² = 1, Σ b > 0 and Σ k = 0."""

    a: Array
    b: Array
    k: Array
    converged: bool = True

    @property
    def logs(self) -> Array:
        return np.asarray(self.a + np.outer(self.k, self.b))

    @classmethod
    def of(cls, deaths: Array, exposure: Array) -> "_Stage":
        (a,), k, (b,), converged = fit_bilinear(deaths, exposure, np.zeros(len(deaths), int), 1)
        size = np.copysign(np.linalg.norm(b), b.sum())
        return cls(a, b / size, k[:, 0] * size, converged)


def _stage(deaths: Array, expected: Array, notes: list[str]) -> _Stage:
    """Against the deaths that are `expected` without it."""
    if deaths.any(axis=0).all():
        found = _Stage.of(deaths, expected)
        if found.converged and np.ptp(found.logs, axis=0).max() < _WIDEST_RANGE:
            return found
    notes.append("deaths are too few to fix all terms, so each cell has one more, as expected")
    return _Stage.of(deaths + 1, expected + 1)


def _closed(terms: dict[str, Array], ages: Array, process: Process) -> dict[str, Array]:
    """Above the data, logit m is the line through that year's last eleven ages.

    It is exact on the central path, and linear in a draw's distance from it.
    """
    known, above = slice(-_CLOSING_AGES, None), np.arange(ages[-1] + 1, _LAST_AGE + 1)
    line = np.vander(above, 2) @ np.linalg.pinv(np.vander(ages[known], 2))
    slopes, k = np.array([terms["b1"], terms["b2"]]), process.central
    mx = np.exp(terms["a"] + k @ slopes)[:, known]
    if mx.max() >= 1:
        raise FitError(f"the rates up to age {ages[-1]} reach 1, so they have no logit to extend")
    b = slopes[:, None, known] / (1 - mx) @ line.T
    a = np.log(mx / (1 - mx)) @ line.T - np.einsum("tj,jtx->tx", k, b)
    older = {"a": a, "b1": b[0], "b2": b[1], "above": np.ones_like(a)}
    return {name: np.hstack([np.tile(terms[name], (len(k), 1)), older[name]]) for name in older}


def fit(members: Sequence[Series], options: PoissonLiLeeOptions) -> list[Fit]:
    """log m = A(x) + B(x) K(t) + α(x) + β(x) κ(t), by Poisson fits (Antonio and others, 2017)."""
    group, notes = zip(*aligned(members, same_start=True), strict=True)
    cells, dropped = zip(*(cells_of(one, "log", 0, (), ()) for one in group), strict=True)
    years, ages, names = group[0].years, group[0].ages, sorted({one.population for one in group})
    if options.common and options.common not in names:
        raise FitError(f"common: {unknown_name('population', options.common, names)}")
    trends, deviations = {}, {}
    for sex in sorted({one.sex for one in group}):
        own = [n for n, one in enumerate(group) if one.sex == sex]
        summed = [n for n in own if group[n].population == options.common] or own
        deaths = np.sum([cells[n].deaths for n in summed], axis=0)
        exposure = np.sum([cells[n].exposure * cells[n].used for n in summed], axis=0)
        mean = (deaths.sum(axis=0) + 0.5) / exposure.sum(axis=0)
        trend = _stage(deaths, exposure * mean, notes[summed[0]])
        trends[sex] = replace(trend, a=trend.a + np.log(mean))
        for n in own:
            if summed == [n]:
                notes[n].append(Note("it is its whole group, so it has no deviation"))
            else:
                expected = cells[n].exposure * cells[n].used * np.exp(trends[sex].logs)
                deviations[n] = _stage(cells[n].deaths, expected, notes[n])
    window, nothing = trend_window(years, options), _Stage(0.0 * ages, 0.0 * ages, 0.0 * years)
    closes = (
        not group[0].abridged
        and np.isfinite(group[0].widths[-1])
        and ages[0] + _CLOSING_AGES <= ages[-1]
        and 85 <= ages[-1] <= 100
    )

    def future(number: int, terms: dict[str, Array], horizon: int) -> Future:
        series = group[number]
        family = [n for n in deviations if group[n].population == series.population]
        values = np.column_stack(
            [*(one.k for one in trends.values()), *(deviations[n].k for n in family)]
        )
        process = walks_and_deviations(
            years, values, window, len(trends), horizon, drift_uncertainty=options.drift_uncertainty
        )
        # The group's shocks are the same for all, and a country's are its own.
        own = (process.streams >= len(trends)) * len(trends) * names.index(series.population)
        columns = [
            [*trends].index(series.sex),
            len(trends) + family.index(number) if number in family else 0,
        ]
        process = replace(process, streams=process.streams + own).select(columns)
        if number not in family:
            process.central[:, 1] = process.loading[1] = 0.0
        return Future(process, _closed(terms, ages, process) if closes else {})

    fits = []
    for number, series in enumerate(group):
        common, deviation = trends[series.sex], deviations.get(number, nothing)
        terms = {
            "a": common.a + deviation.a,
            "b1": common.b,
            "b2": deviation.b,
            "above": 0.0 * ages,
        }
        fits.append(
            Fit(
                series,
                _law(),
                {"k1": common.k, "k2": deviation.k},
                partial(future, number, terms),
                terms | {"common_a": common.a},
                law_ages=np.arange(ages[0], _LAST_AGE + 1) if closes else None,
                fitted=np.exp(common.logs + deviation.logs),
                converged=common.converged and deviation.converged,
                scalars={"deviance": cells[number].evaluate(common.logs + deviation.logs)[0].sum()},
                warnings=[*notes[number], *dropped[number]],
            )
        )
    return fits


MODEL = Model(fit, PoissonLiLeeOptions, (0, 90), needs_counts=True, seconds=0.05, fewest_years=8)
