"""A mixture of shifted Weibull survival curves (Ozeki, 2005)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.fitting.curves import Curves, Solution, fit_statistics, log_bounds, whole_life
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of
from mortdask.kernels.law import Inputs, Law
from mortdask.lifetable.table import qx_of_mx, survivors
from mortdask.settings import Whole

_LAST_FITTED_AGE = 100
# From these ages on, the first and the other early components die off as the last one does.
_JOINING_AGES = (89.0, 100.0)
# A draw's γ + t0 stops here. Later, nobody would die in the open age group, which would never end.
_LATEST_SCALE = 115.0


class WeibullOptions(DynamicOptions):
    components: Whole = Field(4, ge=1, le=8, description="Weibull curves in the mixture")
    shared_shapes: bool = Field(True, description="one m and t0 per component for all years")
    refit_trend: bool = Field(
        False, description="fit the moving γ again with all else fixed, so they carry all progress"
    )
    old_age_adjustment: bool = Field(
        True, description="early components follow the last one at the oldest ages"
    )


@dataclass(frozen=True)
class Mixture:
    """The first of several components is infancy and starts at birth. The last two are ageing."""

    count: int
    adjusted: bool

    @property
    def numbers(self) -> range:
        return range(1, self.count + 1)

    @property
    def ageing(self) -> range:
        return self.numbers[-2:] if self.count > 2 else self.numbers[-1:]

    def survival(self, v: Any) -> Any:
        def curve(i: int, age: Any) -> Any:
            since = np.log(np.maximum(age - v[f"gamma{i}"], 1e-30))
            return np.exp(-np.exp(v[f"m{i}"] * (since - np.log(v[f"t{i}"]))))

        last, total = curve(self.count, v.x), 0.0
        for i in self.numbers:
            if self.adjusted and i not in self.ageing:
                joins = _JOINING_AGES[i > 1]
                ratio = np.minimum(last * (1 / (curve(self.count, joins) + 1e-30)), 1.0)
                alive = curve(i, np.minimum(v.x, joins)) * np.where(v.x > joins, ratio, 1.0)
            else:
                alive = last if i == self.count else curve(i, v.x)
            total = total + v[f"p{i}"] * alive
        return total

    def natural(self, v: Any) -> dict[str, Any]:
        odds = [*(np.exp(v[f"log_odds{i}"]) for i in self.numbers[:-1]), 1.0]
        values = {f"p{i}": odds[i - 1] / sum(odds) for i in self.numbers}
        values |= {f"{n}{i}": np.exp(v[f"log_{n}{i}"]) for n in "mt" for i in self.numbers}
        return values | {
            f"gamma{i}": v[f"gamma{i}"] if i > 1 or self.count == 1 else 0.0 for i in self.numbers
        }

    def least_squares(self, lx: Array) -> tuple[Curves, dict[str, Any]]:
        """The problem for survival curves (year, age from 0), and where to start."""
        median = (lx > 0.5 * lx[:, 20:21]).sum(axis=1)
        bounds: dict[str, Any] = {}
        start: dict[str, Any] = {}
        m: tuple[float, ...]
        t: tuple[float, ...]
        for i in self.numbers:
            # Share, m, t0 and γ, each with its start and bounds.
            if i == self.count:
                share, m, t, gamma = 1.0, (4.0, 1.5, 12), (33, 10, 120), (median - 29, 0, 90)
            elif i in self.ageing:
                share, m, t, gamma = 0.55, (4.5, 1.5, 12), (59, 20, 120), (median - 66, 0, 60)
            elif i == 1:
                share, m, t, gamma = 3 * (1 - lx[:, 5]), (0.3, 0.1, 1), (5, 0.05, 30), (0, 0, 0)
            else:
                share, m, t = 2 * (lx[:, 10] - lx[:, 28]), (2.3, 1.2, 8), (16, 5, 50)
                gamma = (12 * (i - 1), 3, 12 * i)
            if i < self.count:
                start[f"log_odds{i}"], bounds[f"log_odds{i}"] = np.log(share), (-10.0, 3.0)
            for name, (value, *limits) in (("m", m), ("t", t)):
                start[f"log_{name}{i}"], bounds[f"log_{name}{i}"] = (
                    np.log(value),
                    log_bounds(*limits),
                )
            if gamma[2]:
                start[f"gamma{i}"], bounds[f"gamma{i}"] = gamma[0], gamma[1:]
        ages = np.arange(1, _LAST_FITTED_AGE + 1)

        def residual(v: Any) -> Any:
            return self.survival(Inputs(x=v.x, **self.natural(v))) / v.lx - 1

        return Curves.of(residual, bounds, {"x": ages, "lx": lx[:, ages]}), start


def _with_shared_shapes(
    mixture: Mixture, lx: Array, curves: Curves, start: dict[str, Any], shapes: list[str]
) -> Solution:
    """Shapes from the average curve and the rest year by year bring the joint fit near its end."""
    average, first = mixture.least_squares(np.exp(np.log(lx).mean(axis=0, keepdims=True)))
    typical = average.solve(first).values
    fixed = {name: (typical[name][0],) * 2 for name in shapes}
    shifted = {name: typical[name] + start[name] - first[name] for name in start}
    yearly = replace(curves, bounds={**curves.bounds, **fixed}, tolerance=1e-4).solve(shifted)
    return curves.solve_shared(yearly.values, shapes)


def fit(series: Series, options: WeibullOptions) -> Fit:
    """S(x) = Σ p exp(-((x - γ)/t0)^m) over the components (Ozeki, 2005)."""
    single = whole_life(series, "the mixed Weibull law")
    lx = survivors(qx_of_mx(single.mx, 0, series.sex))
    mixture = Mixture(options.components, options.old_age_adjustment)
    curves, start = mixture.least_squares(lx)
    shapes = [name for name in start if name.startswith(("log_m", "log_t"))]
    solution = (
        _with_shared_shapes(mixture, lx, curves, start, shapes)
        if options.shared_shapes
        else curves.solve(start, again=True)
    )
    natural = mixture.natural(Inputs(**solution.values))
    parameters = {name: np.broadcast_to(values, len(lx)) for name, values in natural.items()}
    moving = [f"gamma{i}" for i in mixture.ageing]
    ages = np.arange(1, _LAST_FITTED_AGE + 1)
    fitted = mixture.survival(Inputs(x=ages, **{n: v[:, None] for n, v in parameters.items()}))
    states = {name: solution.values[name] for name in moving}
    if options.refit_trend:
        free = dict.fromkeys(moving, (-40.0, 90.0))
        states = curves.holding(solution, [name for name in start if name not in moving], **free)
    held = {name: values[-1] for name, values in parameters.items() if name not in moving}
    then = mixture.survival(Inputs(x=ages, **held, **{name: v[0] for name, v in states.items()}))
    carried, gained = (fitted[-1] - then).sum(), (fitted[-1] - fitted[0]).sum()
    warning = (
        f"the γ that are forecast carry {carried:.1f} of the {gained:.1f} years of life gained; "
        "refit_trend = true makes them carry all"
    )
    limits = {
        f"most_gamma{i}": max(_LATEST_SCALE - held[f"t{i}"], states[f"gamma{i}"][-1])
        for i in mixture.ageing
    }

    def limited(v: Any) -> dict[str, Any]:
        return {name: np.minimum(v[name], v[f"most_{name}"]) for name in moving}

    return Fit(
        series,
        Law.of(mixture.survival, "survival", moving, limited),
        parameters,
        dynamics_of(series.years, states, options, noisy=True),
        constants=held | limits,
        law_ages=single.ages,
        converged=solution.converged,
        scalars={
            "n_parameters": len(start) * len(lx)
            - options.shared_shapes * len(shapes) * (len(lx) - 1)
        },
        by_year=fit_statistics(lx[:, ages], fitted) | {"rss": solution.rss},
        warnings=[*single.notes, *[warning] * bool(abs(carried - gained) > 1 + abs(gained) / 3)],
    )


MODEL = Model(fit, WeibullOptions, seconds=0.8)
