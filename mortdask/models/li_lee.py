"""Coherent forecasts for a group of populations (Li and Lee, 2005).

    log m(x,t,i) = a(x,i) + B(x) K(t) + b(x,i) k(t,i)

B K is Lee-Carter's term for the whole group. b k is the first principal component of what that
leaves in series i. K has a trend and each k is AR(1), so the series cannot drift apart.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.autoregression import reversion
from mortdask.dynamics.process import Process, side_by_side, thin_root
from mortdask.dynamics.walk import reverting
from mortdask.errors import FitError
from mortdask.fitting.components import log_bilinear_law, principal_components
from mortdask.fitting.joint import aligned
from mortdask.fitting.model import DynamicOptions, Fit, Joint, Model
from mortdask.fitting.motion import dynamics_of

# The group's mean log rates are refined until they change by less than this.
_TOLERANCE = 1e-9
_MOST_ROUNDS = 200


class LiLeeOptions(DynamicOptions):
    """The keys of `li-lee`."""

    joint: Joint = Field("all", description="which series share the common factor")


class _CommonFactor(NamedTuple):
    """K in each of the `years` that any series holds, and B by age, with Σ B = 1."""

    years: Array
    K: Array
    B: Array


@dataclass(frozen=True, eq=False)
class _Deviation:
    """One series' own a, b and k, with k's AR(1) coefficient and its surprises.

    `rows` are the places of the series' years among the common factor's.
    """

    rows: Array
    a: Array
    b: Array
    k: Array
    persistence: float
    surprises: Array
    common_variance_explained: float
    variance_explained: float


def _mean_log_rates(group: Sequence[Series], years: Array) -> Array:
    """Return the group's mean log rates by (year, age), up to a constant at each age.

    Series weigh as their sizes do, if all are known. They may start in different years, so each
    one's own level is estimated in turn with the mean: a series that joins then makes no jump.
    """
    sizes_are_known = all(series.exposure is not None for series in group)
    log_rates = np.zeros((len(group), len(years), len(group[0].ages)))
    weights = np.zeros((len(group), len(years), 1))
    for number, series in enumerate(group):
        has_year = np.isin(years, series.years)
        size = np.nanmean(np.asarray(series.exposure)) if sizes_are_known else 1.0
        log_rates[number, has_year] = np.log(series.positive.mx)
        weights[number, has_year] = size

    mean = np.zeros(log_rates.shape[1:])
    for _ in range(_MOST_ROUNDS):
        previous = mean
        levels = ((log_rates - mean) * weights).sum(axis=1) / weights.sum(axis=1)
        mean = ((log_rates - levels[:, None]) * weights).sum(axis=0) / weights.sum(axis=0)
        if np.abs(mean - previous).max() < _TOLERANCE:
            break
    return mean


def _common_factor(group: Sequence[Series]) -> _CommonFactor:
    years = np.unique(np.concatenate([series.years for series in group]))
    mean = _mean_log_rates(group, years)
    k, b = principal_components(mean - mean.mean(axis=0), 1)
    return _CommonFactor(years, K=k[:, 0] * b.sum(), B=b[0] / b.sum())


def _deviation(series: Series, common: _CommonFactor) -> _Deviation:
    """Return the terms that describe what the common factor leaves of a series' log rates."""
    rows = np.searchsorted(common.years, series.years)
    log_rates = np.log(series.positive.mx)
    rest = log_rates - np.outer(common.K[rows], common.B)
    a = rest.mean(axis=0)
    k, b = principal_components(rest - a, 1)
    persistence, surprises = reversion(series.years, k[:, 0])
    variance = log_rates.var(axis=0).sum()
    return _Deviation(
        rows=rows,
        a=a,
        b=b[0],
        k=k[:, 0],
        persistence=np.float64(persistence),
        surprises=surprises,
        common_variance_explained=1 - rest.var(axis=0).sum() / variance,
        variance_explained=1 - (rest - k @ b).var(axis=0).sum() / variance,
    )


def _group_dynamics(
    common: _CommonFactor, deviations: Sequence[_Deviation], options: LiLeeOptions
) -> Callable[[int], Process]:
    """Return the dynamics of K and then of each series' k, whose shocks are correlated."""
    common_dynamics = dynamics_of(common.years, {"k1": common.K}, options)
    last_k = np.array([deviation.k[-1] for deviation in deviations])
    persistence = np.array([deviation.persistence for deviation in deviations])
    # By (year, series), and scaled so that shocks.T @ shocks is their covariance.
    shocks = np.zeros((len(common.years), len(deviations)))
    for number, deviation in enumerate(deviations):
        surprises = deviation.surprises
        shocks[deviation.rows[1:], number] = surprises / np.sqrt(len(surprises))

    @cache
    def dynamics(horizon: int) -> Process:
        trend = common_dynamics(horizon)
        return side_by_side(trend, reverting(last_k, persistence, thin_root(shocks), horizon))

    return dynamics


def _member_process(group_dynamics: Callable[[int], Process], number: int, horizon: int) -> Process:
    """Return the process of K and of one series' k."""
    return group_dynamics(horizon).select([0, 1 + number])


def fit(members: Sequence[Series], options: LiLeeOptions) -> list[Fit]:
    """log m(x,t,i) = a(x,i) + B(x) K(t) + b(x,i) k(t,i), where k reverts (Li and Lee, 2005)."""
    if len(members) < 2:
        raise FitError(
            f"li-lee needs two or more series in a group, and {members[0].name} is alone; "
            "add a sex or a population, or use lee-carter"
        )
    lined_up = aligned(members, same_start=False)
    group = [series for series, _ in lined_up]
    common = _common_factor(group)
    deviations = [_deviation(series, common) for series in group]
    group_dynamics = _group_dynamics(common, deviations, options)

    fits = []
    for number, (series, notes) in enumerate(lined_up):
        deviation = deviations[number]
        member_fit = Fit(
            data=series,
            law=log_bilinear_law(2),
            parameters={"k1": common.K[deviation.rows], "k2": deviation.k},
            dynamics=partial(_member_process, group_dynamics, number),
            terms={"a": deviation.a, "b1": common.B, "b2": deviation.b},
            scalars={
                "persistence": deviation.persistence,
                "common_variance_explained": deviation.common_variance_explained,
                "variance_explained": deviation.variance_explained,
            },
            warnings=[*notes, *series.positive.notes],
        )
        fits.append(member_fit)
    return fits


MODEL = Model(fit, LiLeeOptions)
