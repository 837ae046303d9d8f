"""The jam-jar model of Mayhew and Smith (2016): each age band fills along a logistic curve."""

from functools import cache
from typing import Any

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.trend import fit_trend
from mortdask.errors import FitError
from mortdask.fitting.model import Fit, Future, Model, Options
from mortdask.fitting.motion import trend_window
from mortdask.kernels.law import Law
from mortdask.lifetable.table import life_table
from mortdask.settings import Whole

_OLDEST_START = 100
_OPEN_WIDTH = 10
# In logits: how far each band stays below the one before it.
_GAP = 0.01


class JamJarOptions(Options):
    start_age: Whole | None = Field(
        None, ge=0, le=90, description="the age whose life expectancy is split; default: 60"
    )
    band_width: Whole = Field(10, ge=1, le=50, description="years of age in a band")
    order: Whole = Field(2, ge=1, le=4, description="of the polynomial in time")


def _widths(starts: tuple[int, ...]) -> list[int]:
    closed = np.diff(starts).tolist()
    return [*closed, max(closed[-1], _OPEN_WIDTH)]


def _steepness(mean: Any) -> Any:
    """θ for which a density ∝ exp(θu) on 0-1 has this mean (Kröger's inverse Langevin, 2015)."""
    y = np.minimum(np.maximum(2 * mean - 1, -0.96), 0.96)
    y = np.where(np.abs(y) < 1e-4, 1e-4, y)
    square = y * y
    return 2 * y * (3 - square * (6 + square - 2 * square * square) / 5) / (1 - square)


@cache
def band_law(starts: tuple[int, ...]) -> Law:
    """A survival curve whose area in each band is that band's parameter.

    Survival at a boundary lies between its two bands' means, where it lay in the last fitted year.
    Within a band, deaths rise or fall exponentially. The last band is open.
    """
    widths = _widths(starts)

    def link(v: Any) -> dict[str, Any]:
        logits = [v[f"logit_{starts[0]}"]]
        for start in starts[1:]:
            logits.append(np.minimum(v[f"logit_{start}"], logits[-1] - _GAP))
        bands = zip(starts, widths, logits, strict=True)
        return {f"band_{start}": width / (1 + np.exp(-z)) for start, width, z in bands}

    def survival(v: Any) -> Any:
        means = [v[f"band_{start}"] / width for start, width in zip(starts, widths, strict=True)]
        logs = [np.log(1e-7 - np.log(mean + 1e-20)) for mean in means]
        edges = [1.0] + [
            np.exp(-np.exp(logs[i - 1] + v[f"edge_{start}"] * (logs[i] - logs[i - 1])))
            for i, start in enumerate(starts)
            if i
        ]
        theta = -edges[-1] / (means[-1] * widths[-1] + 1e-20)
        base, size, offset = edges[-1], edges[-1], v.x - starts[-1]
        for i in reversed(range(len(starts) - 1)):
            fall, inside = edges[i] - edges[i + 1], v.x < starts[i + 1]
            steep = _steepness((means[i] - edges[i + 1]) / (fall + 1e-20))
            theta = np.where(inside, steep / widths[i], theta)
            base = np.where(inside, edges[i], base)
            size = np.where(inside, -fall / np.expm1(steep), size)
            offset = np.where(inside, v.x - starts[i], offset)
        growth = theta * offset
        tail = edges[-1] * np.exp(np.minimum(growth, 0.0))
        return np.where(v.x < starts[-1], base + size * np.expm1(np.minimum(growth, 60.0)), tail)

    return Law.of(survival, "survival", [f"logit_{start}" for start in starts], link)


def _fullness(single: Series, starts: tuple[int, ...]) -> tuple[Array, Array]:
    """The filled share of each band by year, and the last year's survival to each band."""
    table = life_table(single.mx, single.first_age, single.sex)
    offsets = np.array(starts) - single.first_age
    lived = np.add.reduceat(table["Lx"], offsets, axis=1) / table["lx"][:, :1]
    return lived / _widths(starts), table["lx"][-1, offsets] / table["lx"][-1, 0]


def fit(series: Series, options: JamJarOptions) -> Fit:
    """logit(share of an age band that is lived) is polynomial in time (Mayhew and Smith, 2016)."""
    start = max(60, series.first_age) if options.start_age is None else options.start_age
    starts = tuple(range(start, _OLDEST_START + 1, options.band_width))
    if start not in series.ages[:-1] or len(starts) < 2:
        raise FitError(
            f"start_age {start} must begin an age group of the data ({series.first_age}-"
            f"{series.ages[-1]}), and leave two bands that begin by age {_OLDEST_START}"
        )
    data = series.select(ages=(start, int(series.ages[-1])))
    single = data.positive.single_ages()
    full, alive = _fullness(single, starts)
    full = np.clip(full, 1e-12, 1 - 1e-12)
    window, origin = trend_window(data.years, options), int(data.years[-1])
    trend = fit_trend(data.years[window], np.log(full / (1 - full))[window], origin, options.order)
    logs = np.log(-np.log(full[-1]))
    edges = np.clip((np.log(-np.log(alive[1:])) - logs[:-1]) / np.diff(logs), 0.02, 0.98)
    law, past = band_law(starts), trend.at(data.years)
    bands = law.link.evaluate(dict(zip(law.states, past.T, strict=True)))
    rising = past[window][-1] > past[window][0]

    def dynamics(horizon: int) -> Future:
        process = trend.process(horizon, coefficient_uncertainty=options.drift_uncertainty)
        central = process.central
        highest = np.maximum.accumulate(central)
        turned = rising & (highest > central).any(axis=0)
        central[:, turned] = highest[:, turned]
        crossed = np.append(False, (np.diff(central) > -_GAP).any(axis=0))
        notes = {
            "turns down, and is held at its peak": turned,
            "overtakes a younger band's, and is held just below it": crossed,
        }
        warnings = [
            f"the trend of the band from age {', '.join(map(str, np.array(starts)[which]))} {what}"
            for what, which in notes.items()
            if which.any()
        ]
        return Future(process, warnings=warnings)

    return Fit(
        data,
        law,
        dict(zip(law.parameters, bands, strict=True)),
        dynamics,
        constants={f"edge_{age}": edge for age, edge in zip(starts[1:], edges, strict=True)},
        law_ages=single.ages,
        scalars={"n_parameters": trend.coefficients.size},
        tables={
            "band": (("band",), np.array(starts)),
            "observed_years": (("year", "band"), full * _widths(starts)),
            "band_r_squared": (("band",), trend.r_squared),
        },
        warnings=single.notes,
    )


MODEL = Model(fit, JamJarOptions, stored=5)
