"""Pandemic years, which are to shape neither the trend nor the lasting level of mortality.

Years that a job names as such are left out of the fit. Where it names none and the data end in a
shock, the shock is noticed here, and the forecast gets a warning. `projecting.py` lets the excess
of a pandemic fade.
"""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError, Note, spans
from mortdask.fitting.model import Fit, Options
from mortdask.fitting.projecting import project
from mortdask.kernels import reference
from mortdask.lifetable.table import life_expectancy

logger = logging.getLogger(__name__)

# A shock lasts at most this many of the data's years, and is judged against this many before it.
LONGEST_SHOCK = 4
_HISTORY = 30
# The history must hold this many annual changes. Its drift is the mean of the latest ones.
_FEWEST_CHANGES = 8
_CHANGES_IN_DRIFT = 20
# A shock begins with a loss of this many SDs of the past's changes, in the years lived from 65 or
# from the first age. In HMD's peacetime years, the worst influenza season reaches 3.6 at age 65.
_SD_LIMIT_BY_AGE = {65: 3.8, 0: 5.0}
# Its later years may fall short of that limit by this many SDs.
_LATER_ALLOWANCE = 0.8
# A smaller loss in the last year, in years of life, is not worth a warning.
_LEAST_LOSS = 0.3
# Rates from this age on are too noisy to use unsmoothed.
_FIRST_NOISY_AGE = 100
# The warning shows the shock's effect on life expectancy at this age, this many years later.
_SHOWN_AGE = 65
_YEARS_AHEAD = 20


def _is_struck(series: Series, years: Collection[int]) -> Array:
    """Return a mask of the series' years that are among these."""
    return np.array([year in years for year in series.years.tolist()], bool)


def without_pandemic(series: Series, years: Collection[int]) -> Series:
    """Return the series without these pandemic years."""
    struck = _is_struck(series, years)
    if struck.all():
        raise FitError(f"all years of {series.name} are pandemic_years, so none is left to fit")
    return series.take(~struck) if struck.any() else series


def with_pandemic(fit: Fit, series: Series, years: Collection[int]) -> Fit:
    """Return the fit with a note of the pandemic `years` that it left out of `series`.

    If the data end in those years, the fit keeps `series`, so that its forecast can start there.
    """
    struck = _is_struck(series, years)
    if not struck.any():
        return fit
    note = Note(f"years {spans(series.years[struck])} are taken as a passing pandemic")
    after_fit = series.years > fit.data.years[-1]
    ends_in_pandemic = after_fit.any() and struck[after_fit].all()
    return replace(
        fit, warnings=[*fit.warnings, note], pandemic=series if ends_in_pandemic else None
    )


def _years_lived(series: Series, age: int) -> Array:
    """Return, by year, about how long a person of this age lives within the closed ages below 100.

    Unlike life expectancy it needs no smoothing of the oldest ages, so it is quick.
    """
    used = (series.ages >= age) & (series.ages < _FIRST_NOISY_AGE) & np.isfinite(series.widths)
    widths = series.widths[used]
    mx = series.mx[:, used]
    hazard = np.where(np.isnan(mx), 0.0, mx) * widths
    alive_at_middle = np.exp(hazard / 2 - np.cumsum(hazard, axis=1))
    lived: Array = alive_at_middle @ widths
    return lived


def _history_until(last_year: int, years: Array, lived: Array) -> Array:
    """Return the values of the `_HISTORY` years up to `last_year`, with NaN for missing ones."""
    first_year = last_year - _HISTORY + 1
    within = (years >= first_year) & (years <= last_year)
    history = np.full(_HISTORY, np.nan)
    history[years[within] - first_year] = lived[within]
    return history


def _changes(history: Array, lag: int) -> Array:
    """Return the changes over `lag` years, wherever both years have a value."""
    changes = history[lag:] - history[:-lag]
    known: Array = changes[np.isfinite(changes)]
    return known


def _sd(values: Array) -> float:
    deviations = values - values.sum() / len(values)
    return math.sqrt(deviations @ deviations / len(values))


