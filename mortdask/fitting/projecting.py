"""From a fit to the projection that the kernels simulate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.errors import FitError
from mortdask.fitting.model import Fit, Future, JumpOff
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.kernels.validation import validate
from mortdask.lifetable.closure import extension, kannisto
from mortdask.lifetable.completion import age_grid, complete, group_of
from mortdask.lifetable.intervals import years_lived
from mortdask.lifetable.solving import solve_by_year
from mortdask.lifetable.table import group_rates, life_expectancy

_PANDEMIC_HALF_LIFE = 1.0
_SLOPE_YEARS = 5
_TINY = 1e-30


def _at_law_ages(fit: Fit, years: Array, future: Future) -> Projection:
    ages = fit.data.ages if fit.law_ages is None else fit.law_ages
    x = np.append(ages, ages[-1] + 1) if fit.law.gives == "survival" else ages
    values: dict[str, Any] = {"x": x, **fit.terms, **fit.constants, **future.terms}
    needed = {*fit.law.rate.inputs, *fit.law.link.inputs}
    if lacking := needed - {*values, *future.picks, *fit.law.parameters, *fit.law.states}:
        raise FitError(f"the law reads {', '.join(sorted(lacking))}, which the fit does not give")
    terms = {name: np.atleast_2d(values[name]).astype(float) for name in values if name in needed}
    return Projection(
        fit.law, future.process, years, ages, fit.data.sex, terms, future.picks, unsafe=fit.unsafe
    )


def fitted_rates(fit: Fit) -> Array:
    """mx at the years and ages of the data."""
    if fit.fitted is not None:
        return fit.fitted
    data = fit.data
    paths = np.column_stack([fit.parameters[name] for name in fit.law.parameters])
    # Parameters that the forecast holds still are constants to the law, but had a past.
    held = {n: v[:, None] for n, v in fit.parameters.items() if n not in fit.law.parameters}
    past = _at_law_ages(fit, data.years, Future(Process.fixed(paths), held))
    mx = reference.rates(past, paths[:, :, None])[:, 0]
    return mx if fit.law_ages is None else at_data_ages(mx, fit.law_ages, data)


def at_data_ages(mx: Array, ages: Array, data: Series) -> Array:
    """Rates at single `ages`, as the rates of the data's own age groups."""
    if data.ages[-1] > ages[-1]:
        mx = np.pad(mx, ((0, 0), (0, data.ages[-1] - ages[-1])), mode="edge")
        ages = np.arange(ages[0], data.ages[-1] + 1)
    end = data.ages[-1] + data.widths[-1]
    starts = np.append(data.ages, int(end)) if end <= ages[-1] else data.ages
    return group_rates(mx, int(ages[0]), data.sex, starts)[0][:, : len(data.ages)]


def _beyond(central: Array, data: Series, grid: Array) -> Array:
    """The central rates at ages after the data's."""
    if data.first_age >= 40 and data.ages[-1] >= 89:
        # A model of old ages alone forecasts their slope itself.
        return kannisto(central, data.ages, data.widths, None, grid + 0.5)
    slopes, slope = data.take(slice(-_SLOPE_YEARS, None)).old_age_slope, None
    if slopes is not None and np.isfinite(slopes).any():
        slope = np.full(len(central), np.nanmean(slopes))
    return extension(central, data.ages, data.widths, None, grid + 0.5, slope)


def _on_single_ages(projection: Projection, data: Series) -> Projection:
    """Each age moves with its group, around the graduated and extended central path."""
    grid = age_grid(data.ages, data.widths)
    if len(grid) == len(data.ages):
        return projection
    group, central = group_of(data.ages, grid), reference.central_rates(projection)

    def spread(tables: Mapping[str, Array]) -> dict[str, Array]:
        return {name: t[:, group] if t.shape[1] > 1 else t for name, t in tables.items()}

    terms, picks = spread(projection.terms), spread(projection.picks)
    single = complete(
        central, data.ages, data.widths, data.sex, beyond=_beyond(central, data, grid)
    )
    factor = single / (central[:, group] + _TINY)
    return replace(projection, ages=grid, terms=terms, picks=picks, adjustments={"factor": factor})


