"""A smooth surface over age and year, which its penalty carries into the future.

    log m = B_year Θ B_age', by (year, age)

The B are cubic B-splines, and the coefficients Θ minimise (Currie, Durban and Eilers, 2004)

    deviance + λ_age Σ (second differences of Θ over age)² + λ_year Σ (those over year)²

A forecast fits the surface again with more years, which have no data. Its draws are the errors of
Θ, so the law is log m = a + b1 k1 + ... + b12 k12. Here a is the forecast surface and each b is a
pattern of its error, all by (step, age). Each k is one standard normal draw for all steps.
"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.dynamics.walk import need_years
from mortdask.fitting.components import log_bilinear_law, numbered
from mortdask.fitting.gapc.cells import Cells
from mortdask.fitting.model import Fit, Future, Model, Options
from mortdask.fitting.smoothing import Design, Penalised, b_splines, penalised_poisson, roughness
from mortdask.models.counts import poisson_cells
from mortdask.settings import Whole

Intervals = Annotated[Whole, Field(ge=1, le=60)]

# By default, knots are about this many years or ages apart, with no more intervals than this.
_KNOT_SPACING = 5
_MOST_INTERVALS = 30
# The search for the penalties starts at this λ, and takes these steps in log10 λ within these
# limits, which are those of R's MortalitySmooth.
_FIRST_PENALTY = 100.0
_SEARCH_STEPS = (2.0, 2.0, 1.0, 0.5, 0.5)
_LOWEST_LOG_PENALTY = -4
_HIGHEST_LOG_PENALTY = 6
# The errors of the forecast surface are drawn from this many of their principal components.
_FACTORS = 12


class SplineOptions(Options):
    """The keys of `p-splines`."""

    intervals: tuple[Intervals, Intervals] | None = Field(
        None, description="between knots, as [age, year]; default: one for every five"
    )
    penalties: tuple[PositiveFloat, PositiveFloat] | None = Field(
        None, description="on second differences, as [age, year]; default: chosen by BIC"
    )
    trend_years: None = Field(None, description="the penalty sets the trend; choose `years`")


class _LogPenalties(NamedTuple):
    """The logs to base 10 of λ_age and λ_year."""

    age: float
    year: float

    def neighbourhood(self, step: float) -> list["_LogPenalties"]:
        """Return this point, and those within the search's limits that are one `step` from it."""
        points = [
            self,
            self._replace(age=self.age + step),
            self._replace(age=self.age - step),
            self._replace(year=self.year + step),
            self._replace(year=self.year - step),
        ]
        return [
            point
            for point in points
            if min(point) >= _LOWEST_LOG_PENALTY and max(point) <= _HIGHEST_LOG_PENALTY
        ]


def _usual_intervals(values: Array) -> int:
    """Return the default number of intervals between knots, for these ages or years."""
    wanted = (np.ptp(values) + 1) // _KNOT_SPACING
    return int(np.clip(wanted, 1, min(len(values), _MOST_INTERVALS)))


def _basis(fitted: Array, intervals: int, points: Array) -> Array:
    """Return B-splines by (point, spline).

    The `intervals` cover the `fitted` ages or years, and 1% more at each end. Further intervals of
    the same length are added until they reach the last of the `points`.
    """
    margin = 0.01 * (fitted[-1] - fitted[0])
    low = fitted[0] - margin
    # The fitted range is 100 margins long, and has one more at each end.
    spacing = 102 * margin / intervals
    needed = max(intervals, np.ceil((points[-1] - low) / spacing))
    # A cubic spline needs three more knots on each side.
    knots = low + spacing * np.arange(-3, needed + 4)
    return b_splines(points, knots)


def _row_products(basis: Array) -> Array:
    """Return, for each row of a basis, the products of all pairs of its splines."""
    return np.asarray((basis[:, :, None] * basis[:, None]).reshape(len(basis), -1))


