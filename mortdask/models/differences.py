"""Lee-Carter in first differences: a random walk with drift for each age group.

    log m(x,t) - log m(x,t-1) = μ(x) + ε(x,t)

The groups x of all series that are fitted together stand side by side, as the columns of one table.
The shocks ε have one covariance over all columns, in the structure that the options choose. In a
forecast, each single age starts from its own last rate, and changes as its group does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.dynamics.walk import drift_and_shocks, walk
from mortdask.errors import FitError
from mortdask.fitting import covariance
from mortdask.fitting.components import principal_components
from mortdask.fitting.joint import aligned
from mortdask.fitting.model import Fit, Future, Joint, Model, Options
from mortdask.fitting.motion import trend_window
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value
from mortdask.lifetable.completion import group_of
from mortdask.lifetable.table import group_rates
from mortdask.settings import Whole

# The paper's 19 age groups, by their first ages: 0, 1-4, 5-9, ..., 85+.
_GROUPS = np.array([0, 1, *range(5, 90, 5)])
# It extends the last year's rates to this age, by a line through log m at ages 40-99.
_LAST_AGE = 119
_LINE_FROM = 40
_LINE_TO = 99
# Factor models are compared up to at least this many factors, whichever is chosen.
_FACTORS_COMPARED = 2


class DifferencesOptions(Options):
    """The keys of `differences`."""

    covariance: Literal["lee-carter", "factor", "full", "diagonal"] = Field(
        "full", description="of the annual changes across ages and populations"
    )
    factors: Whole = Field(1, ge=1, description='their number, for covariance = "factor"')
    rates: Literal["observed", "svd"] = Field(
        "observed", description="svd: each series' approximation by one Lee-Carter term"
    )
    joint: Joint = Field("sexes", description="which series are fitted and simulated together")
    drift_uncertainty: bool = Field(False, description="draw the drift's own error too")


def _rate(v: Inputs) -> Value:
    """Return m at a single age, whose log is `offset` from that of its `group`."""
    return np.exp(v.offset + v.group)


def _grouped(series: Series) -> Series:
    """Return the series in the paper's age groups, as far as it reaches, with the last one open."""
    single = series.positive.single_ages()
    starts = np.union1d(series.first_age, _GROUPS[np.isin(_GROUPS, series.ages)])
    rates, _ = group_rates(single.mx, series.first_age, series.sex, starts)
    widths = np.append(np.diff(starts), np.inf)
    return Series(series.population, series.sex, series.years, starts, widths, rates)


def _log_rates(grouped: Series, options: DifferencesOptions) -> Array:
    """Return log m by (year, group): as observed, or as one Lee-Carter term approximates it."""
    log_rates: Array = np.log(grouped.mx)
    if options.rates == "observed":
        return log_rates
    a = log_rates.mean(axis=0)
    k, b = principal_components(log_rates - a, 1)
    return np.asarray(a + k @ b)


def _jump_off_log_rates(series: Series) -> Array:
    """Return the last year's log m by single age; from 100 on, the line through ages 40-99."""
    last_year = series.positive.take(slice(-1, None)).single_ages(_LAST_AGE)
    kept = last_year.ages <= _LAST_AGE
    ages = last_year.ages[kept]
    log_rates = np.log(last_year.mx[0, kept])
    on_line = (ages >= _LINE_FROM) & (ages <= _LINE_TO)
    if on_line.sum() < 2:
        raise FitError(f"ages below {_LINE_TO} are needed")
    line = np.polyval(np.polyfit(ages[on_line], log_rates[on_line], 1), ages)
    return np.where(ages > _LINE_TO, line, log_rates)


def _structures(shocks: Array, drift: Array, factors: int) -> dict[str, covariance.Structure]:
    """Return the fitted covariances by name, from the most restricted to the freest.

    Each is nested in the next.
    """
    structures = {
        "diagonal": covariance.diagonal(shocks),
        "lee-carter": covariance.tied_to_drift(shocks, drift),
    }
    wanted = max(factors, _FACTORS_COMPARED)
    possible = min(shocks.shape) - 1
    for count in range(1, min(wanted, possible) + 1):
        structures[f"factor-{count}"] = covariance.factors(shocks, count)
    structures["full"] = covariance.full(shocks)
    return structures


def _likelihood_ratio_tests(structures: dict[str, covariance.Structure]) -> dict[str, Array]:
    """Return the columns of a table that tests each structure against the one before it."""
    from scipy.special import chdtrc

    log_likelihoods = np.array([structure.log_likelihood for structure in structures.values()])
    sizes = np.array([structure.n_parameters for structure in structures.values()])
    chi_squared = np.append(np.nan, 2 * np.diff(log_likelihoods))
    freedom = np.append(np.nan, np.diff(sizes))
    return {
        "structure": np.array(list(structures), object),
        "structure_log_likelihood": log_likelihoods,
        "chi_squared": chi_squared,
        "chi_squared_df": freedom,
        "chi_squared_p": chdtrc(freedom, chi_squared),
    }


