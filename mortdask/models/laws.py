"""Classic laws of mortality, fitted to each year by Poisson likelihood.

Each formula stands in its function's docstring, which is also the model's description. As in R's
MortalityLaws, z is 1 at the first age fitted, and a rate is the law at its whole age. The fit and
the forecast move the slope over age, and the logs of all other parameters.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from mortdask.conventions import RADIX, Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.errors import FitError, Note
from mortdask.fitting.curves import Curves, Solution, fit_statistics, log_bounds
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of, rising
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value
from mortdask.lifetable.completion import age_grid
from mortdask.models.counts import poisson_cells, used_exposure
from mortdask.models.formulas import Formula, as_columns

_LOG_LIMITS = log_bounds(1e-14, 20)
_SLOPE_LIMITS = (1e-3, 0.5)
_STARTING_SLOPE = 0.1


def gompertz(v: Inputs) -> Value:
    """μ = A exp(Bz) (Gompertz, 1825)."""
    return v.A * np.exp(v.B * v.z)


def kannisto(v: Inputs) -> Value:
    """μ = A exp(Bz) / (1 + A exp(Bz)) (Kannisto, 1994)."""
    return gompertz(v) / (1 + gompertz(v))


def beard(v: Inputs) -> Value:
    """μ = A exp(Bz) / (1 + K A exp(Bz)) (Beard, 1971)."""
    return gompertz(v) / (1 + v.K * gompertz(v))


def perks(v: Inputs) -> Value:
    """μ = (A + B C^z) / (B C^-z + 1 + D C^z) (Perks, 1932)."""
    growth = np.exp(np.log(v.C) * v.z)
    return (v.A + v.B * growth) / (v.B / growth + 1 + v.D * growth)


def siler(v: Inputs) -> Value:
    """μ = A exp(-Bx) + C + D exp(Ex) (Siler, 1979)."""
    return v.A * np.exp(-v.B * v.x) + v.C + v.D * np.exp(v.E * v.x)


@dataclass(frozen=True)
class Specification:
    """A law, and the part that each of its parameters plays.

    ages: those that it is fitted to by default.
    level, slope: the names of the parameters of the term that rises with age.
    shapes: parameters that a forecast holds as in the last year, with their starting values.
    minor: the same for minor causes of death, which in a forecast may fall but not rise.
    slope_is_a_factor: whether the formula has C^z, where others have exp(Bz).
    counts_from_birth: whether the rising term is in x, where others are in z.
    """

    formula: Formula
    ages: tuple[int, int]
    level: str = "A"
    slope: str = "B"
    shapes: Mapping[str, float] = field(default_factory=dict)
    minor: Mapping[str, float] = field(default_factory=dict)
    slope_is_a_factor: bool = False
    counts_from_birth: bool = False

    @property
    def shape_states(self) -> list[str]:
        return [f"log_{name}" for name in self.shapes]

    @property
    def minor_states(self) -> list[str]:
        return [f"log_{name}" for name in self.minor]

    @property
    def states(self) -> list[str]:
        """The names of all that is fitted."""
        return [f"log_{self.level}", "slope", *self.shape_states, *self.minor_states]

    def natural(self, v: Inputs) -> dict[str, Value]:
        """Return the formula's parameters from the states, in alphabetical order."""
        logged = [self.level, *self.shapes, *self.minor]
        values = {name: np.exp(v[f"log_{name}"]) for name in logged}
        values[self.slope] = np.exp(v.slope) if self.slope_is_a_factor else v.slope
        return {name: values[name] for name in sorted(values)}

    def rate(self, v: Inputs, parameters: Mapping[str, Value]) -> Value:
        """Return μ at the age `v.x`. `v.before` is the age before the first, where z is 0."""
        return self.formula(Inputs(x=v.x, z=v.x - v.before, **parameters))


class _Counts(NamedTuple):
    """Deaths and exposure by (year, age), both 0 in a cell without data."""

    deaths: Array
    exposure: Array
    notes: list[str]


def _counts(series: Series) -> _Counts:
    """Return the series' counts, or if it has only rates, those of its life tables."""
    if series.deaths is not None and series.exposure is not None:
        cells, notes = poisson_cells(series)
        return _Counts(cells.deaths, used_exposure(cells), notes)
    mx = series.closed.mx
    hazard = series.widths * mx
    alive_at_middle = np.exp(hazard / 2 - np.cumsum(hazard, axis=1))
    exposure = RADIX * series.widths * alive_at_middle
    note = Note("without counts, ages weigh as in their life table")
    return _Counts(mx * exposure, exposure, [note])