@dataclass(frozen=True, eq=False)
class _Surface:
    """B_year by (year, spline), and B_age by (age, spline).

    Θ is by (spline of year, spline of age). A vector θ is Θ row by row, so age runs fastest in it.
    """

    by_year: Array
    by_age: Array

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of Θ."""
        return self.by_year.shape[1], self.by_age.shape[1]

    def log_rates(self, theta: Array) -> Array:
        """Return log m by (year, age), for one θ or for each row of several."""
        coefficients = theta.reshape(theta.shape[:-1] + self.shape)
        return np.asarray(self.by_year @ coefficients @ self.by_age.T)

    def fit(
        self, cells: Cells, log_penalties: _LogPenalties, start: Array | None = None
    ) -> tuple[Penalised, Array]:
        """Return the fit to `cells`, which are the surface's first years, and θ's covariance."""
        year_splines, age_splines = self.shape
        over_age = np.kron(np.eye(year_splines), roughness(age_splines, 2))
        over_year = np.kron(roughness(year_splines, 2), np.eye(age_splines))
        penalty = 10**log_penalties.age * over_age + 10**log_penalties.year * over_year
        solution = penalised_poisson(cells, self._design(len(cells.deaths)), penalty, start)
        return solution, np.linalg.inv(solution.information + penalty)

    def _design(self, years_with_data: int) -> Design:
        """Return the regression, in the array arithmetic of Currie, Durban and Eilers (2006)."""
        year_splines, age_splines = self.shape
        by_year = self.by_year[:years_with_data]
        year_products = _row_products(by_year)
        age_products = _row_products(self.by_age)

        def predictor(theta: Array) -> Array:
            return self.log_rates(theta)[:years_with_data]

        def score(by_cell: Array) -> Array:
            return np.asarray((by_year.T @ by_cell @ self.by_age).ravel())

        def information(weights: Array) -> Array:
            products = year_products.T @ weights @ age_products
            blocks = products.reshape(year_splines, year_splines, age_splines, age_splines)
            return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(year_splines * age_splines, -1))

        return Design(predictor, score, information)


@dataclass(frozen=True, eq=False)
class _Trial:
    """The fit under one pair of penalties. `dispersion` is the deviance per degree of freedom."""

    log_penalties: _LogPenalties
    solution: Penalised
    covariance: Array
    effective_dimension: float
    bic: float
    dispersion: float


def _trial(
    surface: _Surface, cells: Cells, log_penalties: _LogPenalties, start: Array | None = None
) -> _Trial:
    """Return the fit under these penalties, with the figures by which it is judged."""
    solution, covariance = surface.fit(cells, log_penalties, start)
    cell_count = int(cells.used.sum())
    dimension = (covariance * solution.information).sum()  # The trace of their product.
    return _Trial(
        log_penalties=log_penalties,
        solution=solution,
        covariance=covariance,
        effective_dimension=dimension,
        bic=solution.deviance + dimension * np.log(cell_count),
        dispersion=solution.deviance / max(cell_count - dimension, 1),
    )


def _best_by_bic(surface: _Surface, cells: Cells) -> _Trial:
    """Return the fit that a search finds best, which changes one penalty at a time."""
    trials: dict[_LogPenalties, _Trial] = {}
    # Each fit starts from the coefficients of the one before it.
    start = None
    best = _LogPenalties(age=np.log10(_FIRST_PENALTY), year=np.log10(_FIRST_PENALTY))
    for step in _SEARCH_STEPS:
        candidates = best.neighbourhood(step)
        for candidate in candidates:
            if candidate not in trials:
                trials[candidate] = _trial(surface, cells, candidate, start)
                start = trials[candidate].solution.coefficients
        best = min(candidates, key=lambda candidate: trials[candidate].bic)
    return trials[best]


def _error_factors(surface: _Surface, covariance: Array) -> Array:
    """Return the main directions of the error in log m, by (factor, year, age)."""
    variances, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(variances, 0))  # root @ root.T is θ's covariance.
    errors = surface.log_rates(root.T).reshape(len(variances), -1)  # (direction of θ, cell)
    sd = np.linalg.norm(errors, axis=0)  # Of log m in each cell.

    # With the errors standardised, near years count as much as far ones.
    _, directions = np.linalg.eigh((errors / sd) @ (errors / sd).T)
    largest_first = directions[:, ::-1]
    leading = largest_first[:, :_FACTORS].T @ errors  # (factor, cell)

    # The factors are scaled up to make good the variance of those left out, cell by cell. Their
    # signs are arbitrary, so each is made positive in the last cell.
    signs = np.where(leading[:, -1:] < 0, -1, 1)
    factors = leading * sd / np.linalg.norm(leading, axis=0) * signs
    return np.asarray(factors.reshape(_FACTORS, len(surface.by_year), -1))


def _constant_factors(horizon: int, *, uncertain: bool) -> Process:
    """Return factors that are drawn once from the standard normal, or are 0 unless `uncertain`."""
    identity = np.eye(_FACTORS)
    return Process.of(
        central=np.zeros((horizon + 1, _FACTORS)),
        loading=identity,
        transition=identity,
        noise=np.zeros((_FACTORS, 0)),
        initial=identity if uncertain else np.zeros_like(identity),
    )


@dataclass(frozen=True, eq=False)
class _Past:
    """What a forecast needs of the fit."""

    years: Array
    year_intervals: int
    by_age: Array
    cells: Cells
    log_penalties: _LogPenalties
    dispersion: float


def _future(past: _Past, options: SplineOptions, horizon: int) -> Future:
    """Return the forecast surface `a` and its errors' factors `b`, by (step, age)."""
    ahead = past.years[-1] + np.arange(horizon + 1)
    by_year = _basis(past.years, past.year_intervals, np.append(past.years, ahead))
    refit, covariance = _Surface(by_year, past.by_age).fit(past.cells, past.log_penalties)

    forecast = _Surface(by_year[len(past.years) :], past.by_age)
    # Deaths that vary more than Poisson counts widen the errors, but calmer ones never narrow them.
    overdispersion = max(past.dispersion, 1.0)
    factors = _error_factors(forecast, covariance * overdispersion)
    terms = numbered("b", factors) | {"a": forecast.log_rates(refit.coefficients)}
    return Future(_constant_factors(horizon, uncertain=options.drift_uncertainty), terms)


