"""From a fit to the projection that the kernels simulate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.errors import FitError
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.lifetable.completion import age_grid, complete, group_of
from mortdask.lifetable.intervals import years_lived
from mortdask.lifetable.table import group_rates, life_expectancy
from mortdask.models.base import Fit, Future, JumpOff

_MAX_PACE = 0.5
_MAX_JUMP = 1.0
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


def _on_single_ages(projection: Projection, data: Series) -> Projection:
    """Each age moves with its group, around the graduated and extended central path."""
    grid = age_grid(data.ages, data.widths)
    if len(grid) == len(data.ages):
        return projection
    group, central = group_of(data.ages, grid), reference.central_rates(projection)

    def spread(tables: Mapping[str, Array]) -> dict[str, Array]:
        return {name: t[:, group] if t.shape[1] > 1 else t for name, t in tables.items()}

    terms, picks = spread(projection.terms), spread(projection.picks)
    factor = complete(central, data.ages, data.widths, data.sex) / (central[:, group] + _TINY)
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


def project(fit: Fit, until: int, jump_off: JumpOff) -> tuple[Projection, list[str]]:
    """The projection from the last fitted year to `until`, and the dynamics' own warnings."""
    years = np.arange(fit.data.years[-1], until + 1)
    if len(years) < 2:
        raise FitError(f"the forecast must end after the last fitted year, {fit.data.years[-1]}")
    with np.errstate(all="ignore"):
        future = fit.dynamics(len(years) - 1)
        future = future if isinstance(future, Future) else Future(future)
        projection = _at_law_ages(fit, years, future)
        central = reference.central_rates(projection)
    valid = np.isfinite(central) & ((central >= 0) | fit.unsafe)
    if not valid.all():
        raise FitError(f"the central forecast has no valid rates in {years[~valid.all(axis=1)][0]}")
    if fit.law_ages is None:
        projection = _on_single_ages(projection, fit.data)
    if jump_off != "fitted":
        projection = _from_observed(projection, fit.data, jump_off)
    return projection, [*future.warnings]


def plausibility(fit: Fit, projection: Projection) -> list[str]:
    """Warnings of a fit that did not converge, and of a central path that jumps or races."""
    data, warnings = fit.data, []
    central = reference.central_rates(projection)[:, projection.ages >= data.first_age]
    forecast = life_expectancy(central, data.first_age, data.sex)
    last = data.closed.take(slice(-1, None)).single_ages()
    observed = life_expectancy(last.mx, data.first_age, data.sex)[0]
    name, changes = f"e{data.first_age}", np.diff(forecast[1:])
    if not fit.converged:
        warnings.append("the fit did not converge")
    jump = forecast[1] - (changes[0] if len(changes) else 0.0) - observed
    if abs(jump) > _MAX_JUMP or abs(forecast[1] - observed) > _MAX_JUMP:
        warnings.append(
            f"central {name} jumps off from {observed:.2f}, observed in {data.years[-1]}, "
            f"to {forecast[1]:.2f} a year later"
        )
    if len(changes) and np.abs(changes).max() > _MAX_PACE:
        step = np.abs(changes).argmax()
        warnings.append(
            f"central {name} moves by more than {_MAX_PACE} years per year: "
            f"by {changes[step]:+.2f} in {projection.years[step + 2]}"
        )
    return warnings
