"""The age-period-cohort-improvement model (Richards, Currie, Kleinow and Ritchie, 2019)."""

from dataclasses import replace

import numpy as np
from pydantic import Field, NonNegativeFloat

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.walk import need_years
from mortdask.errors import FitError, spans
from mortdask.fitting.components import log_bilinear_law
from mortdask.fitting.gapc.cells import Cells, cells_of
from mortdask.fitting.gapc.cohort import unborn_lags, with_cohorts
from mortdask.fitting.gapc.model import Order, statistics_of, structure_law
from mortdask.fitting.gapc.structure import Terms
from mortdask.fitting.model import DynamicOptions, Fit, Future, Model
from mortdask.fitting.motion import dynamics_of
from mortdask.fitting.smoothing import Design, penalised_poisson, roughness
from mortdask.settings import Span, Whole

_DIFFERENCES = (3, 3, 2, 3)
_USUAL_SMOOTHING = (7.0, 9.0, 7.0, 7.0)


class ApciOptions(DynamicOptions):
    smoothing: tuple[float, float, float, float] | None = Field(
        None,
        description="log10 of the penalties on a, b, k and g; default: none, or [7, 9, 7, 7] with "
        "a long-term rate",
    )
    year_weights: list[tuple[Whole, NonNegativeFloat]] = Field(
        [], description="[year, weight] for years whose weight is not 1"
    )
    clip: Whole = Field(0, ge=0, description="oldest and youngest cohorts given no weight")
    cohort_order: Order = Field(
        (1, 0, 0), description="[p, d, q] of the cohort index's ARIMA model"
    )
    long_term_rate: float | None = Field(
        None, ge=-0.1, le=0.2, description="converge to this yearly fall in m, such as 0.015"
    )
    convergence_years: tuple[Whole, Whole] = Field(
        (20, 40), description="until the [age-period, cohort] improvements have converged"
    )
    taper: Span = Field((85, 110), description="ages between which that rate falls to zero")


def _solve(cells: Cells, t: Array, smoothing: tuple[float, ...] | None) -> tuple[list[Array], bool]:
    """a, b, k and g. Neither k nor g has a linear trend, and g has no quadratic one."""
    from scipy.linalg import block_diag
    from scipy.sparse import csr_array, hstack

    years, ages = cells.deaths.shape
    year, age = np.mgrid[:years, :ages]
    sizes, rows = [ages, ages, years, len(cells.cohorts)], np.arange(year.size)
    terms = zip(
        (age, age, year, cells.cohort_of_cell), (1.0, t[year], 1.0, 1.0), sizes, strict=True
    )
    matrix = hstack(
        [
            csr_array(
                (np.broadcast_to(value, year.shape).ravel(), (rows, np.ravel(index))),
                (len(rows), size),
            )
            for index, value, size in terms
        ]
    ).tocsr()
    trends = [np.linalg.qr(np.vander(v - v.mean(), n))[0] for v, n in ((t, 2), (cells.cohorts, 3))]
    # The likelihood is flat along these trends, so a penalty on them holds them at zero.
    penalty = block_diag(np.zeros((2 * ages,) * 2), *(q @ q.T for q in trends)) * cells.deaths.sum()
    if smoothing:
        parts = zip(smoothing, sizes, _DIFFERENCES, strict=True)
        penalty += block_diag(*(10**power * roughness(size, order) for power, size, order in parts))
    design = Design(
        lambda theta: (matrix @ theta).reshape(year.shape),
        lambda slope: matrix.T @ slope.ravel(),
        lambda weights: (matrix.T @ matrix.multiply(weights.reshape(-1, 1))).toarray(),
    )
    found = penalised_poisson(cells, design, penalty)
    return np.split(found.coefficients, np.cumsum(sizes)[:-1]), found.converged


