"""Turn a fit into the projection that the kernels simulate.

`project` takes these steps:

1. Join the law to its dynamics, at the ages where the law holds.
2. If those are the data's own ages, graduate the central path to single ages and extend it to 110.
3. If the job asks for it, start from the observed rates in place of the fitted ones.
4. If the data end in a pandemic, add its excess, which fades.

Steps 2 to 4 leave the law alone. They add tables of `adjustments` that every draw's rates pass
through: a `shift` is added to q, and then m is multiplied by a `factor`. Rates and tables are by
(year, age), with years from the last fitted one. `model.py` describes the fields of a `Fit`.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import NamedProcess, Process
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

# A pandemic's excess in log m halves in this many years.
_PANDEMIC_HALF_LIFE = 1.0
# One step of the search for that excess moves it by no more than this.
_LARGEST_EXCESS_STEP = 0.5
# Data are of old ages alone if they start at this age or later, and reach `_OLD_AGES_REACH`.
_OLD_AGES_START = 40
_OLD_AGES_REACH = 89
# Other data are extended with the old-age slope observed in this many last years.
_SLOPE_YEARS = 5
# Keeps a rate of zero from dividing by zero.
_TINY = 1e-30


class Projected(NamedTuple):
    """A projection, and what its dynamics warn of."""

    projection: Projection
    warnings: list[str]


def project(fit: Fit, until: int, jump_off: JumpOff) -> Projected:
    """Return the projection from the last fitted year to the year `until`."""
    # Where the data end in a pandemic, `fit.pandemic` is the series with those unfitted years.
    last_observed = (fit.pandemic or fit.data).years[-1]
    if until <= last_observed:
        raise FitError(f"the forecast must end after the last fitted year, {last_observed}")
    years = np.arange(fit.data.years[-1], until + 1)
    # A forecast that overflows is refused just below, with its year.
    with np.errstate(all="ignore"):
        future = _future(fit, years)
        projection = _at_law_ages(fit, years, future)
        central = reference.central_rates(projection)
    # A model that declares itself unsafe may have negative rates.
    valid = np.isfinite(central) & ((central >= 0) | fit.unsafe)
    if not valid.all():
        invalid_years = years[~valid.all(axis=1)]
        raise FitError(f"the central forecast has no valid rates in {invalid_years[0]}")

    law_is_at_data_ages = fit.law_ages is None
    if law_is_at_data_ages:
        projection = _on_single_ages(projection, fit.data)
    if jump_off != "fitted" and not future.jumps_off:
        projection = _from_observed(projection, fit.data, jump_off)
    if fit.pandemic:
        projection = _after_pandemic(projection, fit.data, fit.pandemic)
    try:
        validate(projection)
    except ValueError as error:
        raise FitError(f"the model's projection cannot be simulated: {error}") from None
    return Projected(projection, list(future.warnings))


def central_rates(fit: Fit, until: int, jump_off: JumpOff, oldest: int) -> Array:
    """Return the central mx from the last fitted year on, at single ages up to at least `oldest`.

    Where the law covers those ages itself, this is quicker than `project`, which closes the table.
    """
    data = fit.data
    years = np.arange(data.years[-1], until + 1)
    closed_ages = data.ages[np.isfinite(data.widths)]
    covers_ages = not data.abridged and oldest <= closed_ages[-1]
    needs_no_adjustment = jump_off == "fitted" and not fit.pandemic
    if covers_ages and needs_no_adjustment and len(years) > 1:
        with np.errstate(all="ignore"):
            rates = reference.central_rates(_at_law_ages(fit, years, _future(fit, years)))
        # Invalid rates are left to `project`, which says what is wrong.
        if (rates >= 0).all() and np.isfinite(rates).all():
            return rates
    return reference.central_rates(project(fit, until, jump_off).projection)


def fitted_rates(fit: Fit) -> Array:
    """Return the model's mx at the years and ages of its data."""
    if fit.fitted is not None:
        return fit.fitted
    paths = np.column_stack([fit.parameters[name] for name in fit.law.parameters])
    # Parameters that the forecast holds still are constants to the law, but they had a past.
    past_of_constants = {
        name: values[:, None]
        for name, values in fit.parameters.items()
        if name not in fit.law.parameters
    }
    past = _at_law_ages(fit, fit.data.years, Future(Process.fixed(paths), past_of_constants))
    # The fitted parameters are evaluated as a single draw, by (year, parameter, draw).
    mx = reference.rates(past, paths[:, :, None])[:, 0]
    if fit.law_ages is None:
        return mx
    return at_data_ages(mx, fit.law_ages, fit.data)


