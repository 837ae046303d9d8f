"""Years that are to shape neither trend nor level: leave them out, and notice when one should."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError, Note, spans
from mortdask.fitting.model import Fit, Options
from mortdask.fitting.projecting import project
from mortdask.kernels import reference
from mortdask.lifetable.table import life_expectancy

_LONGEST_SHOCK = 4
_HISTORY = 30
_FEWEST_CHANGES = 8
# A shock is this many SDs of the past's changes, in life expectancy at 65 or at the first age. In
# HMD's peacetime years, the worst influenza season reaches 3.6 at age 65.
_LIMITS = {65: 3.8, 0: 5.0}
_LEAST_LOSS = 0.3
_YEARS_AHEAD = 20


def without_pandemic(series: Series, years: Collection[int]) -> Series:
    struck = np.isin(series.years, [*years])
    if struck.all():
        raise FitError(f"all years of {series.name} are pandemic_years, so none is left to fit")
    return series.take(~struck) if struck.any() else series


def with_pandemic(fit: Fit, series: Series, years: Collection[int]) -> Fit:
    """`series` still has its pandemic years."""
    struck, later = np.isin(series.years, [*years]), series.years > fit.data.years[-1]
    if not struck.any():
        return fit
    note = Note(f"years {spans(series.years[struck])} are taken as a passing pandemic")
    ends_in_it = later.any() and struck[later].all()
    return replace(fit, warnings=[*fit.warnings, note], pandemic=series if ends_in_it else None)


def _years_lived(series: Series, age: int) -> Array:
    """From `age` to the last closed age below 100. It needs no smoothing, so it is quick."""
    used = (series.ages >= age) & (series.ages < 100) & np.isfinite(series.widths)
    hazard = np.nan_to_num(series.mx[:, used]) * series.widths[used]
    lived: Array = np.exp(hazard / 2 - np.cumsum(hazard, axis=1)) @ series.widths[used]
    return lived


def _stands_out(years: Array, lived: Array, count: int, limit: float) -> bool:
    """Whether the last `count` values fell at once, and stayed below the earlier ones' trend."""
    base = years[-count - 1]
    past = np.full(_HISTORY, np.nan)
    held = (years <= base) & (years > base - _HISTORY)
    past[years[held] - base - 1] = lived[held]
    lags, scores = years[-count:] - base, []
    changes = np.diff(past)
    if np.isfinite(changes).sum() < _FEWEST_CHANGES or lags[-1] > 2 * _LONGEST_SHOCK:
        return False
    drift = np.nanmean(changes[np.isfinite(changes)][-20:])
    # A good year just before must not make an ordinary one look bad.
    level = min(past[-1], np.nanmean(past[-3:] + drift * np.arange(2, -1, -1)))
    losses = level + drift * lags - lived[-count:]
    for lag, loss in zip(lags, losses, strict=True):
        over_lag = past[lag:] - past[:-lag]
        spread = np.nanstd(over_lag) if np.isfinite(over_lag).sum() > 3 else np.inf
        scores.append(loss / (max(spread, np.nanstd(changes)) + 1e-9))
    return bool(losses[-1] > _LEAST_LOSS and scores[0] > limit and min(scores) > limit - 0.8)


def shock_years(series: Series) -> list[int]:
    """The last years, if their mortality is far above what the years before them lead to."""
    recent = series.take(slice(-_HISTORY - _LONGEST_SHOCK, None))
    measures = [(_years_lived(recent, age), limit) for age, limit in _LIMITS.items()]
    for count in range(min(_LONGEST_SHOCK, len(recent.years) - 1), 0, -1):
        if any(_stands_out(recent.years, lived, count, limit) for lived, limit in measures):
            return [int(year) for year in recent.years[-count:]]
    return []


def _central_expectancy(fit: Fit, year: int, age: int, options: Options) -> float:
    projection = project(fit, year, options.jump_off)[0]
    rates = reference.central_rates(projection)[-1, projection.ages >= age]
    return float(life_expectancy(rates, age, projection.sex))


def with_shock_warning(fit: Fit, calm: Fit | None, years: Sequence[int], options: Options) -> Fit:
    """`calm` is the fit with `years` as pandemic years, if one could be made."""
    text = (
        f"the data end in a shock, in {spans(years)}, which this forecast takes as trend and as "
        f"level. If it passes, set pandemic_years = {sorted({*options.pandemic_years, *years})}"
    )
    age, year = max(65, fit.data.first_age), years[-1] + _YEARS_AHEAD
    with suppress(FitError):
        if calm:
            now, then = (_central_expectancy(one, year, age, options) for one in (fit, calm))
            text += f": e{age} in {year} would move by {then - now:+.2f} years, to {then:.2f}"
    return replace(fit, warnings=[*fit.warnings, text])