def _standard_errors(surface: _Surface, covariance: Array) -> Array:
    """Return the standard error of the fitted log m, by (year, age)."""
    root = np.linalg.cholesky((covariance + covariance.T) / 2)
    return np.asarray(np.linalg.norm(surface.log_rates(root.T), axis=0))


def fit(series: Series, options: SplineOptions) -> Fit:
    """log m is a penalised spline in age and year (Currie, Durban and Eilers, 2004)."""
    need_years(series.years, 4, "p-splines")
    cells, notes = poisson_cells(series)
    ages = series.middles
    years = series.years
    usual_intervals = (_usual_intervals(ages), _usual_intervals(years))
    age_intervals, year_intervals = options.intervals or usual_intervals
    surface = _Surface(_basis(years, year_intervals, years), _basis(ages, age_intervals, ages))

    if options.penalties:
        log_age_penalty, log_year_penalty = np.log10(options.penalties)
        best = _trial(surface, cells, _LogPenalties(log_age_penalty, log_year_penalty))
    else:
        best = _best_by_bic(surface, cells)

    theta = best.solution.coefficients
    # By (year, spline of age): the coefficients of each year's curve over age.
    yearly_coefficients = surface.by_year @ theta.reshape(surface.shape)
    past = _Past(years, year_intervals, surface.by_age, cells, best.log_penalties, best.dispersion)
    return Fit(
        data=series,
        law=log_bilinear_law(_FACTORS),
        parameters=numbered("spline", yearly_coefficients.T),
        dynamics=partial(_future, past, options),
        fitted=np.exp(surface.log_rates(theta)),
        converged=best.solution.converged,
        scalars={
            "deviance": best.solution.deviance,
            "effective_dimension": best.effective_dimension,
            "aic": best.solution.deviance + 2 * best.effective_dimension,
            "bic": best.bic,
            "dispersion": best.dispersion,
            "age_penalty": 10**best.log_penalties.age,
            "year_penalty": 10**best.log_penalties.year,
        },
        tables={
            "log_standard_error": (("year", "age"), _standard_errors(surface, best.covariance))
        },
        warnings=notes,
    )


MODEL = Model(fit, SplineOptions, ages=(55, 89), needs_counts=True, stored=_FACTORS, seconds=0.2)
