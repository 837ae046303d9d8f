"""The data as they may stand a year from now, and how a refit to them revises the forecast.

The revised forecast is the refit's central path, with whatever is left of a pandemic. For a model
that `drifts_on_refit`, a year that goes as expected is to change nothing, so it is

    today's central m × (refit to the drawn year) / (refit to the expected year)
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError
from mortdask.fitting.model import Fit
from mortdask.fitting.pandemic import without_pandemic
from mortdask.fitting.projecting import at_data_ages, central_rates
from mortdask.job.choice import Choice
from mortdask.kernels import fused, reference
from mortdask.kernels.projection import Draws, Projection


@dataclass(frozen=True, eq=False)
class PoolMember:
    """One of the series that a model fitted together, with the forecast that it got.

    `data` are the years and ages that the model selects, pandemic years included. Draws follow
    `mixture`, with the random numbers of `random_key`.
    """

    data: Series
    central: Projection
    mixture: Sequence[Projection]
    random_key: tuple[int, int]

    @property
    def next_year(self) -> int:
        return self.central.jump_off + 1

    @property
    def pandemic_factors(self) -> Array:
        """The factors by which a fading pandemic raises m, by (forecast year, 1)."""
        if self.central.passing is None:
            return np.ones((len(self.central.forecast_years), 1))
        return self.central.passing[self.central.lead + 1 :]


def _next_exposure(series: Series) -> Array:
    """Return the last year's people, a year older. The first age and any group keep their size."""
    assert series.exposure is not None
    exposure, mx = np.nan_to_num(series.exposure[-1]), series.closed.mx[-1]
    if series.abridged:
        return np.asarray(exposure)
    aged = np.append(exposure[0], exposure[:-1] * np.exp(-(mx[:-1] + mx[1:]) / 2))
    return np.where(np.isinf(series.widths), exposure, aged)


def _with_rates(series: Series, year: int, mx: Array) -> Series:
    """Return the series with one more year of rates, and no counts."""
    other_sex = series.other_sex
    if other_sex is not None:
        other_sex = np.vstack([other_sex, other_sex[-1]])
    return replace(
        series,
        years=np.append(series.years, year),
        mx=np.vstack([series.mx, mx]),
        deaths=None,
        exposure=None,
        other_sex=other_sex,
        ax=None,
    )


def _with_counts(series: Series, year: int, deaths: Array, exposure: Array) -> Series:
    """Return the series with one more year of deaths and exposures."""
    assert series.deaths is not None and series.exposure is not None
    mx = np.divide(deaths, exposure, out=np.full(len(deaths), np.nan), where=exposure > 0)
    return replace(
        _with_rates(series, year, mx),
        deaths=np.vstack([series.deaths, deaths]),
        exposure=np.vstack([series.exposure, exposure]),
    )


def _next_rates(member: PoolMember, indices: range, backend: fused.Backend) -> Array:
    """Return next year's m at the data's ages: a row for the central path, then one for each draw.

    What is left of a pandemic is no news, and a refit would take it for a lasting level. So it is
    taken out here, and put back on the refit's forecast.
    """
    ages = member.central.ages
    years = np.full(len(ages), member.next_year)
    central = reference.central_rates(member.central)[member.central.lead + 1]
    launch = fused.rates(member.mixture, Draws(member.random_key, indices), years, ages)
    drawn = next(fused.run([launch], backend)).measures
    mx = np.vstack([central, drawn.T]) / member.pandemic_factors[0]
    return at_data_ages(mx, ages, member.data)


def _data_a_year_on(
    member: PoolMember, choice: Choice, indices: range, backend: fused.Backend
) -> list[Series]:
    """Return the ordinary years and the next: first as expected, and then on each draw."""
    data, year = member.data, member.next_year
    ordinary = without_pandemic(data, choice.options.pandemic_years)
    rates = _next_rates(member, indices, backend)
    if data.exposure is None or data.deaths is None:
        return [_with_rates(ordinary, year, mx) for mx in rates]

    exposure = _next_exposure(data)
    outcomes = [_with_counts(ordinary, year, rates[0] * exposure, exposure)]
    name = int.from_bytes(data.name.encode())
    for index, mx in zip(indices, rates[1:], strict=True):
        random = np.random.default_rng([*member.random_key, name, index])
        deaths = random.poisson(mx * exposure).astype(float)
        outcomes.append(_with_counts(ordinary, year, deaths, exposure))
    return outcomes


def _choice_a_year_on(choice: Choice, pool: Sequence[PoolMember]) -> Choice:
    """Return the options for data whose years are chosen already, and end in the next."""
    trend_years = choice.options.trend_years
    last_fitted_year = max(int(member.central.years[0]) for member in pool)
    if trend_years and trend_years[1] >= last_fitted_year:
        trend_years = (trend_years[0], max(member.next_year for member in pool))
    return choice.changed(
        bootstrap=0, years=None, exclude_years=[], pandemic_years=[], trend_years=trend_years
    )


def _central_surface(fit: Fit, member: PoolMember, choice: Choice, oldest: int) -> Array:
    """Return a refit's central m by (year of the member's forecast, age up to `oldest`)."""
    # A refit needs a year to run to, even where the member's forecast ends with the next.
    until = max(int(member.central.years[-1]), member.next_year + 1)
    mx = central_rates(fit, until, choice.options.jump_off, oldest)
    return mx[: len(member.central.forecast_years), : oldest + 1 - member.central.ages[0]]


def _correction(expected_fit: Fit, member: PoolMember, choice: Choice, oldest: int) -> Array:
    """Return the factors that turn a refit's central m into the revised forecast."""
    if not choice.model.drifts_on_refit:
        return member.pandemic_factors
    expected = _central_surface(expected_fit, member, choice, oldest)
    today = reference.central_rates(member.central)[-len(expected) :, : expected.shape[1]]
    return np.asarray(today / expected)


@dataclass(frozen=True, eq=False)
class Revision:
    """One series' revised central m by (forecast year, age), and whether its refit converged."""

    mx: Array
    converged: bool


def revisions(
    choice: Choice,
    pool: Sequence[PoolMember],
    wanted: Collection[str],
    oldest: int,
    indices: range,
    backend: fused.Backend,
) -> Iterator[dict[str, Revision]]:
    """Yield for each draw the revised forecasts, up to age `oldest`, of the `wanted` series."""
    by_member = [_data_a_year_on(member, choice, indices, backend) for member in pool]
    expected_data, *drawn_data = zip(*by_member, strict=True)
    later = _choice_a_year_on(choice, pool)
    expected_fits = later.fit(expected_data)
    places = [place for place, member in enumerate(pool) if member.data.name in wanted]

    corrections = {}
    for place in places:
        corrections[place] = _correction(expected_fits[place], pool[place], choice, oldest)

    # A model that can start from an earlier answer starts from that of the expected year.
    quick_refit = expected_fits[0].refit if choice.joint == "none" else None
    for index, data in zip(indices, drawn_data, strict=True):
        revised = {}
        try:
            with np.errstate(all="ignore"):
                fits = [quick_refit(data[0])] if quick_refit else later.fit(data)
            for place in places:
                mx = _central_surface(fits[place], pool[place], choice, oldest) * corrections[place]
                revised[pool[place].data.name] = Revision(mx, fits[place].converged)
        except FitError as error:
            raise FitError(
                f"the refit of {choice.kind} to draw {index} of {pool[0].data.name} failed: {error}"
            ) from None
        yield revised
