"""The jam-jar model of Mayhew and Smith (2016): each age band fills along a logistic curve.

    logit(years lived in the band / its width) = c0 + c1 t + c2 t² + ...

Years lived are per person alive at the start age, so the bands add up to life expectancy there. A
band's "fullness", the fraction in the logit, is also the mean of the survival curve over the band.

The paper stops at the bands. To give life tables, the law draws a survival curve that has those
means. Survival at the edge between two bands lies between their means, at the same place on a scale
of log(-log S) as in the last fitted year. Within a band, deaths rise or fall exponentially with
age. In the last band, which is open, the force of mortality is constant.
"""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.trend import Trend, fit_trend
from mortdask.errors import FitError
from mortdask.fitting.model import Fit, Future, Model, Options
from mortdask.fitting.motion import trend_window
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value
from mortdask.lifetable.table import life_table
from mortdask.settings import Whole

_USUAL_START = 60
# No band begins after this age. The last is open, and counts as at least this wide.
_OLDEST_START = 100
_OPEN_WIDTH = 10
# In logits: how far each band stays below the one before it, as under any survival curve.
_GAP = 0.01
# An edge keeps within these shares of the way from one band's mean to the next one's.
_EDGE_LIMITS = (0.02, 0.98)
# Keeps logarithms and quotients finite where a band is empty.
_EMPTY = 1e-20


class JamJarOptions(Options):
    """The keys of `jam-jar`."""

    start_age: Whole | None = Field(
        None, ge=0, le=90, description="the age whose life expectancy is split; default: 60"
    )
    band_width: Whole = Field(10, ge=1, le=50, description="years of age in a band")
    order: Whole = Field(2, ge=1, le=4, description="of the polynomial in time")


def _widths(starts: Sequence[int]) -> list[int]:
    """Return the widths of the bands that begin at these ages."""
    closed = np.diff(starts).tolist()
    return [*closed, max(closed[-1], _OPEN_WIDTH)]


def _years_lived(starts: Sequence[int], v: Inputs) -> dict[str, Value]:
    """Return the years lived in each band from its logit, which stays below the one before it."""
    logits = [v[f"logit_{starts[0]}"]]
    for start in starts[1:]:
        logits.append(np.minimum(v[f"logit_{start}"], logits[-1] - _GAP))
    return {
        f"band_{start}": width / (1 + np.exp(-logit))
        for start, width, logit in zip(starts, _widths(starts), logits, strict=True)
    }


def _survival_at_starts(starts: Sequence[int], means: Sequence[Value], v: Inputs) -> list[Value]:
    """Return S at the first age of each band, given its mean over each."""
    # The small number keeps the outer logarithm finite where a band is full.
    log_hazards = [np.log(1e-7 - np.log(mean + _EMPTY)) for mean in means]
    survival = [1.0]
    for band in range(1, len(starts)):
        younger = log_hazards[band - 1]
        log_hazard = younger + v[f"edge_{starts[band]}"] * (log_hazards[band] - younger)
        survival.append(np.exp(-np.exp(log_hazard)))
    return survival


def _steepness(mean: Value) -> Value:
    """Return the θ for which a density ∝ exp(θu) on 0-1 has this mean.

    θ/2 is the inverse Langevin function of y = 2 mean - 1, in Kröger's (2015) approximation. It is
    infinite at y = ±1, and the caller divides by exp(θ) - 1, so y is kept from ±1 and from 0.
    """
    y = np.minimum(np.maximum(2 * mean - 1, -0.96), 0.96)
    y = np.where(np.abs(y) < 1e-4, 1e-4, y)
    square = y * y
    return 2 * y * (3 - square * (6 + square - 2 * square * square) / 5) / (1 - square)


def _survival(starts: Sequence[int], v: Inputs) -> Value:
    """Return S(x), which is `base + size (exp(theta offset) - 1)` within a closed band.

    A law cannot branch, so those four start as the open band's. Each younger band then replaces
    them where x is below its end.
    """
    widths = _widths(starts)
    means = [v[f"band_{start}"] / width for start, width in zip(starts, widths, strict=True)]
    edges = _survival_at_starts(starts, means, v)

    theta = -edges[-1] / (means[-1] * widths[-1] + _EMPTY)
    base = edges[-1]
    size = edges[-1]
    offset = v.x - starts[-1]
    for band in reversed(range(len(starts) - 1)):
        deaths = edges[band] - edges[band + 1]
        below_its_end = v.x < starts[band + 1]
        # Those who die in the band live on average this share of it.
        share_lived = (means[band] - edges[band + 1]) / (deaths + _EMPTY)
        steepness = _steepness(share_lived)
        theta = np.where(below_its_end, steepness / widths[band], theta)
        base = np.where(below_its_end, edges[band], base)
        size = np.where(below_its_end, -deaths / np.expm1(steepness), size)
        offset = np.where(below_its_end, v.x - starts[band], offset)

    # Both forms are computed at every age, so the exponents are capped against overflow.
    exponent = theta * offset
    in_open_band = edges[-1] * np.exp(np.minimum(exponent, 0.0))
    is_closed = v.x < starts[-1]
    in_closed_band = base + size * np.expm1(np.minimum(exponent, 60.0))
    return np.where(is_closed, in_closed_band, in_open_band)


