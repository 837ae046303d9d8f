"""Refuse rates that no people could have, and name the likely cause."""

import numpy as np

from mortdask.conventions import Array
from mortdask.data.hints import suggestion
from mortdask.data.series import Series
from mortdask.errors import InputError, spans

# Far above famine, war and tables of impaired lives: the most m at ages up to 80, at 95 and at 105.
_CEILING = ((80, 95, 105), (0.7, 2.5, 8.0))
# Times the lowest rates that any country has had. Newly selected lives reach about 0.2.
_FLOOR = 0.03
_FEWEST_DEATHS = 30
# The most that the typical age's rate changes from one table to the next, over many ages and few.
_LARGEST_STEP, _LARGEST_STEP_OF_FEW = 6.0, 40.0


def _lowest_rates(ages: Array) -> Array:
    rates: Array = np.minimum(5e-5 + np.exp(0.11 * (ages - 65)) * 0.003, 0.4)
    return rates


def _too_high(mx: Array, ages: Array) -> Array:
    """By year: whether most rates are, over all ages or over the ten oldest up to 80."""
    known, above = mx > 0, mx > np.interp(ages, *_CEILING)
    found = np.zeros(len(mx), bool)
    for columns in (slice(None), np.flatnonzero(ages <= 80)[-10:]):
        count = above[:, columns].sum(axis=1)
        found |= (count > known[:, columns].sum(axis=1) / 2) & (
            count > np.isfinite(mx[:, columns]).sum(axis=1) / 4
        )
    return found


def _too_low(mx: Array, exposure: Array | None, ages: Array) -> Array:
    weights = np.isfinite(mx) * (1.0 if exposure is None else np.nan_to_num(exposure))
    seen, expected = np.nansum(weights * mx, axis=1), weights @ _lowest_rates(ages)
    enough = seen > 0 if exposure is None else expected > _FEWEST_DEATHS
    low: Array = enough & (seen < _FLOOR * expected)
    return low


def _steps(series: Series) -> Array:
    """The median over ages of the ratio of each year's rates to the last's; 1 where unknown."""
    with np.errstate(all="ignore"):
        logs = np.diff(np.log(series.mx), axis=0)
    logs[~np.isfinite(logs)] = np.nan
    count = np.isfinite(logs).sum(axis=1)
    middle = np.sort(logs, axis=1)[np.arange(len(logs)), np.maximum(count - 1, 0) // 2]
    return np.where(
        (count >= min(8, logs.shape[1])) & (np.diff(series.years) <= 10), np.exp(middle), 1.0
    )


def _likely_cause(series: Series, years: Array, *, high: bool) -> str:
    mx, ages = series.mx[years], series.middles

    def plausible(rates: Array) -> bool:
        return not (_too_high(rates, ages).any() or _too_low(rates, None, ages).any())

    if series.exposure is None and not high:
        return "Is `scale` too large, or are these the rates of one cause of death?"
    if series.exposure is None:
        # The right scale leaves rates a little above the lowest that are known.
        level = np.nanmedian((mx / _lowest_rates(ages))[mx > 0])
        scale = min(
            (100, 1000, 10**5), key=lambda n: (not plausible(mx / n), abs(np.log(level / n / 3)))
        )
        unit = "in percent" if scale == 100 else f"per {scale:,}"
        return f"Their unit may be another: if they are {unit}, set {suggestion('scale', scale)}."
    if not high:
        return "Are the deaths in other units than the exposures, such as thousands?"
    inverse = 1 / np.where(mx > 0, mx, np.nan)
    if plausible(inverse) and np.nanmedian(mx) > 1 and not plausible(mx / 1000):
        return "Are the columns of deaths and exposures swapped?"
    older = ages >= np.median(ages)
    if np.nanmedian(mx[:, older]) < np.nanmedian(mx[:, ~older]) and plausible(inverse):
        return "Are the columns of deaths and exposures swapped?"
    return "Are the exposures in other units than the deaths, such as thousands?"


def check_rates(series: Series, source: str) -> None:
    ages, held = series.middles, np.isfinite(series.mx).any(axis=1)
    ending = f"If the rates are right, set {suggestion('check_rates', False)}"
    for high, wrong in (
        (True, _too_high(series.mx, ages)),
        (False, _too_low(series.mx, series.exposure, ages)),
    ):
        if wrong.any():
            rates = series.mx[wrong.argmax()]
            at = (
                np.nanargmin(np.where(rates > 0, np.abs(ages - 60), np.nan))
                if (rates > 0).any()
                else 0
            )
            cause = "Those years seem to be in other units than the rest."
            if wrong[held].all():
                cause = _likely_cause(series, wrong, high=high)
            raise InputError(
                f"{source}: the rates of {series.name} in {spans(series.years[wrong])} are too "
                f"{'high' if high else 'low'} for people: mx is {rates[at]:.3g} at age "
                f"{series.ages[at]}. "
                f"{cause} {ending}"
            )
    steps, limit = _steps(series), _LARGEST_STEP if np.ptp(ages) >= 45 else _LARGEST_STEP_OF_FEW
    if len(jumps := np.flatnonzero((steps > limit) | (steps < 1 / limit))):
        before, year = series.years[jumps[0] : jumps[0] + 2]
        raise InputError(
            f"{source}: the rates of {series.name} in {year} are {steps[jumps[0]]:.3g} times those "
            f"in {before}. Is one of these years on another scale, or in other units? {ending}"
        )
