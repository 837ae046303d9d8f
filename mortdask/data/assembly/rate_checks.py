"""Refuse rates that no people could have, and name the likely cause.

A year's rates must lie under a ceiling and above a floor, and must not jump from the year before.
The floor is a share of a Gompertz-Makeham curve near the lowest rates that any country has had,

    lowest(x) = min(0.00005 + 0.003 exp(0.11 (x - 65)), 0.4).

Rates and exposures are by (year, age), and `ages` are the middles of the age groups.
"""

import numpy as np

from mortdask.conventions import Array
from mortdask.data.hints import COMMON_SCALES, suggestion
from mortdask.data.series import Series
from mortdask.errors import InputError, spans

# The ceiling is far above famine, war and tables of impaired lives. It is level outside these ages.
_CEILING_AGES = (80, 95, 105)
_CEILING_RATES = (0.7, 2.5, 8.0)
# The floor as a share of the lowest rates. Newly selected lives reach about 0.2.
_FLOOR = 0.03
# With fewer deaths expected than this, a year may have almost none by chance.
_FEWEST_DEATHS = 30
# Real rates are typically about this many times the lowest.
_TYPICAL_LEVEL = 3
# The most that the typical age's rate changes from one table to the next. Over a narrow range of
# ages, such as those of soldiers, it can change far more.
_LARGEST_STEP = 6.0
_LARGEST_STEP_OF_NARROW_RANGE = 40.0
_WIDE_AGE_RANGE = 45
# Two tables are compared only if they share this many ages, and lie at most this many years apart.
_FEWEST_AGES_COMPARED = 8
_MOST_YEARS_APART = 10
# A refusal quotes the rate near this age, of which most readers know the size.
_QUOTED_AGE = 60


def _lowest_rates(ages: Array) -> Array:
    rates: Array = np.minimum(5e-5 + np.exp(0.11 * (ages - 65)) * 0.003, 0.4)
    return rates


def _mostly_above(mx: Array, ceiling: Array) -> Array:
    """Return, by year, whether over half the positive rates, and a quarter of all, are above it."""
    above_count = (mx > ceiling).sum(axis=1)
    positive_count = (mx > 0).sum(axis=1)
    known_count = np.isfinite(mx).sum(axis=1)
    is_mostly_above: Array = (above_count > positive_count / 2) & (above_count > known_count / 4)
    return is_mostly_above


def _too_high(mx: Array, ages: Array) -> Array:
    """Return, by year, whether most rates are too high, at all ages or the ten oldest up to 80."""
    ceiling = np.interp(ages, _CEILING_AGES, _CEILING_RATES)
    # Rates in percent stay under the ceiling at young ages, so the older ones are tried alone.
    older = np.flatnonzero(ages <= _CEILING_AGES[0])[-10:]
    is_too_high: Array = _mostly_above(mx, ceiling) | _mostly_above(mx[:, older], ceiling[older])
    return is_too_high


def _too_low(mx: Array, exposure: Array | None, ages: Array) -> Array:
    """Return, by year, whether the deaths are far below those that the lowest rates would give."""
    exposure_or_one = 1.0 if exposure is None else np.nan_to_num(exposure)
    weights = np.where(np.isfinite(mx), exposure_or_one, 0.0)
    observed = np.nansum(weights * mx, axis=1)
    expected = weights @ _lowest_rates(ages)
    can_tell = observed > 0 if exposure is None else expected > _FEWEST_DEATHS
    is_too_low: Array = can_tell & (observed < _FLOOR * expected)
    return is_too_low


def _are_plausible(mx: Array, ages: Array) -> bool:
    return not (_too_high(mx, ages).any() or _too_low(mx, None, ages).any())


def _likely_scale(mx: Array, ages: Array) -> int:
    """Return the scale that makes the rates plausible, and brings them nearest a typical level."""
    level = np.nanmedian((mx / _lowest_rates(ages))[mx > 0])

    def misfit(scale: int) -> tuple[bool, float]:
        return not _are_plausible(mx / scale, ages), abs(np.log(level / scale / _TYPICAL_LEVEL))

    return min(COMMON_SCALES, key=misfit)


