"""The data as they may stand a year from now, and how a refit to them revises the forecast.

On each draw, next year's deaths are Poisson, with the mean m × exposure for that draw's m. Data
without counts get m itself. The model is then fitted again, to the data with that year added.

The revised forecast is the refit's central path, with whatever is left of a pandemic. For a model
that `drifts_on_refit`, a year that goes as expected is to change nothing, so it is

    today's central m × (refit to the drawn year) / (refit to the expected year)
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from mortdask.conventions import Array
from mortdask.data.assembly.exposures import death_rates
from mortdask.data.series import Series
from mortdask.errors import FitError
from mortdask.fitting.model import Fit, Model, Options
from mortdask.fitting.pandemic import without_pandemic
from mortdask.fitting.projecting import at_data_ages, central_rates
from mortdask.kernels import fused, reference
from mortdask.kernels.projection import Draws, Projection


class ModelChoice(Protocol):
    """A model with its options, as a job chooses it."""

    @property
    def kind(self) -> str: ...

    @property
    def model(self) -> Model: ...

    @property
    def options(self) -> Options: ...

    @property
    def joint(self) -> str:
        """Which series it fits together, or "none"."""

    def changed(self, **options: object) -> Self:
        """Return the same model with these options changed."""

    def fit(self, members: Sequence[Series], /) -> list[Fit]:
        """Return the fit of each of the series that are fitted together."""


@dataclass(frozen=True, eq=False)
class PoolMember:
    """One of the series that a model fitted together, with the forecast that it got.

    Attributes:
        data: The years and ages that the model selects, pandemic years included.
        central: The projection that gives the central path. Its tables begin with the last fitted
            year and `lead` years of a pandemic, so next year is in row `lead + 1`.
        mixture: The projections that the draws follow.
        random_key: The key of the draws' random numbers.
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
    exposure = np.nan_to_num(series.exposure[-1])
    if series.abridged:
        return np.asarray(exposure)
    mx = series.closed.mx[-1]
    # From the middle of one age to that of the next, people meet half of each rate.
    survivors = exposure[:-1] * np.exp(-(mx[:-1] + mx[1:]) / 2)
    aged = np.append(exposure[0], survivors)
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
    mx = death_rates(deaths, exposure)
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
    member: PoolMember, choice: ModelChoice, indices: range, backend: fused.Backend
) -> list[Series]:
    """Return the ordinary years and the next: first as expected, and then on each draw."""
    data = member.data
    year = member.next_year
    ordinary = without_pandemic(data, choice.options.pandemic_years)
    rates = _next_rates(member, indices, backend)
    if data.exposure is None or data.deaths is None:
        return [_with_rates(ordinary, year, mx) for mx in rates]

    exposure = _next_exposure(data)
    outcomes = [_with_counts(ordinary, year, rates[0] * exposure, exposure)]
    # The members of a pool share their random key, so the name sets their deaths apart.
    name_as_number = int.from_bytes(data.name.encode())
    for index, mx in zip(indices, rates[1:], strict=True):
        random = np.random.default_rng([*member.random_key, name_as_number, index])
        deaths = random.poisson(mx * exposure).astype(float)
        outcomes.append(_with_counts(ordinary, year, deaths, exposure))
    return outcomes


def _choice_a_year_on(choice: ModelChoice, pool: Sequence[PoolMember]) -> ModelChoice:
    """Return the model as it is refitted. A trend that ran to the data's end takes in the new year.

    The options that choose years are cleared, since `_data_a_year_on` has applied them.
    """
    trend_years = choice.options.trend_years
    last_fitted_year = max(int(member.central.years[0]) for member in pool)
    if trend_years and trend_years[1] >= last_fitted_year:
        trend_years = (trend_years[0], max(member.next_year for member in pool))
    return choice.changed(
        bootstrap=0, years=None, exclude_years=[], pandemic_years=[], trend_years=trend_years
    )


def _central_surface(fit: Fit, member: PoolMember, choice: ModelChoice, oldest: int) -> Array:
    """Return a refit's central m by (year of the member's forecast, age up to `oldest`)."""
    # A refit needs a year to run to, even where the member's forecast ends with the next.
    until = max(int(member.central.years[-1]), member.next_year + 1)
    mx = central_rates(fit, until, choice.options.jump_off, oldest)
    return mx[: len(member.central.forecast_years), : oldest + 1 - member.central.ages[0]]


def _correction(expected_fit: Fit, member: PoolMember, choice: ModelChoice, oldest: int) -> Array:
    """Return the factors that turn a refit's central m into the revised forecast."""
    if not choice.model.drifts_on_refit:
        return member.pandemic_factors
    expected = _central_surface(expected_fit, member, choice, oldest)
    year_count, age_count = expected.shape
    # The forecast years are the last rows of today's projection.
    today = reference.central_rates(member.central)[-year_count:, :age_count]
    return np.asarray(today / expected)


@dataclass(frozen=True, eq=False)
class Revision:
    """One series' revised central m by (forecast year, age), and whether its refit converged."""

    mx: Array
    converged: bool


def _refit(choice: ModelChoice, data: Sequence[Series], expected_fits: Sequence[Fit]) -> list[Fit]:
    """Fit a pool to one draw's data, starting from the expected year's fit if the model can."""
    quick_refit = expected_fits[0].refit
    with np.errstate(all="ignore"):
        if quick_refit and choice.joint == "none":
            return [quick_refit(data[0])]
        return choice.fit(data)


def revisions(
    choice: ModelChoice,
    pool: Sequence[PoolMember],
    wanted: Collection[str],
    oldest: int,
    indices: range,
    backend: fused.Backend,
) -> Iterator[dict[str, Revision]]:
    """Yield for each draw the revised forecasts, up to age `oldest`, of the `wanted` series."""
    by_member = [_data_a_year_on(member, choice, indices, backend) for member in pool]
    # Each outcome has the whole pool's data. The first is the expected one, and the draws follow.
    by_outcome = list(zip(*by_member, strict=True))
    later_choice = _choice_a_year_on(choice, pool)
    expected_fits = later_choice.fit(by_outcome[0])

    corrections = {}
    for place, member in enumerate(pool):
        if member.data.name in wanted:
            corrections[place] = _correction(expected_fits[place], member, choice, oldest)

    for index, data in zip(indices, by_outcome[1:], strict=True):
        revised = {}
        try:
            fits = _refit(later_choice, data, expected_fits)
            for place, correction in corrections.items():
                mx = _central_surface(fits[place], pool[place], choice, oldest) * correction
                revised[pool[place].data.name] = Revision(mx, fits[place].converged)
        except FitError as error:
            raise FitError(
                f"the refit of {choice.kind} to draw {index} of {pool[0].data.name} failed: {error}"
            ) from None
        yield revised
