"""Sort a job's series into the groups that one task fits."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import SeriesKey, Unit
from mortdask.data.series import Series
from mortdask.data.vocabulary.labels import sex_of
from mortdask.errors import InputError, spans, unknown_name
from mortdask.fitting.model import Fit
from mortdask.job.choice import Choice
from mortdask.job.definition import Job
from mortdask.settings import SettingError

_LONGEST_HORIZON = 500
# Years further than this from the data are not listed as missing, as in years = [0, 99999].
_FURTHEST_YEAR = 10**4
# A single year has no spacing. With so long a step, no year around it counts as missing.
_STEP_OF_A_LONE_YEAR = 10**6


@dataclass(frozen=True)
class FitGroup:
    """The fits that one task makes: one model, on one series or on several that it fits jointly.

    Attributes:
        units: The fits that go to the store. A backtest's are labelled `model@origin`.
        choice: The model and its options.
        until: The last year to forecast.
        origin: A backtest's last fitted year, and None for a forecast.
        first_year: The earliest year that any of them forecasts.
        first_age: The youngest age that any of them is fitted to.
        pool: The series that are fitted together.
        fitted_data: A checksum of the data fitted, for each series of the pool. They are sorted.
        fits: In a notebook, the fits of `units`, which are made already and may be only some of
            the pool's.
    """

    units: tuple[Unit, ...]
    choice: Choice
    until: int
    origin: int | None
    first_year: int
    first_age: int
    pool: tuple[SeriesKey, ...]
    fitted_data: tuple[str, ...]
    fits: tuple[Fit, ...] = ()

    @property
    def label(self) -> str:
        return self.units[0].model


@dataclass(frozen=True)
class _Member:
    """One series as a model is to fit it.

    If it has no data in the model's years and ages, `absence` says why. Its first forecast year and
    its checksum are then placeholders, since it is listed only so that its failure is recorded.
    """

    key: SeriesKey
    first_forecast_year: int
    first_age: int
    checksum: str
    can_be_fitted: bool
    absence: str | None = None


def series_of_model(job: Job, label: str, all_series: Sequence[Series]) -> list[Series]:
    """Return the series that a model's own `populations` and `sexes` leave."""
    chosen = list(all_series)
    for key, names in job.series_limits.get(label, {}).items():
        coordinate = "population"
        if key == "sexes":
            coordinate = "sex"
            names = [sex_of(str(name)) or name for name in names]
        known = [getattr(series, coordinate) for series in all_series]
        for name in names:
            if name not in known:
                raise SettingError(("models", label, key), unknown_name(coordinate, name, known))
        chosen = [series for series in chosen if getattr(series, coordinate) in names]
    if not chosen:
        raise SettingError(("models", label), "its populations and sexes select no data")
    return chosen


def _gaps_in(series: Series, choice: Choice) -> Iterator[str]:
    """Yield a warning for the years, and for the ages, that were asked for and are not there."""
    observed = series.years[np.isfinite(series.mx).any(axis=1)]
    first, last = choice.options.years or (observed[0], observed[-1])
    first = max(first, observed[0] - _FURTHEST_YEAR)
    last = min(last, observed[-1] + _FURTHEST_YEAR)
    absent = np.setdiff1d(np.arange(first, last + 1), [*observed, *choice.options.exclude_years])
    step = np.diff(observed).min(initial=_STEP_OF_A_LONE_YEAR)
    if step > 1:
        # In data for every fifth year, the years between are not missing.
        absent = absent[(absent <= observed[0] - step) | (absent >= observed[-1] + step)]
    if len(absent):
        yield f"{series.population} has no data for {spans(absent)}; the fits use the other years"
    if choice.options.ages and choice.options.ages[0] < series.first_age:
        yield f"{series.population} has no data below age {series.first_age}"


def _member(series: Series, choice: Choice, until: int) -> _Member:
    """Describe the part of a series that the model fits, and refuse an `until` out of its reach."""
    key = SeriesKey(series.population, series.sex)
    try:
        selected = choice.select(series)
    except InputError as error:
        return _Member(
            key,
            first_forecast_year=until - 1,
            first_age=series.first_age,
            checksum="",
            can_be_fitted=False,
            absence=str(error),
        )
    last = int(selected.years[-1])
    if not last < until <= last + _LONGEST_HORIZON:
        raise SettingError(
            ("forecast", "until"),
            f"expected a year from {last + 1} to {last + _LONGEST_HORIZON}, not {until}: "
            f"{series.name} is fitted up to {last}",
        )
    can_be_fitted = choice.problem(series) is None
    return _Member(key, last + 1, selected.first_age, selected.checksum, can_be_fitted)


def _check_absences(job: Job, label: str, members: Sequence[_Member], origin: int | None) -> None:
    """Refuse a model with no data at all, or a named population that has none to forecast from."""
    absences = [member.absence for member in members if member.absence]
    if not absences:
        return
    some_have_data = len(absences) < len(members)
    # In a backtest, even a population that the job names may begin after an early origin.
    all_must_have_data = bool(job.data.populations) and origin is None
    if some_have_data and not all_must_have_data:
        return
    if origin:
        raise SettingError(("backtest", "origins"), absences[0])
    if job.data.years:
        raise SettingError(("data", "years"), absences[0])
    raise SettingError(("models", label), absences[0])


def _pools(members: Sequence[_Member], choice: Choice) -> list[list[_Member]]:
    """Return the members in the lists that are fitted together."""
    pools: dict[object, list[_Member]] = defaultdict(list)
    for member in members:
        if member.can_be_fitted:
            pools[choice.group(member.key.population, member.key.sex)].append(member)
        else:
            # Alone, so that its failure is recorded and spares the others.
            pools[str(member.key)].append(member)
    return list(pools.values())


def _fit_group(
    pool: Sequence[_Member], label: str, choice: Choice, until: int, origin: int | None
) -> FitGroup:
    keys = sorted(member.key for member in pool)
    return FitGroup(
        units=tuple(Unit(key.population, key.sex, label) for key in keys),
        choice=choice,
        until=until,
        origin=origin,
        first_year=min(member.first_forecast_year for member in pool),
        first_age=min(member.first_age for member in pool),
        pool=tuple(keys),
        fitted_data=tuple(sorted(member.checksum for member in pool)),
    )


def groups_of_model(
    job: Job, label: str, all_series: Sequence[Series], origin: int | None, warnings: list[str]
) -> list[FitGroup]:
    """Return one model's groups, for a forecast or for one `origin` of a backtest.

    Years and ages that the data lack are added to `warnings`.
    """
    choice = job.models[label]
    until = job.forecast.until
    stored_label = label
    if origin is not None and job.backtest:
        choice = choice.until(origin)
        until = origin + job.backtest.horizon
        stored_label = f"{label}@{origin}"
    assert until is not None

    members = []
    for series in series_of_model(job, label, all_series):
        member = _member(series, choice, until)
        if not member.absence:
            warnings += _gaps_in(series, job.models[label])
        members.append(member)
    _check_absences(job, label, members, origin)
    pools = _pools(members, choice)
    return [_fit_group(pool, stored_label, choice, until, origin) for pool in pools]
