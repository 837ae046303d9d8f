"""`mortdask.fit`: choose series from a source, and fit one model to them."""

import warnings
from collections.abc import Sequence
from typing import Any

from mortdask.api.data import series_of
from mortdask.api.notebook import FittedModel
from mortdask.conventions import SEXES
from mortdask.data.reading import default_sexes
from mortdask.data.series import Series
from mortdask.errors import FitError, InputError, Note, ResultWarning, grouped
from mortdask.fitting.model import Fit
from mortdask.fitting.tabulating import fit_remarks
from mortdask.job.choice import Choice
from mortdask.results.selection import chosen_names

_MOST_NAMES = 20


def _available(
    source: Any, choice: Choice, population: str | None, sex: str | None
) -> list[Series]:
    """Read the series that were asked for, and any that the model may fit together with them."""
    if choice.joint in ("populations", "all"):
        population = None
    if sex and chosen_names("sex", sex, SEXES) == ["total"]:
        return series_of(source, population, "total", {})
    return default_sexes(series_of(source, population, None, {}))


def _named(available: Sequence[Series], population: str | None, sex: str | None) -> list[Series]:
    """Return the series of this population and sex, where None stands for any."""
    populations = chosen_names("population", population, [each.population for each in available])
    named = [series for series in available if series.population in populations]
    sexes = chosen_names("sex", sex, [series.sex for series in named])
    return [series for series in named if series.sex in sexes]


def _pool_of(named: Sequence[Series], available: Sequence[Series], choice: Choice) -> list[Series]:
    """Return the series that are fitted together with the named ones, which must be one group."""
    groups = {choice.group(series.population, series.sex) for series in named}
    if len(groups) != 1:
        names = ", ".join(series.name for series in available[:_MOST_NAMES])
        raise InputError(f"name one population and sex of {names}")
    return [series for series in available if choice.group(series.population, series.sex) in groups]


def _check_can_be_fitted(series: Series, choice: Choice) -> None:
    """Raise an `InputError` if the years and ages select nothing, or a `FitError` for the rest."""
    choice.select(series)
    problem = choice.problem(series)
    if problem:
        raise FitError(problem)


def _warn(fits: Sequence[Fit], problems: dict[Series, str | None]) -> None:
    """Give the fits' warnings, and name the series of the pool that are left out."""
    remarks = []
    for each in fits:
        doubts = [text for text in fit_remarks(each) if not isinstance(text, Note)]
        remarks += [(each.data.name, text) for text in doubts]
    for series, problem in problems.items():
        if problem:
            remarks.append((series.name, f"left out: {problem}"))
    for text in grouped(remarks):
        warnings.warn(text, ResultWarning, stacklevel=3)


def fit(
    source: Any, model: str, population: str | None = None, sex: str | None = None, **options: Any
) -> FittedModel:
    """Fit one model.

    Args:
        source: Anything that `read` takes, or what it returns.
        model: One of `model_names()`.
        population: Which population to fit, where the source has several.
        sex: Which sex to fit. A model that fits series jointly uses the source's other sexes and
            populations too, and may be asked for several at once.
        options: The keys of a job's `[models.LABEL]`.

    Returns:
        The fit, which can `forecast`.

    >>> model = mortdask.fit("sample", "lee-carter", "JPN", "female", years=[1955, 2010])
    >>> model.dataset.sizes["year"]
    12
    """
    choice = Choice.of(model, options).within(None, None, ())
    available = _available(source, choice, population, sex)
    named = _named(available, population, sex)
    problems = {series: choice.problem(series) for series in _pool_of(named, available, choice)}
    pool = [series for series, problem in problems.items() if not problem]
    if len(named) == 1 or not pool:
        _check_can_be_fitted(named[0], choice)
    # A job fits its pool in this order too, so the two give the same numbers.
    pool.sort(key=lambda series: (series.population, series.sex))
    fits_by_series = dict(zip(pool, choice.checked_fit(pool), strict=True))
    fits = tuple(fits_by_series[series] for series in pool if series in named)
    _warn(fits, problems)
    return FittedModel(choice, fits, pool)
