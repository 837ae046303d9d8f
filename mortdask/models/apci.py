"""The age-period-cohort-improvement model (Richards, Currie, Kleinow and Ritchie, 2019).

    log m(x,t) = a(x) + b(x) (t - t̄) + k(t) + g(t-x)

It is fitted by Poisson likelihood, with penalties on the roughness of each term if it is smoothed.
To make the terms unique, neither k nor g has a linear trend, and g has no quadratic one.

By default k walks and g is AR(1). With a long-term rate, the central path instead goes from today's
improvements to that rate, and draws add the walk of k.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pydantic import Field, NonNegativeFloat

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.dynamics.walk import need_years
from mortdask.errors import FitError, spans
from mortdask.fitting.components import log_bilinear_law
from mortdask.fitting.gapc.cells import Cells
from mortdask.fitting.gapc.cohort import unborn_lags, with_cohorts
from mortdask.fitting.gapc.model import statistics_of, structure_law
from mortdask.fitting.gapc.structure import Terms
from mortdask.fitting.model import ArimaOrder, DynamicOptions, Fit, Future, Model
from mortdask.fitting.motion import dynamics_of
from mortdask.fitting.smoothing import Design, penalised_poisson, roughness
from mortdask.models.counts import poisson_cells, used_exposure
from mortdask.settings import Span, Whole

# For a, b, k and g: the order of the differences that are penalised, and log10 of the penalty.
_DIFFERENCE_ORDERS = (3, 3, 2, 3)
_USUAL_SMOOTHING = (7.0, 9.0, 7.0, 7.0)
# The powers of time that are kept out of k (constant and linear) and of g (quadratic too).
_PERIOD_CONSTRAINTS = 2
_COHORT_CONSTRAINTS = 3


class ApciOptions(DynamicOptions):
    """The keys of `apci`."""

    smoothing: tuple[float, float, float, float] | None = Field(
        None,
        description="log10 of the penalties on a, b, k and g; default: none, or [7, 9, 7, 7] with "
        "a long-term rate",
    )
    year_weights: list[tuple[Whole, NonNegativeFloat]] = Field(
        [], description="[year, weight] for years whose weight is not 1"
    )
    clip: Whole = Field(0, ge=0, description="oldest and youngest cohorts given no weight")
    cohort_order: ArimaOrder = Field(
        (1, 0, 0), description="[p, d, q] of the cohort index's ARIMA model"
    )
    long_term_rate: float | None = Field(
        None, ge=-0.1, le=0.2, description="converge to this yearly fall in m, such as 0.015"
    )
    convergence_years: tuple[Whole, Whole] = Field(
        (20, 40), description="until the [age-period, cohort] improvements have converged"
    )
    taper: Span = Field((85, 110), description="ages between which that rate falls to zero")


@dataclass(frozen=True, eq=False)
class _Estimates:
    """a and b by age, k by year, and g for the birth years `cohorts`; log m by (year, age)."""

    a: Array
    b: Array
    k: Array
    g: Array
    cohorts: Array
    log_rates: Array
    converged: bool

    def without_b(self) -> Terms:
        """Return a + k + g as the terms of an age-period-cohort model."""
        ones = np.ones(len(self.a))
        return Terms(self.a, ones[None], self.k[:, None], ones, self.g, self.cohorts)


def _weighted_cells(
    series: Series, options: ApciOptions, *, smoothed: bool
) -> tuple[Cells, list[str]]:
    """Return the cells with the weights that the options ask for, and notes on them."""
    if series.abridged:
        raise FitError("a cohort term needs single years of age, and these data have age groups")
    need_years(series.years, 8, "apci")
    cells, notes = poisson_cells(series, options.clip)

    weight_of_year = dict(options.year_weights)
    unfitted = set(weight_of_year) - set(series.years.tolist())
    if unfitted:
        notes.append(f"year_weights names {spans(sorted(unfitted))}, which are not fitted")
    year_weights = np.array([weight_of_year.get(year, 1.0) for year in series.years])
    if not smoothed and not year_weights.all():
        raise FitError("a year of weight 0 needs `smoothing` to bridge it, or else `exclude_years`")
    weights = cells.weights * year_weights[:, None]

    # Unless it is smoothed, the index of a cohort in which nobody died has no finite estimate.
    without_deaths = np.setdiff1d(cells.cohorts, cells.births[cells.deaths * weights > 0])
    if len(without_deaths) and not smoothed:
        weights[np.isin(cells.births, without_deaths)] = 0.0
        notes.append(f"cohorts {spans(without_deaths)} have no deaths, and get no weight")
    return replace(cells, weights=weights), notes


def _design(cells: Cells, t: Array) -> Design:
    """Return log m as a linear function of θ, which is a, b, k and g end to end."""
    from scipy.sparse import csr_array, hstack

    shape = cells.deaths.shape
    year_count, age_count = shape
    year, age = np.mgrid[:year_count, :age_count]
    cell = np.arange(year.size)
    ones = np.ones(shape)

    def block(coefficient: Array, factor: Array, count: int) -> csr_array:
        """Return a term's columns, in which each cell has a `factor` on one `coefficient`."""
        return csr_array((factor.ravel(), (cell, coefficient.ravel())), (len(cell), count))

    a_block = block(age, ones, age_count)
    b_block = block(age, t[year], age_count)
    k_block = block(year, ones, year_count)
    g_block = block(cells.cohort_of_cell, ones, len(cells.cohorts))
    matrix = hstack([a_block, b_block, k_block, g_block]).tocsr()
    return Design(
        predictor=lambda theta: (matrix @ theta).reshape(shape),
        score=lambda slope: matrix.T @ slope.ravel(),
        information=lambda weights: (matrix.T @ matrix.multiply(weights.reshape(-1, 1))).toarray(),
    )


