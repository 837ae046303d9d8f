"""Populations that share their age terms, each with its own level and period indices."""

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
from mortdask.fitting.gapc.cells import cells_of
from mortdask.fitting.joint import aligned
from mortdask.fitting.model import Fit, Joint, Model, Options
from mortdask.fitting.motion import trend_window


class CommonAgeOptions(Options):
    joint: Joint = Field("populations", description="which series share the age terms")
    terms: Literal[1, 2, 3] = Field(1, description="the number of age-period terms")
    drift: Literal["common", "own"] = Field(
        "common", description="one for the group, so that it stays together, or each one's own"
    )


def _walks(
    group: Sequence[Series],
    indices: list[Array],
    options: CommonAgeOptions,
    number: int,
    horizon: int,
) -> Process:
    """One of the random walks, whose shocks are correlated as in the years that they share."""
    years = np.unique(np.concatenate([one.years for one in group]))
    shocks, drifts = np.zeros((len(years), len(group), options.terms)), []
    for row, (series, k) in enumerate(zip(group, indices, strict=True)):
        used = trend_window(series.years, options)
        drift, own = drift_and_shocks(series.years[used], k[used])
        shocks[np.searchsorted(years, series.years[used][1:]), row] = own / np.sqrt(len(own) - 1)
        drifts.append(drift)
    root = thin_root(shocks.reshape(len(years), -1)).reshape(len(group), options.terms, -1)
    sizes = np.array([np.nansum(np.asarray(one.deaths)) for one in group])
    shares = sizes / sizes.sum() if options.drift == "common" else np.eye(len(group))[number]
    lengths = np.array([np.ptp(one.years[trend_window(one.years, options)]) for one in group])
    error = np.tensordot(shares / np.sqrt(lengths), root, 1) if options.drift_uncertainty else None
    process = walk(indices[number][-1], shares @ np.array(drifts), root[number], error, horizon)
    return process.select(np.arange(options.terms))


def fit(members: Sequence[Series], options: CommonAgeOptions) -> list[Fit]:
    """log m(x,t,i) = a(x,i) + Σ b(x) k(t,i), by Poisson likelihood (Kleinow, 2015)."""
    group, notes = zip(*aligned(members, same_start=False), strict=True)
    cells, dropped = zip(*(cells_of(one, "log", 0, (), ()) for one in group), strict=True)
    deaths, exposure = [one.deaths for one in cells], [one.exposure * one.used for one in cells]
    for number, series in enumerate(group):
        if (none := ~deaths[number].any(axis=0)).any():
            deaths[number] = deaths[number] + none * 0.5 * exposure[number] / exposure[number].sum(
                axis=0
            )
            notes[number].append(
                f"ages {spans(series.ages[none])} have no deaths, and count half of one"
            )
    owner = np.repeat(np.arange(len(group)), [len(one.years) for one in group])
    a, k, b, converged = fit_bilinear(np.vstack(deaths), np.vstack(exposure), owner, options.terms)
    indices = [k[owner == number] for number in range(len(group))]
    return [
        Fit(
            series,
            log_bilinear_law(options.terms),
            numbered("k", indices[number].T),
            partial(_walks, group, indices, options, number),
            {"a": a[number], **numbered("b", b)},
            converged=converged,
            scalars={"deviance": cells[number].evaluate(a[number] + indices[number] @ b)[0].sum()},
            warnings=[*notes[number], *dropped[number]],
        )
        for number, series in enumerate(group)
    ]


MODEL = Model(fit, CommonAgeOptions, (55, 89), needs_counts=True, stored=1, fewest_years=3)
