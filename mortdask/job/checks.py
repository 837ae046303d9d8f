"""Find the mistakes in a job that show once its data are known, before any fit is made."""

from collections.abc import Iterator, Sequence

import numpy as np

from mortdask.conventions import SEXES, TOP_AGE, SeriesKey
from mortdask.data.series import Series
from mortdask.errors import InputError, unknown_name
from mortdask.job.groups import FitGroup
from mortdask.measures.question import Question
from mortdask.scenarios.scenario import Scenario
from mortdask.settings import SettingError


def check_some_fit_is_possible(groups: Sequence[FitGroup], all_series: Sequence[Series]) -> None:
    """Refuse a job in which no fit can work. Where some can, the others fail alone later."""
    series_by_key = {SeriesKey(series.population, series.sex): series for series in all_series}
    problems = []
    for group in groups:
        for key in group.pool:
            problem = group.choice.problem(series_by_key[key])
            if problem is None:
                return
            problems.append(problem)
    label_without_origin = groups[0].label.partition("@")[0]
    raise SettingError(("models", label_without_origin), problems[0])


def check_kept_measures(measures: Sequence[str], groups: Sequence[FitGroup]) -> None:
    """Refuse a measure that the store cannot keep for every model."""
    key = ("output", "measures")
    for name in measures:
        question = Question.of(name)
        if question.measure.start == "from_age":
            raise SettingError(key, f"ask for {name} with `mortdask query`")
        for group in groups:
            ages = np.arange(group.first_age, TOP_AGE + 1)
            try:
                question.cells(group.until, group.first_age, ages)
            except InputError as error:
                raise SettingError(key, f"{group.label}: {error}") from None


def _check_names(label: str, scenario: Scenario, all_series: Sequence[Series]) -> None:
    """Refuse a scenario that names a population or a sex which the job does not have."""
    for coordinate, names in (("population", scenario.populations), ("sex", scenario.sexes)):
        for name in names or ():
            known = [getattr(series, coordinate) for series in all_series]
            if name not in known:
                raise SettingError(("scenarios", label), unknown_name(coordinate, name, known))


def _check_start(label: str, start: int, group: FitGroup) -> Iterator[str]:
    """Refuse a start after the forecast, and yield a warning for one before it."""
    if start > group.until:
        raise SettingError(
            ("scenarios", label, "start"), f"the forecast ends before it, in {group.until}"
        )
    if start < group.first_year:
        yield (
            f"scenario {label} starts in {start}, but {group.units[0].population} is "
            f"forecast from {group.first_year}: only what is left of it by then applies"
        )


def _check_target(label: str, scenario: Scenario, group: FitGroup) -> Iterator[str]:
    """Refuse a path at an age that the model lacks, and yield a warning if it ends early."""
    first = group.units[0]
    target = scenario.target(first.population, first.sex)
    if not target:
        return
    if scenario.target_age < group.first_age:
        raise SettingError(
            ("scenarios", label, "target_age"), f"{group.label} starts at age {group.first_age}"
        )
    target_years, _ = target
    if target_years[-1] < group.until:
        yield f"scenario {label}: after {target_years[-1]}, the model's own trend goes on"


def _check_on_group(label: str, scenario: Scenario, group: FitGroup) -> Iterator[str]:
    """Refuse a scenario that cannot change a group's forecasts, and yield any warnings."""
    reason = group.choice.scenario_problem()
    if reason:
        raise SettingError(
            ("scenarios", label), f"it has no meaning for the model {group.label}: {reason}"
        )
    if scenario.start is not None:
        yield from _check_start(label, scenario.start, group)
    yield from _check_target(label, scenario, group)
    if scenario.ages and scenario.ages[1] < group.first_age:
        yield (
            f"scenario {label} has no meaning for {group.label}, which is fitted from age "
            f"{group.first_age}"
        )


def check_scenario(
    label: str, scenario: Scenario, groups: Sequence[FitGroup], all_series: Sequence[Series]
) -> list[str]:
    """Refuse a scenario that cannot be carried out, and return the warnings that it deserves."""
    _check_names(label, scenario, all_series)
    if scenario.neutral:
        return []
    if scenario.ages and scenario.ages[0] > TOP_AGE:
        raise SettingError(("scenarios", label, "ages"), f"life tables close at age {TOP_AGE}")
    warnings = _doubts_of_scales(label, scenario)
    for group in groups:
        if any(scenario.reaches(unit.population, unit.sex) for unit in group.units):
            warnings += _check_on_group(label, scenario, group)
    return warnings


def _doubts_of_scales(label: str, scenario: Scenario) -> list[str]:
    """Return the warnings that reading a scenario's improvement scales gave."""
    warnings = []
    for sex in SEXES:
        scale = scenario.scale(sex)
        if scale:
            warnings += [f"scenario {label}: {warning}" for warning in scale.warnings]
    return warnings
