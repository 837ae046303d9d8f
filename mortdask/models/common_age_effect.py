"""The common age effect model (Kleinow, 2015), fitted by Poisson likelihood.

    log m(x,t,i) = a(x,i) + b1(x) k1(t,i) + b2(x) k2(t,i) + ...

The series i share their age terms b. Each has its own level a and its own period indices k, which
are random walks with drift, correlated across the series.
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process, thin_root
from mortdask.dynamics.walk import drift_and_shocks, walk
from mortdask.errors import spans
from mortdask.fitting.alternating import fit_bilinear
from mortdask.fitting.components import log_bilinear_law, numbered
from mortdask.fitting.model import Fit, Joint, Model, Options
from mortdask.fitting.motion import trend_window
from mortdask.models.counts import Member, aligned_members, used_exposure


class CommonAgeOptions(Options):
    """The keys of `common-age-effect`."""

    joint: Joint = Field("populations", description="which series share the age terms")
    terms: Literal[1, 2, 3] = Field(1, description="the number of age-period terms")
    drift: Literal["common", "own"] = Field(
        "common", description="one for the group, so that it stays together, or each one's own"
    )


def _drift_shares(group: Sequence[Series], number: int, options: CommonAgeOptions) -> Array:
    """Return the share of each series' past drift in the forecast drift of series `number`."""
    if options.drift == "own":
        return np.asarray(np.eye(len(group))[number])
    deaths = np.array([np.nansum(np.asarray(series.deaths)) for series in group])
    return np.asarray(deaths / deaths.sum())


def _member_walk(
    group: Sequence[Series],
    indices: Sequence[Array],
    options: CommonAgeOptions,
    number: int,
    horizon: int,
) -> Process:
    """Return the walk of series `number`, correlated with the others' as in the years they share.

    `indices` has each series' k by (year, term).
    """
    all_years = np.unique(np.concatenate([series.years for series in group]))
    # By (year, series, term), and scaled so that their products sum to their covariance.
    shocks = np.zeros((len(all_years), len(group), options.terms))
    drifts = []
    trend_lengths = []
    for column, (series, k) in enumerate(zip(group, indices, strict=True)):
        window = trend_window(series.years, options)
        years = series.years[window]
        drift, surprises = drift_and_shocks(years, k[window])
        rows = np.searchsorted(all_years, years[1:])
        shocks[rows, column] = surprises / np.sqrt(len(surprises) - 1)
        drifts.append(drift)
        trend_lengths.append(np.ptp(years))
    root = thin_root(shocks.reshape(len(all_years), -1))
    root_by_series = root.reshape(len(group), options.terms, -1)

    shares = _drift_shares(group, number, options)
    drift_error = None
    if options.drift_uncertainty:
        drift_error = np.tensordot(shares / np.sqrt(trend_lengths), root_by_series, 1)
    start = indices[number][-1]
    process = walk(start, shares @ np.array(drifts), root_by_series[number], drift_error, horizon)
    # Selecting every state drops the streams that this series does not read.
    return process.select(np.arange(options.terms))


def _deaths_at_every_age(member: Member) -> Array:
    """Return deaths by (year, age). An age with none gets half of one, so that its a is finite."""
    deaths = member.cells.deaths
    is_empty = ~deaths.any(axis=0)
    if not is_empty.any():
        return deaths
    empty_ages = spans(member.series.ages[is_empty])
    member.notes.append(f"ages {empty_ages} have no deaths, and count half of one")
    exposure = used_exposure(member.cells)
    half_a_death = 0.5 * exposure / exposure.sum(axis=0)
    return np.asarray(deaths + np.where(is_empty, half_a_death, 0.0))


def fit(group: Sequence[Series], options: CommonAgeOptions) -> list[Fit]:
    """log m(x,t,i) = a(x,i) + Σ b(x) k(t,i), by Poisson likelihood (Kleinow, 2015)."""
    members = aligned_members(group, same_start=False)
    lined_up = [member.series for member in members]

    # The series are stacked, with one row for each year of each.
    deaths = np.vstack([_deaths_at_every_age(member) for member in members])
    exposure = np.vstack([used_exposure(member.cells) for member in members])
    series_of_row = np.repeat(np.arange(len(members)), [len(series.years) for series in lined_up])
    a, stacked_k, b, converged = fit_bilinear(deaths, exposure, series_of_row, options.terms)
    indices = [stacked_k[series_of_row == number] for number in range(len(members))]

    return [
        Fit(
            data=member.series,
            law=log_bilinear_law(options.terms),
            parameters=numbered("k", indices[number].T),
            dynamics=partial(_member_walk, lined_up, indices, options, number),
            terms={"a": a[number]} | numbered("b", b),
            converged=converged,
            scalars={"deviance": member.deviance(a[number] + indices[number] @ b)},
            warnings=member.warnings,
        )
        for number, member in enumerate(members)
    ]


MODEL = Model(fit, CommonAgeOptions, ages=(55, 89), needs_counts=True, stored=1, fewest_years=3)
