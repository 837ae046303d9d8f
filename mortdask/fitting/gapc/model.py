"""Turn a specification into a model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError, Note, spans
from mortdask.fitting.components import bilinear, numbered
from mortdask.fitting.gapc.cells import Cells, cells_of
from mortdask.fitting.gapc.cohort import cohort_states, unborn_lags, with_cohorts
from mortdask.fitting.gapc.newton import count_parameters, maximise
from mortdask.fitting.gapc.starting import estimate
from mortdask.fitting.gapc.structure import AgePeriodCohort, Link, Terms, constrained
from mortdask.fitting.model import DynamicOptions, Fit, Future, Model
from mortdask.fitting.motion import dynamics_of
from mortdask.fitting.rotation import rotated
from mortdask.kernels.law import Law
from mortdask.lifetable.table import mx_of_qx
from mortdask.settings import Several, Whole

_COHORT_CLIP = 3
Order = tuple[Literal[0, 1, 2, 3], Literal[0, 1], Literal[0, 1, 2, 3]]


class GapcOptions(DynamicOptions):
    link: Link | None = Field(None, description="Poisson or binomial; default: the model's own")
    clip: Whole | None = Field(
        None, ge=0, description="oldest and youngest cohorts given no weight; default: 3 or 0"
    )
    weights: list[tuple[Whole, Whole, NonNegativeFloat]] = Field(
        [], description="[year, age, weight] for cells whose weight is not 1"
    )
    exclude_cohorts: Several[Whole] = Field([], description="birth years given no weight")
    cohort_order: Order = Field(
        (1, 1, 0), description="[p, d, q] of the cohort index's ARIMA model, with drift or mean"
    )


@cache
def structure_law(link: Link, periods: int, lags: int | None) -> Law:
    scale = (1 if link == "log" else -1) / np.log(2)

    def formula(v: Any) -> Any:
        eta = bilinear(v, periods, scale)
        power = np.exp2(eta if lags is None else eta + (scale * v.new_cohort) * v.cohort)
        return power if link == "log" else 1 / (1 + power)

    states = [f"k{i}" for i in range(1, periods + 1)] + (
        [] if lags is None else cohort_states(lags)
    )
    return Law.of(formula, "mx" if link == "log" else "qx", states)


def _with_deaths(series: Series) -> tuple[Series, list[str]]:
    """Without the oldest ages, if nobody died at them in any year."""
    assert series.deaths is not None
    count = int(np.flatnonzero(np.nansum(series.deaths, axis=0)).max(initial=0)) + 1
    if count == len(series.ages):
        return series, []
    if count < 3:
        raise FitError("there are deaths at fewer than three ages")
    note = Note(f"ages {spans(series.ages[count:])} have no deaths, and follow Kannisto's curve")
    return series.take(slice(None), slice(count)), [note]


def statistics_of(cells: Cells, eta: Array, count: int) -> tuple[dict[str, float], Array]:
    deviances, slope, _ = cells.evaluate(eta)
    deviance, observations = float(deviances.sum()), int(cells.used.sum())
    likelihood = cells.log_likelihood(deviance)
    dispersion = deviance / max(observations - count, 1)
    residuals = np.sign(slope) * np.sqrt(np.abs(deviances) / dispersion)
    scalars = {
        "log_likelihood": likelihood,
        "deviance": deviance,
        "n_parameters": count,
        "n_observations": observations,
        "aic": 2 * count - 2 * likelihood,
        "bic": count * np.log(observations) - 2 * likelihood,
    }
    return scalars, np.where(cells.used, residuals, np.nan)


def fit_structure(
    model: AgePeriodCohort,
    series: Series,
    options: GapcOptions,
    start: Terms | None = None,
    trendless: bool = False,
) -> Fit:
    """With `start`, a refit to resampled deaths, which needs no search and no statistics."""
    model = replace(model, link=options.link or model.link)
    if model.cohort and series.abridged:
        raise FitError("a cohort term needs single years of age, and these data have age groups")
    series, notes = _with_deaths(series) if start is None else (series, [])
    clip = _COHORT_CLIP * bool(model.cohort) if options.clip is None else options.clip
    cells, dropped = cells_of(series, model.link, clip, options.weights, options.exclude_cohorts)
    if start is not None and len(start.g):
        g = np.interp(cells.cohorts, start.cohorts, start.g)
        start = replace(start, g=g, cohorts=cells.cohorts)
    if start:
        found = maximise(model, cells, start, trendless=trendless, near=not model.cohort)
    else:
        found = estimate(model, cells, series.middles)
    if found.trendless:
        notes.append(
            "the likelihood has no maximum that could be reached, so the cohort index is "
            "fitted without a linear trend (Hunt and Villegas, 2015)"
        )
    terms = constrained(model, found.terms, cells.births, cells.cohort_of_cell, cells.used)
    eta = terms.predictor(cells.cohort_of_cell)
    if model.cohort:
        eta = np.where(np.isin(cells.births, terms.cohorts), eta, np.nan)
    on_rates = model.link == "log"
    states, by_age = numbered("k", terms.k.T), {"a": terms.a, **numbered("b", terms.b)}
    period = dynamics_of(series.years, states, options)

    def dynamics(horizon: int) -> Future:
        if getattr(options, "rotation", False):
            return rotated(period, series, by_age)(horizon)
        future, uncertain = Future(period(horizon)), options.drift_uncertainty
        return (
            with_cohorts(future, terms, series, options.cohort_order, uncertain)
            if model.cohort
            else future
        )

    fit = Fit(
        series,
        structure_law(
            model.link, len(states), unborn_lags(terms, series) if model.cohort else None
        ),
        states,
        dynamics,
        by_age | ({"b0": terms.b0} if model.cohort else {}),
        fitted=np.exp(eta)
        if on_rates
        else mx_of_qx(1 / (1 + np.exp(-eta)), series.first_age, series.sex),
        converged=found.converged and (start is not None or not found.trendless),
        warnings=[*notes, *dropped],
        refit=lambda resampled: fit_structure(model, resampled, options, terms, found.trendless),
    )
    if start:
        return fit
    scalars, residuals = statistics_of(cells, eta, count_parameters(model, cells, terms))
    tables: dict[str, tuple[tuple[str, ...], Array]] = {
        "residuals": (("year", "age"), residuals),
        "weights": (("year", "age"), cells.weights),
    }
    if model.cohort:
        tables |= {"cohort": (("cohort",), terms.cohorts), "g": (("cohort",), terms.g)}
    return replace(fit, scalars=scalars, tables=tables)


def gapc_model(
    structure: AgePeriodCohort | Callable[[Any], AgePeriodCohort],
    description: str = "A generalised age-period-cohort model.",
    options: type[GapcOptions] = GapcOptions,
    ages: tuple[int, int] = (55, 89),
) -> Model:
    """Make a model of an age-period-cohort specification.

    Args:
        structure: Its terms, or a function from the options to them.
        description: What `mortdask models` says of it.
        options: The class of its options.
        ages: Those that it is fitted to by default.

    Returns:
        The model, to `register`.

    >>> mortdask.gapc_model(mortdask.AgePeriodCohort("logit", period=["free"])).needs_counts
    True
    """

    def fit(series: Series, chosen: GapcOptions) -> Fit:
        return fit_structure(
            structure(chosen) if callable(structure) else structure, series, chosen
        )

    fit.__doc__ = description
    usual = structure(options.model_construct()) if callable(structure) else structure
    stored = len(usual.period) + (1 + _COHORT_CLIP) * bool(usual.cohort)
    return Model(
        fit, options, ages, needs_counts=True, stored=stored, seconds=0.3 if usual.cohort else 0.05
    )