def _usual_change(history: Array, lag: int, annual_sd: float) -> float:
    """Return the SD of the changes over `lag` years, and at least that of the annual changes."""
    changes = _changes(history, lag)
    if len(changes) <= 3:
        return np.inf
    # The last term keeps a history without any noise from dividing by zero.
    return max(_sd(changes), annual_sd) + 1e-9


def _ends_in_shock(years: Array, lived: Array, n_years: int, sd_limit: float) -> bool:
    """Return whether the last `n_years` values fell at once, and stayed below the earlier trend."""
    year_before = years[-n_years - 1]
    history = _history_until(year_before, years, lived)
    changes = _changes(history, lag=1)
    if len(changes) < _FEWEST_CHANGES or years[-1] - year_before > 2 * LONGEST_SHOCK:
        return False

    latest_changes = changes[-_CHANGES_IN_DRIFT:]
    drift = latest_changes.sum() / len(latest_changes)
    # A good year just before must not make an ordinary one look bad, so the level is no higher
    # than the last three years lead to.
    carried_forward = [
        history[-1 - back] + drift * back
        for back in (2, 1, 0)
        if not math.isnan(history[-1 - back])
    ]
    level = min(history[-1], sum(carried_forward) / len(carried_forward))
    lags = years[-n_years:] - year_before
    losses = level + drift * lags - lived[-n_years:]
    if losses[-1] <= _LEAST_LOSS:
        return False

    annual_sd = _sd(changes)
    losses_in_sds = losses / [_usual_change(history, lag, annual_sd) for lag in lags]
    fell_at_once = losses_in_sds[0] > sd_limit
    stayed_low = losses_in_sds.min() > sd_limit - _LATER_ALLOWANCE
    return bool(fell_at_once and stayed_low)


def shock_years(series: Series) -> list[int]:
    """Return the last years if their mortality is far above the trend before them, or else none."""
    recent = series.take(slice(-_HISTORY - LONGEST_SHOCK, None))
    lived_from = {age: _years_lived(recent, age) for age in _SD_LIMIT_BY_AGE}
    longest = min(LONGEST_SHOCK, len(recent.years) - 1)
    for n_years in range(longest, 0, -1):
        for age, sd_limit in _SD_LIMIT_BY_AGE.items():
            if _ends_in_shock(recent.years, lived_from[age], n_years, sd_limit):
                return [int(year) for year in recent.years[-n_years:]]
    return []


def _central_expectancy(fit: Fit, year: int, age: int, options: Options) -> float:
    projection = project(fit, year, options.jump_off).projection
    rates = reference.central_rates(projection)[-1, projection.ages >= age]
    return float(life_expectancy(rates, age, projection.sex))


def _effect_of_shock(fit: Fit, calm: Fit, last_shock_year: int, options: Options) -> str:
    """Return the end of the warning, which says how the `calm` fit's forecast would differ."""
    age = max(_SHOWN_AGE, fit.data.first_age)
    year = last_shock_year + _YEARS_AHEAD
    try:
        with_shock = _central_expectancy(fit, year, age, options)
        without_shock = _central_expectancy(calm, year, age, options)
    except FitError as error:
        # The forecast may fail beyond the job's own horizon. The warning holds without the figure.
        logger.debug("the effect of the shock in %s is not known: %s", fit.data.name, error)
        return ""
    change = without_shock - with_shock
    return f": e{age} in {year} would move by {change:+.2f} years, to {without_shock:.2f}"


def with_shock_warning(fit: Fit, calm: Fit | None, years: Sequence[int], options: Options) -> Fit:
    """Return the fit with a warning that its data end in a shock, in these `years`.

    `calm` is the fit that takes them as pandemic years, or None if it could not be made.
    """
    pandemic_years = sorted({*options.pandemic_years, *years})
    warning = (
        f"the data end in a shock, in {spans(years)}, which this forecast takes as trend and as "
        f"level. If it passes, set pandemic_years = {pandemic_years}"
    )
    if calm is not None:
        warning += _effect_of_shock(fit, calm, years[-1], options)
    return replace(fit, warnings=[*fit.warnings, warning])
