"""Warnings about what an actuary would reject at a glance in a forecast."""

from collections.abc import Mapping

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.fitting.model import Fit
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.lifetable.table import life_expectancy

# Central life expectancy may move by this many years in a year, and by this many at the jump-off.
_MAX_PACE = 0.5
_MAX_JUMP = 1.0
# Between these ages, real rates rise by about a third over the gap, which noise seldom undoes.
_FIRST_ADULT_AGE = 50
_LAST_ADULT_AGE = 92
_AGE_GAP = 3
# Ratios of rates that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-9
# The sexes are compared in these bands of age. Men's rates may fall to this share of women's.
_BAND_WIDTH = 5
_BAND_STARTS = range(40, 100, _BAND_WIDTH)
_LOWEST_SEX_RATIO = 0.75
# An interval says nothing if it spans this many years, or this share of the median.
_WIDEST_INTERVAL = 30.0
_WIDEST_SHARE = 0.75
# The least SD of life expectancy one year ahead that any real population has shown, with a margin.
_LEAST_ANNUAL_SD = 0.015
# A life expectancy below this many years may have an SD that is smaller in proportion.
_SHORT_EXPECTANCY = 20

# The mean log m in each band of age. The keys are the bands' first ages, as text for JSON's sake.
Outlook = Mapping[str, float]


def _falling_rate_warnings(projection: Projection) -> list[str]:
    """Return a warning if adult rates fall with age in any year of the central forecast."""
    adult = (projection.ages >= _FIRST_ADULT_AGE) & (projection.ages <= _LAST_ADULT_AGE)
    rates = reference.central_rates(projection)[projection.lead + 1 :, adult]
    older_to_younger = rates[:, _AGE_GAP:] / np.maximum(rates[:, :-_AGE_GAP], 1e-30)
    falls = (older_to_younger < 1).any(axis=1)
    if not falls.any():
        return []
    years = projection.forecast_years
    # Ages that were graduated from one group fall alike, so the first of them is named.
    lowest = np.nanmin(older_to_younger)
    is_steepest = older_to_younger <= lowest + _ROUNDING * abs(lowest)
    row, column = np.unravel_index(is_steepest.argmax(), is_steepest.shape)
    age = projection.ages[adult][column]
    return [
        f"adult rates fall with age from {years[falls][0]} on: in {years[row]}, m at "
        f"{age + _AGE_GAP} is {older_to_younger[row, column]:.2f} times that at {age}"
    ]


def _central_expectancy(projection: Projection, data: Series) -> Array:
    """Return life expectancy at the data's first age by year, without a pandemic's excess."""
    rates = reference.underlying_rates(projection)
    return life_expectancy(rates[:, projection.ages >= data.first_age], data.first_age, data.sex)


def _jump_warnings(expectancy: Array, data: Series) -> list[str]:
    """Return a warning if the forecast's first year is far from the last observed one.

    `expectancy` starts with the year after the data's last.
    """
    observed = data.last_expectancy()
    first = expectancy[0]
    # A forecast that starts low and rises fast could pass through the observed value, so it is also
    # carried back by a year at its own pace.
    pace = expectancy[1] - first if len(expectancy) > 1 else 0.0
    if abs(first - pace - observed) > _MAX_JUMP or abs(first - observed) > _MAX_JUMP:
        return [
            f"central e{data.first_age} jumps off from {observed:.2f}, observed in "
            f"{data.years[-1]}, to {first:.2f} a year later"
        ]
    return []


def _pace_warnings(expectancy: Array, years: Array, age: int) -> list[str]:
    """Return a warning if life expectancy at `age` moves too far between two of these years."""
    changes = np.diff(expectancy)
    if len(changes) == 0:
        return []
    fastest = np.abs(changes).argmax()
    if abs(changes[fastest]) > _MAX_PACE:
        return [
            f"central e{age} moves by more than {_MAX_PACE} years per year: "
            f"by {changes[fastest]:+.2f} in {years[fastest + 1]}"
        ]
    return []


def central_path_warnings(fit: Fit, projection: Projection) -> list[str]:
    """Return warnings if the central forecast jumps off, races, or has rates that fall with age."""
    # The projection's first year is the last fitted one, which is no forecast.
    years = projection.years[1:]
    expectancy = _central_expectancy(projection, fit.data)[1:]
    return [
        *_jump_warnings(expectancy, fit.data),
        *_pace_warnings(expectancy, years, fit.data.first_age),
        *_falling_rate_warnings(projection),
    ]


def interval_warnings(
    statistics: Mapping[str, float], age: int, year: int, horizon: int, *, may_be_narrow: bool
) -> list[str]:
    """Return a warning if an interval of life expectancy is absurdly wide or narrow.

    `statistics` summarise the draws at `age` in `year`, which is `horizon` years ahead.
    """
    low = statistics["q0.025"]
    median = statistics["q0.5"]
    high = statistics["q0.975"]
    sd = statistics["sd"]
    interval = (
        f"the 95% interval of e{age} in {year} is {low:.2f} to {high:.2f}, with an SD of {sd:.3g}"
    )
    # A few wild draws show in the SD, and not in the quantiles.
    width = max(high - low, 3 * sd)
    if width > min(_WIDEST_INTERVAL, _WIDEST_SHARE * median):
        return [f"{interval}: this model cannot pin down these data"]
    least_sd = _LEAST_ANNUAL_SD * np.sqrt(horizon) * min(median / _SHORT_EXPECTANCY, 1)
    if sd < least_sd and not may_be_narrow:
        return [f"{interval}: no future is that certain"]
    return []


def outlook(projection: Projection) -> Outlook:
    """Return the central adult rates of the last year, in the brief form of `sex_warnings`."""
    last_rates = reference.central_rates(projection)[-1]
    log_rates = np.log(np.maximum(last_rates, 1e-12)).tolist()
    means = {}
    for start in _BAND_STARTS:
        column = start - int(projection.ages[0])
        if 0 <= column < len(log_rates):
            band = log_rates[column : column + _BAND_WIDTH]
            means[str(start)] = round(sum(band) / len(band), 4)
    return means


def sex_warnings(female: Outlook, male: Outlook, year: int) -> list[str]:
    """Return a warning if men's rates end far below women's in any band of age."""
    bands = sorted(female.keys() & male.keys())
    if not bands:
        return []
    ratios = {band: np.exp(male[band] - female[band]) for band in bands}
    lowest_band = min(bands, key=lambda band: ratios[band])
    if ratios[lowest_band] >= _LOWEST_SEX_RATIO:
        return []
    ages = f"{lowest_band}-{int(lowest_band) + _BAND_WIDTH - 1}"
    return [
        f"men's rates fall far below women's: in {year}, to {ratios[lowest_band]:.2f} of theirs at "
        f"ages {ages}. A model that fits the sexes jointly keeps them together"
    ]