@cache
def band_law(starts: tuple[int, ...]) -> Law:
    """Return the law of a survival curve whose area in each band is that band's parameter."""
    states = [f"logit_{start}" for start in starts]
    return Law.of(partial(_survival, starts), "survival", states, partial(_years_lived, starts))


def _band_starts(series: Series, options: JamJarOptions) -> tuple[int, ...]:
    """Return the first age of each band."""
    start = options.start_age
    if start is None:
        start = max(_USUAL_START, series.first_age)
    starts = tuple(range(start, _OLDEST_START + 1, options.band_width))
    if start not in series.ages[:-1] or len(starts) < 2:
        raise FitError(
            f"start_age {start} must begin an age group of the data ({series.first_age}-"
            f"{series.ages[-1]}), and leave two bands that begin by age {_OLDEST_START}"
        )
    return starts


def _observed_bands(single: Series, starts: Sequence[int]) -> tuple[Array, Array]:
    """Return the fullness by (year, band), and the last year's survival to each band."""
    table = life_table(single.mx, single.first_age, single.sex)
    columns = np.array(starts) - single.first_age
    years_lived = np.add.reduceat(table["Lx"], columns, axis=1) / table["lx"][:, :1]
    # An empty or a full band has no logit.
    fullness = np.clip(years_lived / _widths(starts), 1e-12, 1 - 1e-12)
    return fullness, table["lx"][-1, columns] / table["lx"][-1, 0]


def _edges(starts: Sequence[int], fullness: Array, survival: Array) -> dict[str, float]:
    """Return where one year's survival at each edge lies between the two bands' means."""
    of_means = np.log(-np.log(fullness))
    at_edges = np.log(-np.log(survival[1:]))
    lowest, highest = _EDGE_LIMITS
    places = np.clip((at_edges - of_means[:-1]) / np.diff(of_means), lowest, highest)
    return {f"edge_{start}": place for start, place in zip(starts[1:], places, strict=True)}


def _warnings(starts: Sequence[int], affected: Array, what_happens: str) -> list[str]:
    """Return one warning that names the `affected` bands, or none if there are none."""
    if not affected.any():
        return []
    ages = ", ".join(str(start) for start in np.array(starts)[affected])
    return [f"the trend of the band from age {ages} {what_happens}"]


def _future(
    trend: Trend, starts: Sequence[int], has_risen: Array, options: JamJarOptions, horizon: int
) -> Future:
    """Return the logits' process. A band that `has_risen` so far is not let turn down."""
    process = trend.process(horizon, coefficient_uncertainty=options.drift_uncertainty)
    central = process.central  # (step, band)
    peak_so_far = np.maximum.accumulate(central)
    turns_down = has_risen & (peak_so_far > central).any(axis=0)
    central[:, turns_down] = peak_so_far[:, turns_down]
    overtakes = np.append(False, (np.diff(central) > -_GAP).any(axis=0))

    warnings = _warnings(starts, turns_down, "turns down, and is held at its peak")
    warnings += _warnings(
        starts, overtakes, "overtakes a younger band's, and is held just below it"
    )
    return Future(process, warnings=warnings)


def fit(series: Series, options: JamJarOptions) -> Fit:
    """logit(share of an age band that is lived) is polynomial in time (Mayhew and Smith, 2016)."""
    starts = _band_starts(series, options)
    data = series.select(ages=(starts[0], int(series.ages[-1])))
    single = data.positive.single_ages()
    fullness, last_survival = _observed_bands(single, starts)
    logits = np.log(fullness / (1 - fullness))

    window = trend_window(data.years, options)
    trend = fit_trend(data.years[window], logits[window], int(data.years[-1]), options.order)
    fitted_logits = trend.at(data.years)
    has_risen = fitted_logits[window][-1] > fitted_logits[window][0]

    law = band_law(starts)
    states = dict(zip(law.states, fitted_logits.T, strict=True))
    years_lived = law.link.evaluate(states)
    return Fit(
        data=data,
        law=law,
        parameters=dict(zip(law.parameters, years_lived, strict=True)),
        dynamics=partial(_future, trend, starts, has_risen, options),
        constants=_edges(starts, fullness[-1], last_survival),
        law_ages=single.ages,
        scalars={"n_parameters": trend.coefficients.size},
        tables={
            "band": (("band",), np.array(starts)),
            "observed_years": (("year", "band"), fullness * _widths(starts)),
            "band_r_squared": (("band",), trend.r_squared),
        },
        warnings=single.notes,
    )


MODEL = Model(fit, JamJarOptions, stored=5)
