"""A smooth surface over age and year, which its penalty carries into the future."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.dynamics.walk import need_years
from mortdask.fitting.components import log_bilinear_law, numbered
from mortdask.fitting.gapc.cells import Cells, cells_of
from mortdask.fitting.model import Fit, Future, Model, Options
from mortdask.fitting.smoothing import Design, Penalised, b_splines, penalised_poisson, roughness
from mortdask.settings import Whole

Intervals = Annotated[Whole, Field(ge=1, le=60)]
# The errors of the forecast surface are drawn from this many of their principal components.
_FACTORS = 12


class SplineOptions(Options):
    intervals: tuple[Intervals, Intervals] | None = Field(
        None, description="between knots, as [age, year]; default: one for every five"
    )
    penalties: tuple[PositiveFloat, PositiveFloat] | None = Field(
        None, description="on second differences, as [age, year]; default: chosen by BIC"
    )
    trend_years: None = Field(None, description="the penalty sets the trend; choose `years`")


def _basis(values: Array, intervals: int, at: Array) -> Array:
    """Equal intervals over `values` and 1% beyond, with more of them to reach all of `at`."""
    margin = 0.01 * (values[-1] - values[0])
    low, step = values[0] - margin, 102 * margin / intervals
    return b_splines(
        at, low + step * np.arange(-3, max(intervals, np.ceil((at[-1] - low) / step)) + 4)
    )


@dataclass(frozen=True, eq=False)
class _Surface:
    """log m = by_year Θ by_age', with the array arithmetic of Currie, Durban and Eilers (2006)."""

    by_year: Array
    by_age: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.by_year.shape[1], self.by_age.shape[1]

    def logs(self, theta: Array) -> Array:
        return np.asarray(
            self.by_year @ theta.reshape(*theta.shape[:-1], *self.shape) @ self.by_age.T
        )

    def fit(
        self, cells: Cells, penalties: tuple[float, float], start: Array | None
    ) -> tuple[Penalised, Array]:
        """The fit to `cells`, which are its first years; and the coefficients' covariance."""
        (years, ages), seen = self.shape, self.by_year[: len(cells.deaths)]
        pairs = [(b[:, :, None] * b[:, None]).reshape(len(b), -1) for b in (seen, self.by_age)]

        def information(weights: Array) -> Array:
            blocks = (pairs[0].T @ weights @ pairs[1]).reshape(years, years, ages, ages)
            return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(years * ages, -1))

        design = Design(
            lambda theta: self.logs(theta)[: len(seen)],
            lambda slope: (seen.T @ slope @ self.by_age).ravel(),
            information,
        )
        penalty = penalties[0] * np.kron(np.eye(years), roughness(ages, 2))
        penalty += penalties[1] * np.kron(roughness(years, 2), np.eye(ages))
        found = penalised_poisson(cells, design, penalty, start)
        return found, np.linalg.inv(found.information + penalty)


def fit(series: Series, options: SplineOptions) -> Fit:
    """log m is a penalised spline in age and year (Currie, Durban and Eilers, 2004)."""
    need_years(series.years, 4, "p-splines")
    cells, notes = cells_of(series, "log", 0, (), ())
    x, t, count = series.middles, series.years, int(cells.used.sum())
    intervals = options.intervals or [
        int(np.clip((np.ptp(v) + 1) // 5, 1, min(len(v), 30))) for v in (x, t)
    ]
    surface, last = _Surface(_basis(t, intervals[1], t), _basis(x, intervals[0], x)), [None]

    @cache
    def tried(of_age: float, of_year: float) -> tuple[float, float, Penalised, Array]:
        """BIC, effective dimension, fit and covariance, for penalties given as powers of 10."""
        found, covariance = surface.fit(cells, (10**of_age, 10**of_year), last[0])
        last[0], dimension = found.coefficients, (covariance * found.information).sum()  # type: ignore[call-overload]
        return found.deviance + dimension * np.log(count), dimension, found, covariance

    best = tuple(np.log10(options.penalties or (100.0, 100.0)))
    for step in () if options.penalties else (2.0, 2.0, 1.0, 0.5, 0.5):
        around = [
            best + move for move in step * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
        ]
        best = min(
            (tuple(one) for one in around if -4 <= one.min() <= one.max() <= 6),
            key=lambda one: tried(*one)[0],
        )
    bic, dimension, found, covariance = tried(*best)
    dispersion = found.deviance / max(count - dimension, 1)

    def future(horizon: int) -> Future:
        ahead = t[-1] + np.arange(horizon + 1)
        longer = replace(surface, by_year=_basis(t, intervals[1], np.append(t, ahead)))
        refit, variance = longer.fit(cells, (10 ** best[0], 10 ** best[1]), None)
        later = replace(longer, by_year=longer.by_year[len(t) :])
        values, vectors = np.linalg.eigh(variance * max(dispersion, 1.0))
        errors = later.logs((vectors * np.sqrt(np.maximum(values, 0))).T).reshape(len(values), -1)
        sd = np.linalg.norm(errors, axis=0)
        leading = (
            np.linalg.eigh((errors / sd) @ (errors / sd).T)[1][:, : -_FACTORS - 1 : -1].T @ errors
        )
        # Each cell keeps its whole variance, and each factor one sign.
        factors = (
            leading * sd / np.linalg.norm(leading, axis=0) * np.where(leading[:, -1:] < 0, -1, 1)
        )
        terms = numbered("b", factors.reshape(_FACTORS, len(ahead), -1))
        one = np.eye(_FACTORS)
        process = Process.of(
            np.zeros((len(ahead), _FACTORS)), one, one, one[:, :0], one * options.drift_uncertainty
        )
        return Future(process, terms | {"a": later.logs(refit.coefficients)})

    spread = surface.logs(np.linalg.cholesky((covariance + covariance.T) / 2).T)
    return Fit(
        series,
        log_bilinear_law(_FACTORS),
        numbered("spline", (surface.by_year @ found.coefficients.reshape(surface.shape)).T),
        future,
        fitted=np.exp(surface.logs(found.coefficients)),
        converged=found.converged,
        scalars={
            "deviance": found.deviance,
            "effective_dimension": dimension,
            "aic": found.deviance + 2 * dimension,
            "bic": bic,
            "dispersion": dispersion,
            "age_penalty": 10 ** best[0],
            "year_penalty": 10 ** best[1],
        },
        tables={"log_standard_error": (("year", "age"), np.linalg.norm(spread, axis=0))},
        warnings=notes,
    )


MODEL = Model(fit, SplineOptions, (55, 89), needs_counts=True, stored=_FACTORS, seconds=0.2)
