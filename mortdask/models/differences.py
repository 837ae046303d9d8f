"""Lee-Carter in first differences: a random walk with drift for each age group."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, Literal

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
from mortdask.kernels.law import Law
from mortdask.lifetable.completion import group_of
from mortdask.lifetable.table import group_rates
from mortdask.settings import Whole

_GROUPS = np.array([0, 1, *range(5, 90, 5)])
_LAST_AGE = 119
_LINEAR_AGES = (40, 99)


class DifferencesOptions(Options):
    covariance: Literal["lee-carter", "factor", "full", "diagonal"] = Field(
        "full", description="of the annual changes across ages and populations"
    )
    factors: Whole = Field(1, ge=1, description='their number, for covariance = "factor"')
    rates: Literal["observed", "svd"] = Field(
        "observed", description="svd: each series' approximation by one Lee-Carter term"
    )
    joint: Joint = Field("sexes", description="which series are fitted and simulated together")
    drift_uncertainty: bool = Field(False, description="draw the drift's own error too")


def _grouped(series: Series) -> Series:
    """The paper's age groups, as far as the data reach, with the last one open."""
    single = series.positive.single_ages()
    starts = np.union1d(series.first_age, _GROUPS[np.isin(_GROUPS, series.ages)])
    rates = group_rates(single.mx, series.first_age, series.sex, starts)[0]
    widths = np.append(np.diff(starts), np.inf)
    return Series(series.population, series.sex, series.years, starts, widths, rates)


def _jump_off_rates(series: Series) -> Array:
    """The last year's rates, and from age 100 on a line through their logs at ages 40-99."""
    last = series.positive.take(slice(-1, None)).single_ages(_LAST_AGE)
    ages, logs = last.ages[last.ages <= _LAST_AGE], np.log(last.mx[0, last.ages <= _LAST_AGE])
    used = (ages >= _LINEAR_AGES[0]) & (ages <= _LINEAR_AGES[1])
    if used.sum() < 2:
        raise FitError(f"ages below {_LINEAR_AGES[1]} are needed")
    line = np.polyval(np.polyfit(ages[used], logs[used], 1), ages)
    return np.where(ages > _LINEAR_AGES[1], line, logs)


def _log_rates(grouped: Series, approximate: bool) -> Array:
    logs: Array = np.log(grouped.mx)
    if approximate:
        k, b = principal_components(logs - logs.mean(axis=0), 1)
        logs = logs.mean(axis=0) + k @ b
    return logs


def _structures(shocks: Array, drift: Array, count: int) -> dict[str, covariance.Structure]:
    """From the most restricted to the freest, so that each is nested in the next."""
    structures = {
        "diagonal": covariance.diagonal(shocks),
        "lee-carter": covariance.tied_to_drift(shocks, drift),
    }
    for number in range(1, min(max(count, 2), min(shocks.shape) - 1) + 1):
        structures[f"factor-{number}"] = covariance.factors(shocks, number)
    return structures | {"full": covariance.full(shocks)}


def _comparison(structures: dict[str, covariance.Structure]) -> dict[str, Any]:
    """Each structure's likelihood-ratio test against the one before it."""
    from scipy.special import chdtrc

    pairs = list(pairwise(structures.values()))
    gain = np.array([np.nan, *[2 * (b.log_likelihood - a.log_likelihood) for a, b in pairs]])
    freedom = np.array([np.nan, *[b.n_parameters - a.n_parameters for a, b in pairs]])
    columns = {
        "structure": np.array(list(structures), object),
        "structure_log_likelihood": np.array([s.log_likelihood for s in structures.values()]),
        "chi_squared": gain,
        "chi_squared_df": freedom,
        "chi_squared_p": chdtrc(freedom, gain),
    }
    return {name: (("structure",), values) for name, values in columns.items()}


def _normality(shocks: Array) -> dict[str, Array]:
    """Jarque and Bera's test, whose statistic is χ² with two degrees of freedom."""
    scaled = (shocks - shocks.mean(axis=0)) / shocks.std(axis=0)
    skewness, kurtosis = (scaled**3).mean(axis=0), (scaled**4).mean(axis=0) - 3
    statistic = len(shocks) / 6 * (skewness**2 + kurtosis**2 / 4)
    return {"jarque_bera": statistic, "jarque_bera_p": np.exp(-statistic / 2)}


def fit(members: Sequence[Series], options: DifferencesOptions) -> list[Fit]:
    """log m(x,t) - log m(x,t-1) = μ(x) + ε(x,t), with ε correlated across ages and sexes."""
    lined_up = aligned(members, same_start=True)
    grouped = [_grouped(series) for series, _ in lined_up]
    logs = np.hstack([_log_rates(series, options.rates == "svd") for series in grouped])
    years, starts = grouped[0].years, grouped[0].ages
    window = trend_window(years, options)
    drift, shocks = drift_and_shocks(years[window], logs[window])
    structures = _structures(shocks, drift, options.factors)
    name = f"factor-{options.factors}" if options.covariance == "factor" else options.covariance
    if name not in structures:
        raise FitError(f"{options.factors} factors need more years and age groups than that")
    chosen, ages = structures[name], np.arange(starts[0], _LAST_AGE + 1)
    law = Law.of(lambda v: np.exp(v.offset + v.group), "mx", [f"log_m{age}" for age in starts])
    group = group_of(starts, ages)

    @cache
    def together(horizon: int) -> Process:
        error = chosen.root / np.sqrt(np.ptp(years[window])) if options.drift_uncertainty else None
        return walk(logs[-1], drift, chosen.root, error, horizon)

    def future(columns: Array, offset: Array, horizon: int) -> Future:
        picks = np.arange(horizon + 1)[:, None] * len(starts) + group
        return Future(together(horizon).select(columns), {"offset": offset}, {"group": picks})

    fits = []
    for number, ((series, notes), data) in enumerate(zip(lined_up, grouped, strict=True)):
        own = number * len(starts) + np.arange(len(starts))
        by_age = {"drift": drift[own], "sd": np.linalg.norm(chosen.root[own], axis=1)}
        by_age |= _normality(shocks[:, own])
        one_step = logs[:-1, own] + np.diff(years)[:, None] * drift[own]
        fits.append(
            Fit(
                data,
                law,
                dict(zip(law.parameters, logs[:, own].T, strict=True)),
                partial(future, own, _jump_off_rates(series) - logs[-1, own][group]),
                law_ages=ages,
                fitted=np.exp(np.vstack([np.full(len(own), np.nan), one_step])),
                converged=chosen.converged,
                scalars={
                    "log_likelihood": chosen.log_likelihood,
                    "n_parameters": len(drift) + chosen.n_parameters,
                },
                tables={key: (("age",), v) for key, v in by_age.items()} | _comparison(structures),
                warnings=[*notes, *series.positive.notes],
            )
        )
    return fits


MODEL = Model(fit, DifferencesOptions, stored=len(_GROUPS))