def _onto_polynomials(times: Array, powers: int) -> Array:
    """Return the matrix that projects onto polynomials in `times`, with this many powers from 0."""
    basis, _ = np.linalg.qr(np.vander(times - times.mean(), powers))
    return np.asarray(basis @ basis.T)


def _constraint_penalty(cells: Cells, t: Array) -> Array:
    """Return a penalty on the trends that k and g must not have.

    The likelihood is flat along those trends, so any penalty holds them at zero. This one is scaled
    to the deaths, as the likelihood is.
    """
    from scipy.linalg import block_diag

    age_coefficients = 2 * cells.deaths.shape[1]
    on_a_and_b = np.zeros((age_coefficients, age_coefficients))
    on_k = _onto_polynomials(t, _PERIOD_CONSTRAINTS)
    on_g = _onto_polynomials(cells.cohorts, _COHORT_CONSTRAINTS)
    return np.asarray(block_diag(on_a_and_b, on_k, on_g) * cells.deaths.sum())


def _roughness_penalty(smoothing: Sequence[float], sizes: Sequence[int]) -> Array:
    """Return the penalty on the differences of a, b, k and g, which have these `sizes`."""
    from scipy.linalg import block_diag

    by_term = [
        10**power * roughness(size, order)
        for power, size, order in zip(smoothing, sizes, _DIFFERENCE_ORDERS, strict=True)
    ]
    return np.asarray(block_diag(*by_term))


def _estimate(cells: Cells, years: Array, smoothing: Sequence[float] | None) -> _Estimates:
    """Return the terms that maximise the penalised likelihood."""
    t = years - years.mean()
    year_count, age_count = cells.deaths.shape
    sizes = [age_count, age_count, year_count, len(cells.cohorts)]
    penalty = _constraint_penalty(cells, t)
    if smoothing:
        penalty += _roughness_penalty(smoothing, sizes)
    solution = penalised_poisson(cells, _design(cells, t), penalty)
    a, b, k, g = np.split(solution.coefficients, np.cumsum(sizes)[:-1])
    log_rates = a + np.outer(t, b) + k[:, None] + np.interp(cells.births, cells.cohorts, g)
    return _Estimates(a, b, k, g, cells.cohorts, log_rates, solution.converged)


def _period_dynamics(
    series: Series, cells: Cells, estimates: _Estimates, options: ApciOptions
) -> Callable[[int], Process]:
    """Return the dynamics of k, from the years that have weight."""
    # Smoothing takes the shocks out of k, and the draws need them, so they are put back.
    observed = cells.deaths.sum(axis=1) + 1e-9
    expected = (used_exposure(cells) * np.exp(estimates.log_rates)).sum(axis=1)
    unsmoothed_k = estimates.k + np.log(observed / expected)
    has_weight = cells.weights.any(axis=1)
    return dynamics_of(series.years[has_weight], {"k1": unsmoothed_k[has_weight]}, options)