def _normality_tests(shocks: Array) -> dict[str, Array]:
    """Return Jarque and Bera's test of each column. It is χ² with two degrees of freedom."""
    scaled = (shocks - shocks.mean(axis=0)) / shocks.std(axis=0)
    skewness = (scaled**3).mean(axis=0)
    excess_kurtosis = (scaled**4).mean(axis=0) - 3
    statistic = len(shocks) / 6 * (skewness**2 + excess_kurtosis**2 / 4)
    return {"jarque_bera": statistic, "jarque_bera_p": np.exp(-statistic / 2)}


@dataclass(frozen=True, eq=False)
class _JointWalk:
    """The fitted walk of all columns. `log_rates` and `shocks` are by (year, column)."""

    log_rates: Array
    drift: Array
    shocks: Array
    structures: dict[str, covariance.Structure]
    chosen: covariance.Structure
    dynamics: Callable[[int], Process]


def _fit_walk(years: Array, log_rates: Array, options: DifferencesOptions) -> _JointWalk:
    """Return μ and the covariance of ε, estimated from the trend's years."""
    window = trend_window(years, options)
    drift, shocks = drift_and_shocks(years[window], log_rates[window])
    structures = _structures(shocks, drift, options.factors)
    name = f"factor-{options.factors}" if options.covariance == "factor" else options.covariance
    if name not in structures:
        raise FitError(f"{options.factors} factors need more years and age groups than that")
    chosen = structures[name]

    @cache
    def dynamics(horizon: int) -> Process:
        drift_error = None
        if options.drift_uncertainty:
            drift_error = chosen.root / np.sqrt(np.ptp(years[window]))
        return walk(log_rates[-1], drift, chosen.root, drift_error, horizon)

    return _JointWalk(log_rates, drift, shocks, structures, chosen, dynamics)


def _future(
    dynamics: Callable[[int], Process],
    columns: Array,
    group_of_age: Array,
    offset: Array,
    horizon: int,
) -> Future:
    """Return the walk of one series' `columns`, and which of them each single age follows."""
    # The law's `group` is picked from the states of all steps, laid end to end.
    picks = np.arange(horizon + 1)[:, None] * len(columns) + group_of_age
    return Future(dynamics(horizon).select(columns), {"offset": offset}, {"group": picks})


def _tables(joint: _JointWalk, columns: Array) -> dict[str, tuple[tuple[str, ...], Array]]:
    """Return the statistics of one series' age groups, and the tests between the structures."""
    by_age = {
        "drift": joint.drift[columns],
        "sd": np.linalg.norm(joint.chosen.root[columns], axis=1),
    }
    by_age |= _normality_tests(joint.shocks[:, columns])
    tables: dict[str, tuple[tuple[str, ...], Array]] = {}
    for name, values in by_age.items():
        tables[name] = (("age",), values)
    for name, values in _likelihood_ratio_tests(joint.structures).items():
        tables[name] = (("structure",), values)
    return tables


def _one_step_log_rates(joint: _JointWalk, columns: Array, years: Array) -> Array:
    """Return each year's log m as forecast from the year before; NaN in the first."""
    forecasts = joint.log_rates[:-1, columns] + np.diff(years)[:, None] * joint.drift[columns]
    return np.vstack([np.full(len(columns), np.nan), forecasts])


def fit(members: Sequence[Series], options: DifferencesOptions) -> list[Fit]:
    """log m(x,t) - log m(x,t-1) = μ(x) + ε(x,t), with ε correlated across ages and sexes."""
    lined_up = aligned(members, same_start=True)
    grouped = [_grouped(series) for series, _ in lined_up]
    years = grouped[0].years
    starts = grouped[0].ages
    log_rates = np.hstack([_log_rates(series, options) for series in grouped])
    joint = _fit_walk(years, log_rates, options)

    law = Law.of(_rate, "mx", [f"log_m{age}" for age in starts])
    ages = np.arange(starts[0], _LAST_AGE + 1)
    group_of_age = group_of(starts, ages)

    fits = []
    for number, (series, notes) in enumerate(lined_up):
        columns = number * len(starts) + np.arange(len(starts))
        offset = _jump_off_log_rates(series) - log_rates[-1, columns][group_of_age]
        member_fit = Fit(
            data=grouped[number],
            law=law,
            parameters=dict(zip(law.parameters, log_rates[:, columns].T, strict=True)),
            dynamics=partial(_future, joint.dynamics, columns, group_of_age, offset),
            law_ages=ages,
            fitted=np.exp(_one_step_log_rates(joint, columns, years)),
            converged=joint.chosen.converged,
            scalars={
                "log_likelihood": joint.chosen.log_likelihood,
                "n_parameters": len(joint.drift) + joint.chosen.n_parameters,
            },
            tables=_tables(joint, columns),
            warnings=[*notes, *series.positive.notes],
        )
        fits.append(member_fit)
    return fits


MODEL = Model(fit, DifferencesOptions, stored=len(_GROUPS))