def _seem_inverted(mx: Array, ages: Array) -> bool:
    """Return whether the rates look like exposures divided by deaths."""
    inverse = 1 / np.where(mx > 0, mx, np.nan)
    if not _are_plausible(inverse, ages):
        return False
    if np.nanmedian(mx) > 1 and not _are_plausible(mx / 1000, ages):
        return True
    is_older = ages >= np.median(ages)
    falls_with_age = np.nanmedian(mx[:, is_older]) < np.nanmedian(mx[:, ~is_older])
    return bool(falls_with_age)


def _likely_cause(series: Series, is_wrong: Array, *, too_high: bool) -> str:
    """Return a sentence on what may have put the rates of the marked years out of range."""
    has_rates = np.isfinite(series.mx).any(axis=1)
    if not is_wrong[has_rates].all():
        return "Those years seem to be in other units than the rest."
    mx = series.mx[is_wrong]
    if series.exposure is None:
        if not too_high:
            return "Is `scale` too large, or are these the rates of one cause of death?"
        scale = _likely_scale(mx, series.middles)
        unit = "in percent" if scale == 100 else f"per {scale:,}"
        return f"Their unit may be another: if they are {unit}, set {suggestion('scale', scale)}."
    if not too_high:
        return "Are the deaths in other units than the exposures, such as thousands?"
    if _seem_inverted(mx, series.middles):
        return "Are the columns of deaths and exposures swapped?"
    return "Are the exposures in other units than the deaths, such as thousands?"


def _quoted_rate(series: Series, row: int) -> str:
    """Return a phrase with one of a year's rates: the positive one nearest the quoted age."""
    rates = series.mx[row]
    column = 0
    if (rates > 0).any():
        distances = np.abs(series.middles - _QUOTED_AGE)
        column = int(np.nanargmin(np.where(rates > 0, distances, np.nan)))
    return f"mx is {rates[column]:.3g} at age {series.ages[column]}"


def _level_problem(series: Series, is_wrong: Array, *, too_high: bool) -> str:
    years = spans(series.years[is_wrong])
    direction = "high" if too_high else "low"
    example = _quoted_rate(series, int(is_wrong.argmax()))
    cause = _likely_cause(series, is_wrong, too_high=too_high)
    return f"in {years} are too {direction} for people: {example}. {cause}"


def _steps(series: Series) -> Array:
    """Return the median over ages of each later year's rates over the last's, or 1 if unknown."""
    with np.errstate(all="ignore"):
        log_ratios = np.diff(np.log(series.mx), axis=0)
    log_ratios[~np.isfinite(log_ratios)] = np.nan
    known_counts = np.isfinite(log_ratios).sum(axis=1)
    # NaN sorts last, so the median is in the middle of the known ones.
    middles = np.maximum(known_counts - 1, 0) // 2
    medians = np.sort(log_ratios, axis=1)[np.arange(len(log_ratios)), middles]
    has_enough_ages = known_counts >= min(_FEWEST_AGES_COMPARED, log_ratios.shape[1])
    is_near = np.diff(series.years) <= _MOST_YEARS_APART
    return np.where(has_enough_ages & is_near, np.exp(medians), 1.0)


def _jump_problem(series: Series) -> str | None:
    steps = _steps(series)
    is_wide = np.ptp(series.middles) >= _WIDE_AGE_RANGE
    limit = _LARGEST_STEP if is_wide else _LARGEST_STEP_OF_NARROW_RANGE
    is_jump = (steps > limit) | (steps < 1 / limit)
    if not is_jump.any():
        return None
    row = is_jump.argmax()
    return (
        f"in {series.years[row + 1]} are {steps[row]:.3g} times those in {series.years[row]}. "
        "Is one of these years on another scale, or in other units?"
    )


def _problem(series: Series) -> str | None:
    """Return what is wrong with the rates, as the end of a sentence, or None if nothing is."""
    is_too_high = _too_high(series.mx, series.middles)
    if is_too_high.any():
        return _level_problem(series, is_too_high, too_high=True)
    is_too_low = _too_low(series.mx, series.exposure, series.middles)
    if is_too_low.any():
        return _level_problem(series, is_too_low, too_high=False)
    return _jump_problem(series)


def check_rates(series: Series, source: str) -> None:
    """Refuse a series whose rates are too high or too low for people, or jump between years."""
    problem = _problem(series)
    if problem:
        raise InputError(
            f"{source}: the rates of {series.name} {problem} If the rates are right, set "
            f"{suggestion('check_rates', False)}"
        )