def at_data_ages(mx: Array, ages: Array, data: Series) -> Array:
    """Return rates at single `ages` as the rates of the data's own age groups."""
    missing_ages = data.ages[-1] - ages[-1]
    if missing_ages > 0:
        # The rate of the open last age holds at all later ones.
        mx = np.pad(mx, ((0, 0), (0, missing_ages)), mode="edge")
        ages = np.arange(ages[0], data.ages[-1] + 1)
    group_starts = data.ages
    end_of_data = data.ages[-1] + data.widths[-1]
    if end_of_data <= ages[-1]:
        # One more group takes the ages after the data's, and is dropped again.
        group_starts = np.append(data.ages, int(end_of_data))
    grouped_mx, _ = group_rates(mx, int(ages[0]), data.sex, group_starts)
    return grouped_mx[:, : len(data.ages)]


def _future(fit: Fit, years: Array) -> Future:
    """Return what the fit's dynamics give for these years, with the states in the law's order."""
    future = fit.dynamics(len(years) - 1)
    if not isinstance(future, Future):
        future = Future(future)
    if isinstance(future.process, NamedProcess):
        return replace(future, process=future.process.in_order_of(fit.law.states))
    return future


def _at_law_ages(fit: Fit, years: Array, future: Future) -> Projection:
    """Return the projection at the ages where the law holds, without any adjustment."""
    law = fit.law
    ages = fit.data.ages if fit.law_ages is None else fit.law_ages
    # A rate needs survival at both ends of its age.
    x = np.append(ages, ages[-1] + 1) if law.gives == "survival" else ages
    offered: dict[str, Array | float] = {"x": x, **fit.terms, **fit.constants, **future.terms}
    needed = {*law.rate.inputs, *law.link.inputs}
    lacking = needed.difference(offered, future.picks, law.parameters, law.states)
    if lacking:
        raise FitError(f"the law reads {', '.join(sorted(lacking))}, which the fit does not give")
    terms = {
        name: np.atleast_2d(values).astype(float)
        for name, values in offered.items()
        if name in needed
    }
    return Projection(
        law, future.process, years, ages, fit.data.sex, terms, future.picks, unsafe=fit.unsafe
    )


def _extended_rates(central: Array, data: Series, single_ages: Array) -> Array:
    """Return the curve that carries the central rates beyond the data's last age."""
    middles = single_ages + 0.5
    if data.first_age >= _OLD_AGES_START and data.ages[-1] >= _OLD_AGES_REACH:
        # A model of old ages alone forecasts their slope itself.
        return kannisto(central, data.ages, data.widths, None, middles)
    recent_slopes = data.take(slice(-_SLOPE_YEARS, None)).old_age_slope
    slope = None
    if recent_slopes is not None and np.isfinite(recent_slopes).any():
        slope = np.full(len(central), np.nanmean(recent_slopes))
    return extension(central, data.ages, data.widths, None, middles, slope)


def _by_single_age(tables: Mapping[str, Array], group_of_age: Array) -> dict[str, Array]:
    """Return the tables with each age group's column repeated for its single ages."""
    repeated = {}
    for name, table in tables.items():
        varies_with_age = table.shape[1] > 1
        repeated[name] = table[:, group_of_age] if varies_with_age else table
    return repeated


