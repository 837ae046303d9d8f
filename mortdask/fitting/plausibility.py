"""What an actuary would reject at a glance, as warnings."""

from collections.abc import Iterator, Mapping

import numpy as np

from mortdask.fitting.model import Fit
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.lifetable.table import life_expectancy

_MAX_PACE = 0.5
_MAX_JUMP = 1.0
# Real rates rise by about a third over this gap, which a population's noise seldom undoes.
_ADULTS, _AGE_GAP = (50, 92), 3
_BANDS = np.arange(40, 100, 5)
_LOWEST_SEX_RATIO = 0.75
_WIDEST_INTERVAL, _WIDEST_SHARE = 30.0, 0.75
# The least SD of life expectancy one year ahead that any real population has shown, with a margin.
_LEAST_ANNUAL_SD = 0.015

# Mean log m by first age of band, as text because JSON keeps it.
Outlook = Mapping[str, float]


def _falls_with_age(projection: Projection) -> Iterator[str]:
    adult = (projection.ages >= _ADULTS[0]) & (projection.ages <= _ADULTS[1])
    rates = reference.central_rates(projection)[projection.lead + 1 :, adult]
    ratio = rates[:, _AGE_GAP:] / np.maximum(rates[:, :-_AGE_GAP], 1e-30)
    if len(rows := np.flatnonzero((ratio < 1).any(axis=1))):
        row, column = np.unravel_index(ratio.argmin(), ratio.shape)
        age, years = projection.ages[adult][column], projection.forecast_years
        yield (
            f"adult rates fall with age from {years[rows[0]]} on: in {years[row]}, m at "
            f"{age + _AGE_GAP} is {ratio[row, column]:.2f} times that at {age}"
        )


def _jumps_or_races(fit: Fit, projection: Projection) -> Iterator[str]:
    data, rates = fit.data, reference.central_rates(projection)
    rates = rates if projection.passing is None else rates / projection.passing
    forecast = life_expectancy(
        rates[:, projection.ages >= data.first_age], data.first_age, data.sex
    )
    last = data.closed.take(slice(-1, None)).single_ages()
    observed = life_expectancy(last.mx, data.first_age, data.sex)[0]
    name, changes = f"e{data.first_age}", np.diff(forecast[1:])
    jump = forecast[1] - (changes[0] if len(changes) else 0.0) - observed
    if abs(jump) > _MAX_JUMP or abs(forecast[1] - observed) > _MAX_JUMP:
        yield (
            f"central {name} jumps off from {observed:.2f}, observed in {data.years[-1]}, "
            f"to {forecast[1]:.2f} a year later"
        )
    if len(changes) and np.abs(changes).max() > _MAX_PACE:
        step = np.abs(changes).argmax()
        yield (
            f"central {name} moves by more than {_MAX_PACE} years per year: "
            f"by {changes[step]:+.2f} in {projection.years[step + 2]}"
        )


def central_path_warnings(fit: Fit, projection: Projection) -> list[str]:
    return [*_jumps_or_races(fit, projection), *_falls_with_age(projection)]


def interval_warnings(
    statistics: Mapping[str, float], age: int, year: int, horizon: int, *, may_be_narrow: bool
) -> list[str]:
    """`statistics` are of life expectancy at `age` in `year`."""
    low, high, sd = (statistics[name] for name in ("q0.025", "q0.975", "sd"))
    text = (
        f"the 95% interval of e{age} in {year} is {low:.2f} to {high:.2f}, with an SD of {sd:.3g}"
    )
    if max(high - low, 3 * sd) > min(_WIDEST_INTERVAL, _WIDEST_SHARE * statistics["q0.5"]):
        return [f"{text}: this model cannot pin down these data"]
    least = _LEAST_ANNUAL_SD * np.sqrt(horizon) * min(statistics["q0.5"] / 20, 1)
    return [f"{text}: no future is that certain"] if sd < least and not may_be_narrow else []


def outlook(projection: Projection) -> Outlook:
    """The last year's adult rates, which is all that `sex_warnings` needs."""
    logs = np.log(np.maximum(reference.central_rates(projection)[-1], 1e-12))
    return {
        str(start): round(float(logs[start - projection.ages[0] :][:5].mean()), 4)
        for start in _BANDS[np.isin(_BANDS, projection.ages)]
    }


def sex_warnings(female: Outlook, male: Outlook, year: int) -> list[str]:
    ratios = {band: np.exp(male[band] - female[band]) for band in female.keys() & male.keys()}
    band = min(sorted(ratios), key=lambda name: ratios[name], default="")
    if not band or ratios[band] >= _LOWEST_SEX_RATIO:
        return []
    return [
        f"men's rates fall far below women's: in {year}, to {ratios[band]:.2f} of theirs at ages "
        f"{band}-{int(band) + 4}. A model that fits the sexes jointly keeps them together"
    ]
