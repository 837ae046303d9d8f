"""Turn the specification of an age-period-cohort model into a `Model`: its fit, law and dynamics.

    η(x,t) = a(x) + Σ b_i(x) k_i(t) + b0(x) g(t - x)

The log link gives m = exp(η), and the logit link gives q = 1 / (1 + exp(-η)).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError, Note, spans
from mortdask.fitting.components import bilinear, index_names, numbered
from mortdask.fitting.gapc.cells import Cells, WeighedCells, cells_of
from mortdask.fitting.gapc.cohort import cohort_states, unborn_lags, with_cohorts
from mortdask.fitting.gapc.newton import Estimate, count_parameters, maximise
from mortdask.fitting.gapc.starting import estimate
from mortdask.fitting.gapc.structure import AgePeriodCohort, Link, Terms, constrained
from mortdask.fitting.model import ArimaOrder, DynamicOptions, Fit, Future, Model, Table
from mortdask.fitting.motion import dynamics_of
from mortdask.fitting.rotation import rotated
from mortdask.kernels.law import Inputs, Law
from mortdask.lifetable.table import mx_of_qx
from mortdask.settings import Several, Whole

# The oldest and youngest cohorts have so few cells that their g would be noise.
_COHORT_CLIP = 3
_NO_MAXIMUM = (
    "the likelihood has no maximum that could be reached, so the cohort index is "
    "fitted without a linear trend (Hunt and Villegas, 2015)"
)


class GapcOptions(DynamicOptions):
    """The keys that every age-period-cohort model takes."""

    link: Link | None = Field(None, description="Poisson or binomial; default: the model's own")
    clip: Whole | None = Field(
        None, ge=0, description="oldest and youngest cohorts given no weight; default: 3 or 0"
    )
    weights: list[tuple[Whole, Whole, NonNegativeFloat]] = Field(
        [], description="[year, age, weight] for cells whose weight is not 1"
    )
    exclude_cohorts: Several[Whole] = Field([], description="birth years given no weight")
    cohort_order: ArimaOrder = Field(
        (1, 1, 0), description="[p, d, q] of the cohort index's ARIMA model, with drift or mean"
    )


class Statistics(NamedTuple):
    """A fit's statistics by name, and its scaled deviance residuals by (year, age)."""

    scalars: dict[str, float]
    residuals: Array


@cache
def structure_law(link: Link, periods: int, lags: int | None) -> Law:
    """Return the law of a model with this many period indices.

    `lags` is the model's `unborn_lags`, or None if it has no cohort index. `cohort.py` makes the
    law's inputs `new_cohort` and `cohort`, which are b0 and g for the cohorts that are simulated.
    """
    # The kernel's exponential works in base 2. The logit link needs exp(-η).
    sign = 1 if link == "log" else -1
    scale = sign / np.log(2)

    def formula(v: Inputs) -> Any:
        exponent = bilinear(v, periods, scale)
        if lags is not None:
            exponent = exponent + (scale * v.new_cohort) * v.cohort
        if link == "log":
            return np.exp2(exponent)
        return 1 / (1 + np.exp2(exponent))

    states = index_names(periods)
    if lags is not None:
        states += cohort_states(lags)
    return Law.of(formula, "mx" if link == "log" else "qx", states)


def statistics_of(cells: Cells, eta: Array, count: int) -> Statistics:
    """Return the statistics of the predictor η, from a model with `count` free parameters."""
    likelihood = cells.evaluate(eta)
    deviance = likelihood.deviance
    log_likelihood = cells.log_likelihood(deviance)
    n_observations = int(cells.used.sum())
    scalars = {
        "log_likelihood": log_likelihood,
        "deviance": deviance,
        "n_parameters": count,
        "n_observations": n_observations,
        "aic": 2 * count - 2 * log_likelihood,
        "bic": count * np.log(n_observations) - 2 * log_likelihood,
    }
    dispersion = deviance / max(n_observations - count, 1)
    residuals = np.sign(likelihood.slope) * np.sqrt(np.abs(likelihood.deviances) / dispersion)
    return Statistics(scalars, np.where(cells.used, residuals, np.nan))


def _up_to_last_deaths(series: Series) -> tuple[Series, list[str]]:
    """Return the series without the oldest ages at which nobody ever died, and a note of them."""
    assert series.deaths is not None
    ages_with_deaths = np.flatnonzero(np.nansum(series.deaths, axis=0))
    n_ages = int(ages_with_deaths.max(initial=0)) + 1
    if n_ages == len(series.ages):
        return series, []
    if n_ages < 3:
        raise FitError("there are deaths at fewer than three ages")
    note = Note(f"ages {spans(series.ages[n_ages:])} have no deaths, and follow Kannisto's curve")
    return series.take(slice(None), slice(n_ages)), [note]


def _weighed_cells(model: AgePeriodCohort, series: Series, options: GapcOptions) -> WeighedCells:
    clip = options.clip
    if clip is None:
        clip = _COHORT_CLIP if model.cohort else 0
    return cells_of(series, model.link, clip, options.weights, options.exclude_cohorts)


def _with_constraints(model: AgePeriodCohort, cells: Cells, maximum: Estimate) -> Estimate:
    terms = constrained(model, maximum.terms, cells.births, cells.cohort_of_cell, cells.used)
    return replace(maximum, terms=terms)


def _fitted_mx(model: AgePeriodCohort, series: Series, cells: Cells, terms: Terms) -> Array:
    """Return the fitted rates by (year, age), which are NaN for cohorts that were not estimated."""
    eta = terms.predictor(cells.cohort_of_cell)
    if model.cohort:
        eta = np.where(np.isin(cells.births, terms.cohorts), eta, np.nan)
    if model.link == "log":
        return np.asarray(np.exp(eta))
    qx = 1 / (1 + np.exp(-eta))
    return mx_of_qx(qx, series.first_age, series.sex)


