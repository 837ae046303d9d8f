"""Classic laws of mortality, fitted to each year by Poisson likelihood.

As in R's MortalityLaws, z is 1 at the first age fitted, and a rate is the law at its whole age.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mortdask.conventions import RADIX, Array
from mortdask.data.series import Series
from mortdask.errors import FitError, Note
from mortdask.fitting.curves import Curves, fit_statistics, log_bounds
from mortdask.fitting.gapc.cells import cells_of
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of, rising
from mortdask.kernels.law import Inputs, Law
from mortdask.lifetable.completion import age_grid


def gompertz(v: Any) -> Any:
    """μ = A exp(Bz) (Gompertz, 1825)."""
    return v.A * np.exp(v.B * v.z)


def kannisto(v: Any) -> Any:
    """μ = A exp(Bz) / (1 + A exp(Bz)) (Kannisto, 1994)."""
    return gompertz(v) / (1 + gompertz(v))


def beard(v: Any) -> Any:
    """μ = A exp(Bz) / (1 + K A exp(Bz)) (Beard, 1971)."""
    return gompertz(v) / (1 + v.K * gompertz(v))


def perks(v: Any) -> Any:
    """μ = (A + B C^z) / (B C^-z + 1 + D C^z) (Perks, 1932)."""
    growth = np.exp(np.log(v.C) * v.z)
    return (v.A + v.B * growth) / (v.B / growth + 1 + v.D * growth)


def siler(v: Any) -> Any:
    """μ = A exp(-Bx) + C + D exp(Ex) (Siler, 1979)."""
    return v.A * np.exp(-v.B * v.x) + v.C + v.D * np.exp(v.E * v.x)


@dataclass(frozen=True)
class Specification:
    """`level` and `slope` name the parameters of the part that rises with age.

    The others have their starting values. In a forecast, `shapes` stay as in the last year, and
    `minor` causes of death may fall but not rise.
    """

    formula: Callable[[Any], Any]
    ages: tuple[int, int]
    level: str = "A"
    slope: str = "B"
    shapes: Mapping[str, float] = field(default_factory=dict)
    minor: Mapping[str, float] = field(default_factory=dict)

    @property
    def states(self) -> list[str]:
        return [
            f"log_{self.level}",
            "slope",
            *(f"log_{name}" for name in {**self.shapes, **self.minor}),
        ]

    def link(self, v: Any) -> dict[str, Any]:
        values = {name[4:]: np.exp(v[name]) for name in self.states if name != "slope"}
        # Perks writes his slope as a factor.
        values[self.slope] = np.exp(v.slope) if self.formula is perks else v.slope
        return dict(sorted(values.items()))


def _counts(series: Series) -> tuple[Array, Array, list[str]]:
    """Deaths and exposure, both 0 in a cell without data."""
    if series.deaths is None or series.exposure is None:
        mx = series.closed.mx
        people = (
            RADIX
            * series.widths
            * np.exp(series.widths * mx / 2 - np.cumsum(series.widths * mx, 1))
        )
        return mx * people, people, [Note("without counts, ages weigh as in their life table")]
    cells, notes = cells_of(series, "log", 0, (), ())
    return cells.deaths, cells.exposure * cells.used, notes


def _fit(law: Specification, series: Series, options: DynamicOptions) -> Fit:
    closed = np.isfinite(series.widths) & ~np.isnan(series.mx).all(axis=0)
    if closed.sum() <= len(law.states):
        raise FitError(f"a law with {len(law.states)} parameters needs more ages than that")
    x, (deaths, exposure, notes) = series.middles[closed], _counts(series.take(slice(None), closed))
    before = series.first_age - 1

    def rate(v: Any, parameters: Mapping[str, Any]) -> Any:
        return law.formula(Inputs(x=v.x, z=v.x - v.before, **parameters))

    def residual(v: Any) -> Any:
        """The signed root of a cell's deviance."""
        expected = v.exposure * rate(v, law.link(v)) + 1e-100
        deviance = 2 * (v.deaths * np.log((v.deaths + 1e-100) / expected) - v.deaths + expected)
        return np.where(expected < v.deaths, -1.0, 1.0) * np.sqrt(np.maximum(deviance, 1e-12))

    bounds = dict.fromkeys(law.states, log_bounds(1e-14, 20)) | {"slope": (1e-3, 0.5)}
    inputs = {"deaths": deaths, "exposure": exposure, "x": x, "before": before}
    curves, old = Curves.of(residual, bounds, inputs, 1e-10), x >= np.median(x)
    origin = 0 if law.formula is siler else before
    level = np.log(
        (deaths[:, old].sum(axis=1) + 0.5)
        / (exposure[:, old] @ np.exp(0.1 * (x[old] - origin)) + 1e-9)
    )
    others = {f"log_{name}": np.log(value) for name, value in {**law.shapes, **law.minor}.items()}
    solution = curves.solve({f"log_{law.level}": level, "slope": 0.1} | others)
    parameters = law.link(Inputs(**solution.values))
    by_year = {name: values[:, None] for name, values in parameters.items()}
    fitted = rate(Inputs(x=series.middles, before=before), by_year)
    shapes, minor = ([f"log_{name}" for name in names] for names in (law.shapes, law.minor))

    def dynamics(horizon: int) -> Any:
        # A minor cause at zero would have no logarithm to forecast.
        least = np.log(np.quantile(series.positive.mx, 0.05, axis=1)) - 3
        moving = curves.holding(solution, shapes, **dict.fromkeys(minor, (least, 3.0)))
        held = rising(moving, *minor)
        return dynamics_of(series.years, moving, options, held=held, anchored=minor, noisy=True)(
            horizon
        )

    return Fit(
        series,
        Law.of(
            lambda v: rate(v, {name: v[name] for name in parameters}),
            "mx",
            [name for name in law.states if name not in shapes],
            law.link,
        ),
        parameters,
        dynamics,
        constants={"before": before} | {name: solution.values[name][-1] for name in shapes},
        law_ages=age_grid(series.ages, series.widths),
        fitted=fitted,
        converged=solution.converged,
        scalars={"deviance": solution.rss.sum(), "n_parameters": len(parameters) * len(deaths)},
        by_year=fit_statistics(series.positive.mx[:, closed], fitted[:, closed]),
        warnings=notes,
    )


def _model(law: Specification) -> Model:
    def fit(series: Series, options: DynamicOptions) -> Fit:
        return _fit(law, series, options)

    fit.__doc__ = law.formula.__doc__
    return Model(fit, DynamicOptions, law.ages, min(law.ages[0], 60), stored=len(law.states))


GOMPERTZ = _model(Specification(gompertz, (40, 90)))
KANNISTO = _model(Specification(kannisto, (60, 100)))
BEARD = _model(Specification(beard, (60, 100), shapes={"K": 0.5}))
PERKS = _model(Specification(perks, (40, 100), "B", "C", {"D": 1e-3}, {"A": 5e-4}))
SILER = _model(Specification(siler, (0, 100), "D", "E", {"B": 2.0}, {"A": 0.02, "C": 5e-4}))
