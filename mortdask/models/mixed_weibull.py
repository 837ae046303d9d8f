"""A mixture of shifted Weibull survival curves (Ozeki, 2005).

    S(x) = Σ p_i exp(-((x - γ_i) / t_i)^m_i), with Σ p_i = 1

Component i has the share p, the shape m, the scale t (the paper's t0), and kills nobody before the
age γ. Each year is fitted by the squared relative errors of l(x) at ages 1-100, in γ and in the
logs of m, t and each p's odds against the last. Only the γ of the ageing components are forecast.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.fitting.curves import Curves, Solution, fit_statistics, log_bounds, whole_life
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value
from mortdask.lifetable.table import qx_of_mx, survivors
from mortdask.models.formulas import TINY, as_columns, in_last_year
from mortdask.settings import Whole

_FITTED_AGES = np.arange(1, 101)
# From these ages on, the first and the other early components die off as the last one does.
_FIRST_JOINS_AT = 89.0
_OTHERS_JOIN_AT = 100.0
_LOG_ODDS_LIMITS = (-10.0, 3.0)
# With `refit_trend`, the moving γ must carry all progress, so they get these wide limits.
_REFITTED_GAMMA_LIMITS = (-40.0, 90.0)
# A draw's γ + t stops here. Later, nobody would die in the open age group, which would never end.
_LATEST_SCALE = 115.0


class WeibullOptions(DynamicOptions):
    """The keys of `mixed-weibull`."""

    components: Whole = Field(4, ge=1, le=8, description="Weibull curves in the mixture")
    shared_shapes: bool = Field(True, description="one m and t0 per component for all years")
    refit_trend: bool = Field(
        False, description="fit the moving γ again with all else fixed, so they carry all progress"
    )
    old_age_adjustment: bool = Field(
        True, description="early components follow the last one at the oldest ages"
    )


class _Guess(NamedTuple):
    """A parameter's starting value, which may be by year, and its limits."""

    start: Value
    lowest: float
    highest: float


class _ComponentGuess(NamedTuple):
    """Where one component's fit starts. `gamma` is None where it is fixed at birth."""

    odds: Value
    m: _Guess
    t: _Guess
    gamma: _Guess | None


def _weibull(v: Inputs, i: int, age: Value) -> Value:
    """Return the survival of component i to this age."""
    log_time = np.log(np.maximum(age - v[f"gamma{i}"], TINY))
    return np.exp(-np.exp(v[f"m{i}"] * (log_time - np.log(v[f"t{i}"]))))