def _on_single_ages(projection: Projection, data: Series) -> Projection:
    """Return the projection at single ages, with its central path graduated and extended.

    In a draw, each age moves with its group, and ages beyond the data move with the oldest group.
    """
    single_ages = age_grid(data.ages, data.widths)
    if len(single_ages) == len(data.ages):
        return projection
    group_of_age = group_of(data.ages, single_ages)
    central = reference.central_rates(projection)
    beyond = _extended_rates(central, data, single_ages)
    graduated = complete(central, data.ages, data.widths, data.sex, beyond=beyond)
    return replace(
        projection,
        ages=single_ages,
        terms=_by_single_age(projection.terms, group_of_age),
        picks=_by_single_age(projection.picks, group_of_age),
        adjustments={"factor": graduated / (central[:, group_of_age] + _TINY)},
    )


def _qx_with_deaths_at_mid_year(mx: Array) -> Array:
    qx: Array = mx * years_lived(mx, 0.5)
    return qx


def _from_observed(projection: Projection, data: Series, jump_off: JumpOff) -> Projection:
    """Return the projection adjusted so that it starts from the last year's observed rates.

    "observed" multiplies each age's m by a factor, and "additive" adds a shift to its q.
    """
    fitted = reference.central_rates(projection)[0]
    top_age = int(projection.ages[-1])
    last_year = data.positive.take(slice(-1, None)).single_ages(top_age)
    # Ages below the data's first keep their fitted rates.
    observed = fitted.copy()
    observed[projection.ages >= last_year.first_age] = last_year.mx[0, last_year.ages <= top_age]
    factor = projection.adjustments.get("factor", np.ones((1, len(fitted))))
    if jump_off == "observed":
        return replace(projection, adjustments={"factor": factor * observed / (fitted + _TINY)})
    # The shift is applied before the factor, so it is measured on rates without the factor.
    observed_qx = _qx_with_deaths_at_mid_year(observed / factor[0])
    fitted_qx = _qx_with_deaths_at_mid_year(fitted / factor[0])
    shift = (observed_qx - fitted_qx)[None]
    return replace(projection, adjustments={**projection.adjustments, "shift": shift})


def _pandemic_excess(projection: Projection, struck: Series, first_age: int, lead: int) -> Array:
    """Return the rise in all log rates that gives the pandemic's last year its life expectancy.

    That year is `lead` years after the last fitted one.
    """

    def expectancy(mx: Array) -> Array:
        return life_expectancy(mx, first_age, struck.sex)

    both_years = np.isin(struck.years, projection.years[[0, lead]])
    observed = struck.closed.take(both_years).single_ages()
    before, during = expectancy(observed.mx[:, observed.ages >= first_age])
    central = reference.central_rates(projection)[:, projection.ages >= first_age]
    # Only the observed change is matched, since the model's own misfit is no part of the pandemic.
    target = expectancy(central[0]) + during - before

    def miss(excess: Array) -> Array:
        return np.asarray(expectancy(central[lead] * np.exp(excess)[:, None]) - target)

    no_excess = np.zeros(1)
    return solve_by_year(miss, no_excess, _LARGEST_EXCESS_STEP, "the pandemic's life expectancy")


def _after_pandemic(projection: Projection, data: Series, struck: Series) -> Projection:
    """Return the projection with the excess of a pandemic, which fades after the data's last year.

    `data` were fitted, and `struck` is the same series with its pandemic years.
    """
    lead = int(struck.years[-1] - projection.years[0])
    excess = _pandemic_excess(projection, struck, max(data.first_age, struck.first_age), lead)
    years_since = projection.years[:, None] - struck.years[-1]
    share_left = np.where(years_since < 0, 0, 0.5 ** (years_since / _PANDEMIC_HALF_LIFE))
    passing = np.exp(excess * share_left)
    factor = projection.adjustments.get("factor", 1.0) * passing
    adjustments = {**projection.adjustments, "factor": factor}
    return replace(projection, adjustments=adjustments, lead=lead, passing=passing)