def _fit_of(
    model: AgePeriodCohort,
    series: Series,
    options: GapcOptions,
    weighed: WeighedCells,
    maximum: Estimate,
) -> Fit:
    """Return the `Fit` of a constrained maximum, without its statistics."""
    terms = maximum.terms
    indices = numbered("k", terms.k.T)
    age_terms = {"a": terms.a, **numbered("b", terms.b)}
    lags = None
    if model.cohort:
        age_terms["b0"] = terms.b0
        lags = unborn_lags(terms, series)
    period_dynamics = dynamics_of(series.years, indices, options)

    def dynamics(horizon: int) -> Future:
        # Only some models' options have this key.
        if getattr(options, "rotation", False):
            return rotated(period_dynamics, series, age_terms)(horizon)
        period = Future(period_dynamics(horizon))
        if not model.cohort:
            return period
        return with_cohorts(period, terms, series, options.cohort_order, options.drift_uncertainty)

    def refit(resampled: Series) -> Fit:
        return _refit(model, resampled, options, maximum)

    warnings = weighed.warnings
    if maximum.trendless:
        warnings = [_NO_MAXIMUM, *warnings]
    return Fit(
        data=series,
        law=structure_law(model.link, len(indices), lags),
        parameters=indices,
        dynamics=dynamics,
        terms=age_terms,
        fitted=_fitted_mx(model, series, weighed.cells, terms),
        converged=maximum.converged,
        warnings=warnings,
        refit=refit,
    )


def _refit(model: AgePeriodCohort, series: Series, options: GapcOptions, earlier: Estimate) -> Fit:
    """Fit data that are close to those of an `earlier` fit, by starting from its terms."""
    weighed = _weighed_cells(model, series, options)
    cells = weighed.cells
    start = earlier.terms
    if model.cohort:
        # The new data may hold other cohorts, as they do when a year is added.
        g = np.interp(cells.cohorts, start.cohorts, start.g)
        start = replace(start, g=g, cohorts=cells.cohorts)
    maximum = maximise(model, cells, start, trendless=earlier.trendless, near=not model.cohort)
    return _fit_of(model, series, options, weighed, _with_constraints(model, cells, maximum))


def _with_statistics(fit: Fit, model: AgePeriodCohort, cells: Cells, terms: Terms) -> Fit:
    """Return the fit with the statistics and tables that the store keeps."""
    eta = terms.predictor(cells.cohort_of_cell)
    statistics = statistics_of(cells, eta, count_parameters(model, cells, terms))
    tables: dict[str, Table] = {
        "residuals": (("year", "age"), statistics.residuals),
        "weights": (("year", "age"), cells.weights),
    }
    if model.cohort:
        tables["cohort"] = (("cohort",), terms.cohorts)
        tables["g"] = (("cohort",), terms.g)
    return replace(fit, scalars=statistics.scalars, tables=tables)


def fit_structure(model: AgePeriodCohort, series: Series, options: GapcOptions) -> Fit:
    """Fit the model to a series' deaths and exposures by maximum likelihood."""
    model = replace(model, link=options.link or model.link)
    if model.cohort and series.abridged:
        raise FitError("a cohort term needs single years of age, and these data have age groups")
    series, notes = _up_to_last_deaths(series)
    weighed = _weighed_cells(model, series, options)
    cells = weighed.cells
    maximum = _with_constraints(model, cells, estimate(model, cells, series.middles))
    fit = _fit_of(model, series, options, weighed, maximum)
    # The best fit without a cohort trend is no maximum of the model that was asked for.
    converged = maximum.converged and not maximum.trendless
    fit = replace(fit, converged=converged, warnings=[*notes, *fit.warnings])
    return _with_statistics(fit, model, cells, maximum.terms)


def gapc_model(
    structure: AgePeriodCohort | Callable[[Any], AgePeriodCohort],
    description: str = "A generalised age-period-cohort model.",
    options: type[GapcOptions] = GapcOptions,
    ages: tuple[int, int] = (55, 89),
) -> Model:
    """Make a complete model from the formula of an age-period-cohort model.

    The model is fitted to deaths and exposures by maximum likelihood. Its period indices follow the
    job's `dynamics`, by default a random walk with drift, and its cohort index an ARIMA model.

    Args:
        structure: The formula, as an `AgePeriodCohort`. If it depends on the model's options, give
            a function from the options to it. That must also work with the default options.
        description: What `mortdask models` says of the model.
        options: The class of its options. The default adds `link`, `clip`, `weights`,
            `exclude_cohorts` and `cohort_order` to those of `DynamicOptions`. For more, subclass
            `GapcOptions` from `mortdask.fitting.gapc.model`.
        ages: The first and last age that are fitted when the job names none.

    Returns:
        The model, to pass to `register`.

    >>> mortdask.gapc_model(mortdask.AgePeriodCohort("logit", period=["free"])).needs_counts
    True
    """

    def structure_for(chosen: GapcOptions) -> AgePeriodCohort:
        return structure(chosen) if callable(structure) else structure

    def fit(series: Series, chosen: GapcOptions) -> Fit:
        return fit_structure(structure_for(chosen), series, chosen)

    fit.__doc__ = description
    by_default = structure_for(options.model_construct())
    n_states = len(by_default.period)
    seconds = 0.02
    if by_default.cohort:
        n_states += len(cohort_states(_COHORT_CLIP))
        seconds = 0.3
    return Model(fit, options, ages, needs_counts=True, stored=n_states, seconds=seconds)