@dataclass(frozen=True)
class Mixture:
    """`count` components. If it is `adjusted`, the early ones follow the last at the oldest ages.

    The first of several is infancy, and starts at birth. The last two of three or more are ageing.
    """

    count: int
    adjusted: bool

    @property
    def numbers(self) -> range:
        return range(1, self.count + 1)

    @property
    def ageing(self) -> range:
        """The numbers of the components that stand for ageing."""
        return self.numbers[-2:] if self.count > 2 else self.numbers[-1:]

    def survival(self, v: Inputs) -> Value:
        """Return S(x)."""
        last = _weibull(v, self.count, v.x)
        total = 0.0
        for i in self.numbers:
            if i == self.count:
                alive = last
            elif self.adjusted and i not in self.ageing:
                alive = self._following_the_last(v, i, last)
            else:
                alive = _weibull(v, i, v.x)
            total = total + v[f"p{i}"] * alive
        return total

    def _following_the_last(self, v: Inputs, i: int, last: Value) -> Value:
        """Return an early component's survival, which in old age falls as the `last` one's does."""
        joins_at = _FIRST_JOINS_AT if i == 1 else _OTHERS_JOIN_AT
        last_at_joining = _weibull(v, self.count, joins_at) + TINY
        # The reciprocal does not depend on age, so the kernel divides only once.
        since_joining = np.minimum(last * (1 / last_at_joining), 1.0)
        until_joining = _weibull(v, i, np.minimum(v.x, joins_at))
        return until_joining * np.where(v.x > joins_at, since_joining, 1.0)

    def natural(self, v: Inputs) -> dict[str, Value]:
        """Return every p, m, t and γ from the values that are fitted."""
        odds = {i: np.exp(v[f"log_odds{i}"]) for i in self.numbers[:-1]}
        odds[self.count] = 1.0
        total_odds = sum(odds.values())
        parameters = {f"p{i}": odds[i] / total_odds for i in self.numbers}
        parameters |= {f"m{i}": np.exp(v[f"log_m{i}"]) for i in self.numbers}
        parameters |= {f"t{i}": np.exp(v[f"log_t{i}"]) for i in self.numbers}
        for i in self.numbers:
            is_infancy = i == 1 and self.count > 1
            parameters[f"gamma{i}"] = 0.0 if is_infancy else v[f"gamma{i}"]
        return parameters

    def _guess(self, i: int, lx: Array) -> _ComponentGuess:
        """Return typical values for the part that component i plays, placed to suit l(x)."""
        adult_median = (lx > 0.5 * lx[:, 20:21]).sum(axis=1)
        if i == self.count:  # Late ageing.
            gamma = _Guess(adult_median - 29, 0, 90)
            return _ComponentGuess(1.0, m=_Guess(4.0, 1.5, 12), t=_Guess(33, 10, 120), gamma=gamma)
        if i in self.ageing:  # Early ageing.
            gamma = _Guess(adult_median - 66, 0, 60)
            return _ComponentGuess(0.55, m=_Guess(4.5, 1.5, 12), t=_Guess(59, 20, 120), gamma=gamma)
        if i == 1:  # Infancy, sized by the deaths before age 5.
            odds = 3 * (1 - lx[:, 5])
            return _ComponentGuess(odds, m=_Guess(0.3, 0.1, 1), t=_Guess(5, 0.05, 30), gamma=None)
        # Youth, sized by the deaths at ages 10-27. Each further such component starts later.
        odds = 2 * (lx[:, 10] - lx[:, 28])
        gamma = _Guess(12 * (i - 1), 3, 12 * i)
        return _ComponentGuess(odds, m=_Guess(2.3, 1.2, 8), t=_Guess(16, 5, 50), gamma=gamma)

    def least_squares(self, lx: Array) -> tuple[Curves, dict[str, Value]]:
        """Return the problem of fitting l(x), by (year, age from 0), and its starting values."""
        bounds: dict[str, tuple[float, float]] = {}
        start: dict[str, Value] = {}
        for i in self.numbers:
            guess = self._guess(i, lx)
            if i < self.count:
                start[f"log_odds{i}"] = np.log(guess.odds)
                bounds[f"log_odds{i}"] = _LOG_ODDS_LIMITS
            start[f"log_m{i}"] = np.log(guess.m.start)
            bounds[f"log_m{i}"] = log_bounds(guess.m.lowest, guess.m.highest)
            start[f"log_t{i}"] = np.log(guess.t.start)
            bounds[f"log_t{i}"] = log_bounds(guess.t.lowest, guess.t.highest)
            if guess.gamma is not None:
                start[f"gamma{i}"] = guess.gamma.start
                bounds[f"gamma{i}"] = (guess.gamma.lowest, guess.gamma.highest)

        def residual(v: Inputs) -> Value:
            return self.survival(Inputs(x=v.x, **self.natural(v))) / v.lx - 1

        return Curves.of(residual, bounds, {"x": _FITTED_AGES, "lx": lx[:, _FITTED_AGES]}), start


def _solve_with_shared_shapes(
    mixture: Mixture, lx: Array, curves: Curves, start: Mapping[str, Value], shapes: Sequence[str]
) -> Solution:
    """Return the minimum over all years in which the parameters `shapes` are the same in each.

    That search is slow, so it starts near its end: from the shapes of the average curve, and from
    the other parameters as they are fitted year by year under those shapes.
    """
    average_lx = np.exp(np.log(lx).mean(axis=0, keepdims=True))
    average_curve, average_start = mixture.least_squares(average_lx)
    typical = average_curve.solve(average_start).values

    bounds = dict(curves.bounds)
    for name in shapes:
        bounds[name] = (typical[name][0], typical[name][0])
    shifted_start = {name: typical[name] + start[name] - average_start[name] for name in start}
    yearly = replace(curves, bounds=bounds, tolerance=1e-4).solve(shifted_start)
    return curves.solve_shared(yearly.values, shapes)