def _likelihood_problem(law: Specification, counts: _Counts, x: Array, before: int) -> Curves:
    """Return Poisson likelihood as least squares, in the signed roots of the cells' deviances."""

    def residual(v: Inputs) -> Value:
        # The small numbers keep logarithms and slopes finite in a cell that is empty or exact.
        expected = v.exposure * law.rate(v, law.natural(v)) + 1e-100
        deviance = 2 * (v.deaths * np.log((v.deaths + 1e-100) / expected) - v.deaths + expected)
        sign = np.where(expected < v.deaths, -1.0, 1.0)
        return sign * np.sqrt(np.maximum(deviance, 1e-12))

    bounds = dict.fromkeys(law.states, _LOG_LIMITS)
    bounds["slope"] = _SLOPE_LIMITS
    inputs = {"deaths": counts.deaths, "exposure": counts.exposure, "x": x, "before": before}
    return Curves.of(residual, bounds, inputs, tolerance=1e-10)


def _starting_values(
    law: Specification, counts: _Counts, x: Array, before: int
) -> dict[str, Value]:
    """Return a usual slope, and the level at which it gives the older half's deaths."""
    older = x >= np.median(x)
    origin = 0 if law.counts_from_birth else before
    deaths = counts.deaths[:, older].sum(axis=1)
    rise = np.exp(_STARTING_SLOPE * (x[older] - origin))
    expected_at_level_one = counts.exposure[:, older] @ rise
    log_level = np.log((deaths + 0.5) / (expected_at_level_one + 1e-9))
    start = {f"log_{law.level}": log_level, "slope": _STARTING_SLOPE}
    for name, value in {**law.shapes, **law.minor}.items():
        start[f"log_{name}"] = np.log(value)
    return start


def _process(
    law: Specification,
    series: Series,
    curves: Curves,
    solution: Solution,
    options: DynamicOptions,
    horizon: int,
) -> Process:
    """Return the process of the states, which are first fitted again with the shapes held.

    That waits until a forecast is wanted, since a single year can be fitted just to graduate it.
    """
    # A minor cause at zero would have no logarithm to forecast, so it stays near the lowest m.
    floor = np.log(np.quantile(series.positive.mx, 0.05, axis=1)) - 3
    minor_bounds = dict.fromkeys(law.minor_states, (floor, 3.0))
    states = curves.holding(solution, law.shape_states, **minor_bounds)
    trendless = rising(states, *law.minor_states)
    dynamics = dynamics_of(
        series.years, states, options, held=trendless, anchored=law.minor_states, noisy=True
    )
    return dynamics(horizon)


def _fit(law: Specification, series: Series, options: DynamicOptions) -> Fit:
    """Return the law's fit to the ages that have data, without an open last group."""
    used = np.isfinite(series.widths) & ~np.isnan(series.mx).all(axis=0)
    if used.sum() <= len(law.states):
        raise FitError(f"a law with {len(law.states)} parameters needs more ages than that")
    x = series.middles[used]
    before = series.first_age - 1
    counts = _counts(series.take(slice(None), used))
    curves = _likelihood_problem(law, counts, x, before)
    solution = curves.solve(_starting_values(law, counts, x, before))
    parameters = law.natural(Inputs(**solution.values))
    fitted = law.rate(Inputs(x=series.middles, before=before), as_columns(parameters))

    def rate(v: Inputs) -> Value:
        return law.rate(v, {name: v[name] for name in parameters})

    moving = [name for name in law.states if name not in law.shape_states]
    last_shapes = {name: solution.values[name][-1] for name in law.shape_states}
    return Fit(
        data=series,
        law=Law.of(rate, "mx", moving, law.natural),
        parameters=parameters,
        dynamics=partial(_process, law, series, curves, solution, options),
        constants={"before": before} | last_shapes,
        law_ages=age_grid(series.ages, series.widths),
        fitted=fitted,
        converged=solution.converged,
        scalars={
            "deviance": solution.rss.sum(),
            "n_parameters": len(parameters) * len(series.years),
        },
        by_year=fit_statistics(series.positive.mx[:, used], fitted[:, used]),
        warnings=counts.notes,
    )


def _model(law: Specification) -> Model:
    """Return the model of a law, which its formula's docstring describes."""

    def fit(series: Series, options: DynamicOptions) -> Fit:
        return _fit(law, series, options)

    fit.__doc__ = law.formula.__doc__
    return Model(
        fit,
        DynamicOptions,
        ages=law.ages,
        youngest=law.ages[0],
        stored=len(law.states),
        seconds=0.01,
    )


GOMPERTZ = _model(Specification(gompertz, ages=(40, 90)))
KANNISTO = _model(Specification(kannisto, ages=(60, 100)))
BEARD = _model(Specification(beard, ages=(60, 100), shapes={"K": 0.5}))
PERKS = _model(
    Specification(
        perks,
        ages=(40, 100),
        level="B",
        slope="C",
        shapes={"D": 1e-3},
        minor={"A": 5e-4},
        slope_is_a_factor=True,
    )
)
SILER = _model(
    Specification(
        siler,
        ages=(0, 100),
        level="D",
        slope="E",
        shapes={"B": 2.0},
        minor={"A": 0.02, "C": 5e-4},
        counts_from_birth=True,
    )
)