def _converging(
    series: Series, terms: Terms, b: Array, options: ApciOptions, horizon: int
) -> Array:
    """The fall in log m since the last year, as today's improvements fade along a cubic."""
    steps, k, years = np.arange(horizon + 1)[:, None], terms.k[:, 0], series.years
    left = [
        1 - (3 - 2 * s) * s**2
        for span in options.convergence_years
        for s in [np.minimum(steps / max(span, 1), 1)]
    ]
    of_period = -b - (k[-1] - k[-2]) / (years[-1] - years[-2])
    lasting = -np.log1p(
        -(options.long_term_rate or 0) * np.interp(series.ages, options.taper, [1, 0])
    )
    births = years[-1] + steps - series.ages
    of_cohort = np.interp(
        births, terms.cohorts[1:], -np.diff(terms.g) / np.diff(terms.cohorts), right=0
    )
    falls = (lasting + left[0] * (of_period - lasting) + left[1] * of_cohort) * (steps > 0)
    return np.asarray(np.cumsum(falls, axis=0))


def _cells(series: Series, options: ApciOptions, *, smoothed: bool) -> tuple[Cells, list[str]]:
    if series.abridged:
        raise FitError("a cohort term needs single years of age, and these data have age groups")
    need_years(series.years, 8, "apci")
    cells, notes = cells_of(series, "log", options.clip, (), ())
    by_year = dict(options.year_weights)
    if outside := by_year.keys() - {*series.years.tolist()}:
        notes.append(f"year_weights names {spans(sorted(outside))}, which are not fitted")
    if not smoothed and not all(by_year.get(year, 1) for year in series.years):
        raise FitError("a year of weight 0 needs `smoothing` to bridge it, or else `exclude_years`")
    weights = cells.weights * np.array([by_year.get(year, 1.0) for year in series.years])[:, None]
    # Unless it is smoothed, the index of a cohort in which nobody died has no finite estimate.
    empty = np.setdiff1d(cells.cohorts, cells.births[cells.deaths * weights > 0])
    if len(empty) and not smoothed:
        weights = weights * ~np.isin(cells.births, empty)
        notes.append(f"cohorts {spans(empty)} have no deaths, and get no weight")
    return replace(cells, weights=weights), notes


def fit(series: Series, options: ApciOptions) -> Fit:
    """log m = a(x) + b(x) (t - t̄) + k(t) + g(t-x) (Richards and others, 2019)."""
    converges = options.long_term_rate is not None
    smoothing = options.smoothing or (_USUAL_SMOOTHING if converges else None)
    (cells, notes), t = (
        _cells(series, options, smoothed=bool(smoothing)),
        series.years - series.years.mean(),
    )
    (a, b, k, g), converged = _solve(cells, t, smoothing)
    logs = a + np.outer(t, b) + k[:, None] + np.interp(cells.births, cells.cohorts, g)
    terms = Terms(a, np.ones((1, len(a))), k[:, None], np.ones(len(a)), g, cells.cohorts)
    # Smoothing takes the shocks out of k, and the draws need them.
    seen = cells.weights.any(axis=1)
    shocks = np.log(
        (cells.deaths.sum(axis=1) + 1e-9) / (cells.used * cells.exposure * np.exp(logs)).sum(axis=1)
    )
    period = dynamics_of(series.years[seen], {"k1": (k + shocks)[seen]}, options)

    def future(horizon: int) -> Future:
        process = period(horizon)
        if converges:
            central = logs[-1] - _converging(series, terms, b, options, horizon)
            return Future(replace(process, central=0 * process.central), {"a": central})
        process = replace(process, central=process.central - process.central[0] + k[-1])
        trending = replace(terms, a=a + np.outer(t[-1] + np.arange(horizon + 1), b))
        return with_cohorts(
            Future(process), trending, series, options.cohort_order, options.drift_uncertainty
        )

    scalars, residuals = statistics_of(cells, logs, 2 * len(a) + len(k) + len(g) - 5)
    return Fit(
        series,
        log_bilinear_law(1) if converges else structure_law("log", 1, unborn_lags(terms, series)),
        {"k1": k},
        future,
        {"a": a, "b": b, "b1": terms.b0},
        fitted=np.exp(logs),
        converged=converged,
        # With a penalty, the parameters are not free to be counted.
        scalars={"deviance": scalars["deviance"]} if smoothing else scalars,
        tables={
            "residuals": (("year", "age"), residuals),
            "cohort": (("cohort",), cells.cohorts),
            "g": (("cohort",), g),
        },
        warnings=notes,
    )


MODEL = Model(fit, ApciOptions, (55, 89), needs_counts=True, stored=2, seconds=0.2)