def _moving_gammas(
    curves: Curves, solution: Solution, moving: Sequence[str], options: WeibullOptions
) -> dict[str, Array]:
    """Return by year the γ that are forecast: as fitted, or fitted again with all else held."""
    if not options.refit_trend:
        return {name: solution.values[name] for name in moving}
    others = [name for name in solution.values if name not in moving]
    return curves.holding(solution, others, **dict.fromkeys(moving, _REFITTED_GAMMA_LIMITS))


def _progress_warnings(
    mixture: Mixture, fitted: Array, fixed: Mapping[str, float], gammas: Mapping[str, Array]
) -> list[str]:
    """Return a warning if the moving γ explain much more or less than the past's gain in life."""
    first_gammas = {name: values[0] for name, values in gammas.items()}
    with_first_gammas = mixture.survival(Inputs(x=_FITTED_AGES, **fixed, **first_gammas))
    carried = (fitted[-1] - with_first_gammas).sum()
    gained = (fitted[-1] - fitted[0]).sum()
    tolerated = 1 + abs(gained) / 3
    if abs(carried - gained) > tolerated:
        return [
            f"the γ that are forecast carry {carried:.1f} of the {gained:.1f} years of life "
            "gained; refit_trend = true makes them carry all"
        ]
    return []


def _limited(moving: Sequence[str], v: Inputs) -> dict[str, Value]:
    """Return each moving γ, stopped at its limit."""
    return {name: np.minimum(v[name], v[f"most_{name}"]) for name in moving}


def fit(series: Series, options: WeibullOptions) -> Fit:
    """S(x) = Σ p exp(-((x - γ)/t0)^m) over the components (Ozeki, 2005)."""
    single = whole_life(series, "the mixed Weibull law")
    lx = survivors(qx_of_mx(single.mx, 0, series.sex))
    mixture = Mixture(options.components, options.old_age_adjustment)
    curves, start = mixture.least_squares(lx)
    parameter_count = len(start) * len(lx)
    if options.shared_shapes:
        shapes = [name for name in start if name.startswith(("log_m", "log_t"))]
        solution = _solve_with_shared_shapes(mixture, lx, curves, start, shapes)
        parameter_count -= len(shapes) * (len(lx) - 1)
    else:
        solution = curves.solve(start, again=True)
    natural = mixture.natural(Inputs(**solution.values))
    parameters = {name: np.broadcast_to(values, len(lx)) for name, values in natural.items()}
    fitted = mixture.survival(Inputs(x=_FITTED_AGES, **as_columns(parameters)))

    moving = [f"gamma{i}" for i in mixture.ageing]
    gammas = _moving_gammas(curves, solution, moving, options)
    fixed = {name: value for name, value in in_last_year(parameters).items() if name not in moving}
    limits = {
        f"most_gamma{i}": max(_LATEST_SCALE - fixed[f"t{i}"], gammas[f"gamma{i}"][-1])
        for i in mixture.ageing
    }
    return Fit(
        data=series,
        law=Law.of(mixture.survival, "survival", moving, partial(_limited, moving)),
        parameters=parameters,
        dynamics=dynamics_of(series.years, gammas, options, noisy=True),
        constants=fixed | limits,
        law_ages=single.ages,
        converged=solution.converged,
        scalars={"n_parameters": parameter_count},
        by_year=fit_statistics(lx[:, _FITTED_AGES], fitted) | {"rss": solution.rss},
        warnings=[*single.notes, *_progress_warnings(mixture, fitted, fixed, gammas)],
    )


MODEL = Model(fit, WeibullOptions, seconds=0.35)
