"""Coherent forecasts for a group of populations (Li and Lee, 2005)."""

from collections.abc import Sequence
from functools import cache, partial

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


class LiLeeOptions(DynamicOptions):
    joint: Joint = Field("all", description="which series share the common factor")


def _common_factor(group: Sequence[Series], years: Array) -> tuple[Array, Array]:
    """K and B of the mean log rates, weighted by size. Series may start in different years."""
    counted = all(series.exposure is not None for series in group)
    logs = np.zeros((len(group), len(years), len(group[0].ages)))
    weights = np.zeros((len(group), len(years), 1))
    for row, series in enumerate(group):
        held = np.isin(years, series.years)
        logs[row, held] = np.log(series.positive.mx)
        weights[row, held] = np.nanmean(np.asarray(series.exposure)) if counted else 1.0
    common = np.zeros(logs.shape[1:])
    for _ in range(200):
        levels = ((logs - common) * weights).sum(axis=1) / weights.sum(axis=1)
        before, common = (
            common,
            ((logs - levels[:, None]) * weights).sum(axis=0) / weights.sum(axis=0),
        )
        if np.abs(common - before).max() < 1e-9:
            break
    k, b = principal_components(common - common.mean(axis=0), 1)
    return k[:, 0] * b.sum(), b[0] / b.sum()


def fit(members: Sequence[Series], options: LiLeeOptions) -> list[Fit]:
    """log m(x,t,i) = a(x,i) + B(x) K(t) + b(x,i) k(t,i), where k reverts (Li and Lee, 2005)."""
    if len(members) < 2:
        raise FitError(
            f"li-lee needs two or more series in a group, and {members[0].name} is alone; "
            "add a sex or a population, or use lee-carter"
        )
    lined_up = aligned(members, same_start=False)
    group = [series for series, _ in lined_up]
    years = np.unique(np.concatenate([series.years for series in group]))
    common_k, common_b = _common_factor(group, years)
    common = dynamics_of(years, {"k1": common_k}, options)
    last, persistence = np.zeros((2, len(group)))
    shocks = np.zeros((len(years), len(group)))

    @cache
    def together(horizon: int) -> Process:
        return side_by_side(
            common(horizon), reverting(last, persistence, thin_root(shocks), horizon)
        )

    def own(number: int, horizon: int) -> Process:
        return together(horizon).select([0, 1 + number])

    fits = []
    for number, (series, notes) in enumerate(lined_up):
        rows, logs = np.searchsorted(years, series.years), np.log(series.positive.mx)
        rest = logs - np.outer(common_k[rows], common_b)
        a = rest.mean(axis=0)
        k, b = principal_components(rest - a, 1)
        persistence[number], surprises = reversion(series.years, k[:, 0])
        last[number], shocks[rows[1:], number] = k[-1, 0], surprises / np.sqrt(len(surprises))
        total = logs.var(axis=0).sum()
        fits.append(
            Fit(
                series,
                log_bilinear_law(2),
                {"k1": common_k[rows], "k2": k[:, 0]},
                partial(own, number),
                {"a": a, "b1": common_b, "b2": b[0]},
                scalars={
                    "persistence": persistence[number],
                    "common_variance_explained": 1 - rest.var(axis=0).sum() / total,
                    "variance_explained": 1 - (rest - k @ b).var(axis=0).sum() / total,
                },
                warnings=[*notes, *series.positive.notes],
            )
        )
    return fits


MODEL = Model(fit, LiLeeOptions)