def _share_left(steps: Array, convergence_years: int) -> Array:
    """Return a cubic that falls from 1 to 0 over the years of convergence, flat at both ends."""
    s = np.minimum(steps / max(convergence_years, 1), 1)
    return np.asarray(1 - (3 - 2 * s) * s**2)


def _converging_falls(
    series: Series, estimates: _Estimates, options: ApciOptions, horizon: int
) -> Array:
    """Return the yearly fall in log m by (step, age), as today's gives way to the long-term one."""
    years = series.years
    steps = np.arange(horizon + 1)[:, None]
    taper = np.interp(series.ages, options.taper, [1, 0])
    long_term = -np.log1p(-(options.long_term_rate or 0) * taper)

    k = estimates.k
    period_today = -estimates.b - (k[-1] - k[-2]) / (years[-1] - years[-2])
    # Each cohort improves on the one before it as it has so far. Those too young to be seen do not.
    by_cohort = -np.diff(estimates.g) / np.diff(estimates.cohorts)
    births = years[-1] + steps - series.ages
    cohort_today = np.interp(births, estimates.cohorts[1:], by_cohort, right=0)

    period_years, cohort_years = options.convergence_years
    period = long_term + _share_left(steps, period_years) * (period_today - long_term)
    falls: Array = period + _share_left(steps, cohort_years) * cohort_today
    falls[0] = 0.0  # Step 0 is the last fitted year.
    return falls


def _converging_future(
    series: Series,
    estimates: _Estimates,
    period_dynamics: Callable[[int], Process],
    options: ApciOptions,
    horizon: int,
) -> Future:
    """Return a central path that converges to the long-term rate, and a walk of k around 0."""
    process = period_dynamics(horizon)
    falls = _converging_falls(series, estimates, options, horizon)
    central = estimates.log_rates[-1] - np.cumsum(falls, axis=0)
    return Future(replace(process, central=0 * process.central), {"a": central})


def _extrapolated_future(
    series: Series,
    estimates: _Estimates,
    period_dynamics: Callable[[int], Process],
    options: ApciOptions,
    horizon: int,
) -> Future:
    """Return the forecast in which each age keeps its trend b, and k and g follow their models."""
    process = period_dynamics(horizon)
    from_last_k = replace(process, central=process.central - process.central[0] + estimates.k[-1])
    t = series.years[-1] - series.years.mean() + np.arange(horizon + 1)
    terms = replace(estimates.without_b(), a=estimates.a + np.outer(t, estimates.b))
    return with_cohorts(
        Future(from_last_k), terms, series, options.cohort_order, options.drift_uncertainty
    )


def fit(series: Series, options: ApciOptions) -> Fit:
    """log m = a(x) + b(x) (t - t̄) + k(t) + g(t-x) (Richards and others, 2019)."""
    has_long_term_rate = options.long_term_rate is not None
    smoothing = options.smoothing
    if smoothing is None and has_long_term_rate:
        smoothing = _USUAL_SMOOTHING
    cells, notes = _weighted_cells(series, options, smoothed=smoothing is not None)
    estimates = _estimate(cells, series.years, smoothing)
    period_dynamics = _period_dynamics(series, cells, estimates, options)

    if has_long_term_rate:
        law = log_bilinear_law(1)
        future = _converging_future
    else:
        law = structure_law("log", 1, unborn_lags(estimates.without_b(), series))
        future = _extrapolated_future

    coefficients = 2 * len(estimates.a) + len(estimates.k) + len(estimates.g)
    free = coefficients - _PERIOD_CONSTRAINTS - _COHORT_CONSTRAINTS
    scalars, residuals = statistics_of(cells, estimates.log_rates, free)
    if smoothing:
        # With a penalty, the parameters are not free to be counted.
        scalars = {"deviance": scalars["deviance"]}
    return Fit(
        data=series,
        law=law,
        parameters={"k1": estimates.k},
        dynamics=partial(future, series, estimates, period_dynamics, options),
        terms={"a": estimates.a, "b": estimates.b, "b1": np.ones(len(series.ages))},
        fitted=np.exp(estimates.log_rates),
        converged=estimates.converged,
        scalars=scalars,
        tables={
            "residuals": (("year", "age"), residuals),
            "cohort": (("cohort",), cells.cohorts),
            "g": (("cohort",), estimates.g),
        },
        warnings=notes,
    )


MODEL = Model(fit, ApciOptions, ages=(55, 89), needs_counts=True, stored=2, seconds=0.2)