def _from_observed(projection: Projection, data: Series, jump_off: JumpOff) -> Projection:
    start = reference.central_rates(projection)[0]
    last = data.positive.take(slice(-1, None)).single_ages(int(projection.ages[-1]))
    observed = start.copy()
    observed[projection.ages >= last.first_age] = last.mx[0, last.ages <= projection.ages[-1]]
    factor = projection.adjustments.get("factor", np.ones((1, len(start))))
    if jump_off == "observed":
        return replace(projection, adjustments={"factor": factor * observed / (start + _TINY)})
    wanted, modelled = (m * years_lived(m, 0.5) for m in (observed / factor[0], start / factor[0]))
    shift = {"shift": (wanted - modelled)[None]}
    return replace(projection, adjustments={**projection.adjustments, **shift})


def _after_pandemic(projection: Projection, fit: Fit, struck: Series) -> Projection:
    """All rates rise by the factor that costs the life expectancy lost, and that excess fades."""
    first, sex = max(fit.data.first_age, struck.first_age), struck.sex
    lead = int(struck.years[-1] - projection.years[0])
    ends = struck.closed.take(np.isin(struck.years, projection.years[[0, lead]])).single_ages()
    before, after = life_expectancy(ends.mx[:, ends.ages >= first], first, sex)
    central = reference.central_rates(projection)[:, projection.ages >= first]
    # The model's own misfit is no part of the pandemic.
    target = life_expectancy(central[0], first, sex) + after - before
    excess = solve_by_year(
        lambda k: life_expectancy(central[lead] * np.exp(k)[:, None], first, sex) - target,
        np.zeros(1),
        0.5,
        "the pandemic's life expectancy",
    )
    since = projection.years[:, None] - struck.years[-1]
    passing = np.exp(excess * np.where(since < 0, 0, 0.5 ** (since / _PANDEMIC_HALF_LIFE)))
    factor = {"factor": projection.adjustments.get("factor", 1.0) * passing}
    adjustments = {**projection.adjustments, **factor}
    return replace(projection, adjustments=adjustments, lead=lead, passing=passing)


def central_rates(fit: Fit, until: int, jump_off: JumpOff, oldest: int) -> Array:
    """By (year from the last fitted, single age up to at least `oldest`).

    Where the law covers those ages itself, the work of closing the table is saved.
    """
    data, years = fit.data, np.arange(fit.data.years[-1], until + 1)
    covered = not data.abridged and oldest <= data.ages[np.isfinite(data.widths)][-1]
    if covered and jump_off == "fitted" and not fit.pandemic and len(years) > 1:
        with np.errstate(all="ignore"):
            rates = reference.central_rates(_at_law_ages(fit, years, _future(fit, years)))
        if (rates >= 0).all() and np.isfinite(rates).all():
            return rates
    return reference.central_rates(project(fit, until, jump_off)[0])


def _future(fit: Fit, years: Array) -> Future:
    future = fit.dynamics(len(years) - 1)
    return future if isinstance(future, Future) else Future(future)


def project(fit: Fit, until: int, jump_off: JumpOff) -> tuple[Projection, list[str]]:
    """The projection from the last fitted year to `until`, and the dynamics' own warnings."""
    years = np.arange(fit.data.years[-1], until + 1)
    if until <= (last := (fit.pandemic or fit.data).years[-1]):
        raise FitError(f"the forecast must end after the last fitted year, {last}")
    with np.errstate(all="ignore"):
        future = _future(fit, years)
        projection = _at_law_ages(fit, years, future)
        central = reference.central_rates(projection)
    valid = np.isfinite(central) & ((central >= 0) | fit.unsafe)
    if not valid.all():
        raise FitError(f"the central forecast has no valid rates in {years[~valid.all(axis=1)][0]}")
    if fit.law_ages is None:
        projection = _on_single_ages(projection, fit.data)
    if jump_off != "fitted" and not future.jumps_off:
        projection = _from_observed(projection, fit.data, jump_off)
    if fit.pandemic:
        projection = _after_pandemic(projection, fit, fit.pandemic)
    try:
        validate(projection)
    except ValueError as error:
        raise FitError(f"the model's projection cannot be simulated: {error}") from None
    return projection, [*future.warnings]
