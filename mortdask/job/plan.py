"""Match a job to its data: the fits and forecasts to make, and every mistake that shows by then."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import BASELINE, SEXES, TOP_AGE, Unit
from mortdask.data.reading import default_sexes, read_source
from mortdask.data.series import Series
from mortdask.data.vocabulary.labels import sex_of
from mortdask.errors import InputError, spans, unknown_name
from mortdask.fitting.model import Fit
from mortdask.job.choice import Choice
from mortdask.job.counting import check_backtests, check_forecasts
from mortdask.job.loading import Job
from mortdask.measures.question import Question
from mortdask.scenarios.scenario import Scenario
from mortdask.settings import SettingError

_LONGEST_HORIZON = 500


@dataclass(frozen=True)
class FitGroup:
    """The units that one task fits. A backtest's have an `origin`, and labels `model@origin`.

    `pool` names the series that are fitted together, and `fitted_data` has their fitted years'
    checksums. A notebook passes the `fits` of `units`, which may be only some of the pool.
    """

    units: tuple[Unit, ...]
    choice: Choice
    until: int
    origin: int | None
    first_year: int
    first_age: int
    pool: tuple[tuple[str, str], ...]
    fitted_data: tuple[str, ...]
    fits: tuple[Fit, ...] = ()

    @property
    def label(self) -> str:
        return self.units[0].model


@dataclass(frozen=True)
class Plan:
    job: Job
    series: list[Series]
    groups: list[FitGroup]
    scenarios: dict[str, Scenario]
    notes: list[str]


def _limited(job: Job, label: str, series: Sequence[Series]) -> list[Series]:
    """The series that a model's own `populations` and `sexes` leave."""
    chosen = list(series)
    for key, names in job.model_data.get(label, {}).items():
        what = "sex" if key == "sexes" else "population"
        names = [(key == "sexes" and sex_of(str(name))) or name for name in names]
        for name in names:
            if name not in (held := [getattr(one, what) for one in series]):
                raise SettingError(("models", label, key), unknown_name(what, name, held))
        chosen = [one for one in chosen if getattr(one, what) in names]
    if not chosen:
        raise SettingError(("models", label), "its populations and sexes select no data")
    return chosen


def _lacking(series: Series, choice: Choice) -> Iterator[str]:
    """Years and ages that were asked for and are not there."""
    held = series.years[np.isfinite(series.mx).any(axis=1)]
    first, last = choice.options.years or (held[0], held[-1])
    wanted = np.arange(max(first, held[0] - 10**4), min(last, held[-1] + 10**4) + 1)
    step = np.diff(held).min(initial=10**6)
    absent = np.setdiff1d(wanted, [*held, *choice.options.exclude_years])
    if step > 1:
        absent = absent[(absent <= held[0] - step) | (absent >= held[-1] + step)]
    if len(absent):
        yield f"{series.population} has no data for {spans(absent)}; the fits use the other years"
    if choice.options.ages and choice.options.ages[0] < series.first_age:
        yield f"{series.population} has no data below age {series.first_age}"


def _groups(
    job: Job, label: str, series: Sequence[Series], notes: list[str], origin: int | None
) -> list[FitGroup]:
    choice, until = job.models[label], job.forecast.until
    if origin is not None and job.backtest:
        choice, until = choice.until(origin), origin + job.backtest.horizon
    assert until is not None
    members: dict[tuple[str, ...], list[tuple[Series, int, int, str]]] = defaultdict(list)
    lost = []
    for one in _limited(job, label, series):
        try:
            selected = choice.select(one)
        except InputError as error:
            lost.append(str(error))
            # Alone, so that its failure is recorded and spares the others.
            members[one.name, "", ""].append((one, until - 1, one.first_age, ""))
            continue
        last = int(selected.years[-1])
        if not last < until <= last + _LONGEST_HORIZON:
            raise SettingError(
                ("forecast", "until"),
                f"expected a year from {last + 1} to {last + _LONGEST_HORIZON}, not {until}: "
                f"{one.name} is fitted up to {last}",
            )
        notes += _lacking(one, job.models[label])
        group = (one.name, "", "") if choice.problem(one) else choice.group(one.population, one.sex)
        members[group].append((one, last + 1, selected.first_age, selected.checksum))
    if lost and (
        len(lost) == sum(map(len, members.values())) or (job.data.populations and origin is None)
    ):
        key = (
            ("backtest", "origins")
            if origin
            else ("data", "years")
            if job.data.years
            else ("models", label)
        )
        raise SettingError(key, lost[0])
    name = label if origin is None else f"{label}@{origin}"
    return [
        FitGroup(
            tuple(sorted(Unit(one.population, one.sex, name) for one, *_ in group)),
            choice,
            until,
            origin,
            min(year for _, year, _, _ in group),
            min(age for _, _, age, _ in group),
            tuple(sorted((one.population, one.sex) for one, *_ in group)),
            tuple(sorted(checksum for *_, checksum in group)),
        )
        for group in members.values()
    ]


def _loaded(job: Job, groups: Sequence[FitGroup]) -> dict[str, Scenario]:
    owners, scenarios = sorted({unit[:2] for group in groups for unit in group.units}), {}
    for label, scenario in job.scenarios.items():
        try:
            scenarios[label] = scenario.loaded(owners, job.folder)
        except InputError as error:
            key = "improvement_scale" if scenario.target_ex is None else "target_ex"
            raise SettingError(("scenarios", label, key), str(error)) from None
    return scenarios


def _check_scenario(label: str, scenario: Scenario, plan: Plan) -> Iterator[str]:
    key = ("scenarios", label)
    for what, names in (("population", scenario.populations), ("sex", scenario.sexes)):
        for name in names or ():
            if name not in (held := [getattr(one, what) for one in plan.series]):
                raise SettingError(key, unknown_name(what, name, held))
    if scenario.neutral:
        return
    if scenario.ages and scenario.ages[0] > TOP_AGE:
        raise SettingError((*key, "ages"), f"life tables close at age {TOP_AGE}")
    for sex in SEXES:
        if scale := scenario.scale(sex):
            yield from (f"scenario {label}: {warning}" for warning in scale.warnings)
    for group in plan.groups:
        if not any(scenario.reaches(unit.population, unit.sex) for unit in group.units):
            continue
        if reason := group.choice.scenario_problem():
            raise SettingError(key, f"it has no meaning for the model {group.label}: {reason}")
        if scenario.start is not None and scenario.start > group.until:
            raise SettingError((*key, "start"), f"the forecast ends before it, in {group.until}")
        if scenario.start is not None and scenario.start < group.first_year:
            yield (
                f"scenario {label} starts in {scenario.start}, but {group.units[0].population} is "
                f"forecast from {group.first_year}: only what is left of it by then applies"
            )
        if target := scenario.target(*group.units[0][:2]):
            if scenario.target_age < group.first_age:
                raise SettingError(
                    (*key, "target_age"), f"{group.label} starts at age {group.first_age}"
                )
            if target[0][-1] < group.until:
                yield f"scenario {label}: after {target[0][-1]}, the model's own trend goes on"
        if scenario.ages and scenario.ages[1] < group.first_age:
            yield (
                f"scenario {label} has no meaning for {group.label}, which is fitted from age "
                f"{group.first_age}"
            )


def _check_possible(plan: Plan) -> None:
    """A fit that cannot work is recorded as failed. If none can, the job is wrong."""
    named = {(one.population, one.sex): one for one in plan.series}
    problems = [
        group.choice.problem(named[unit[:2]]) for group in plan.groups for unit in group.units
    ]
    if all(problems):
        raise SettingError(("models", plan.groups[0].label.partition("@")[0]), str(problems[0]))
    for name in plan.job.output.measures:
        for group in plan.groups:
            question, grid = Question.of(name), np.arange(group.first_age, TOP_AGE + 1)
            if question.measure.start == "from_age":
                raise SettingError(("output", "measures"), f"ask for {name} with `mortdask query`")
            try:
                question.cells(group.until, group.first_age, grid)
            except InputError as error:
                raise SettingError(("output", "measures"), f"{group.label}: {error}") from None


def _read(job: Job, notes: list[str]) -> list[Series]:
    """Return the job's series in all their years, since no model can be fitted to one."""
    data = job.data
    reading = read_source(data.source, data.hints, data.populations, data.sexes, job.folder)
    if reading.year is not None:
        notes.append(
            f"data.year = {reading.year} has no effect, as the data name their years; `years` "
            "chooses those to fit"
        )
    return reading.series if data.sexes else default_sexes(reading.series)


def plan_job(job: Job, *, backtest: bool = False, series: list[Series] | None = None) -> Plan:
    """`series` stand in for the job's source."""
    with job.document.locating():
        if backtest and not job.backtest:
            raise SettingError(("backtest",), "this table is required, with origins and horizon")
        if not backtest and job.forecast.until is None:
            raise SettingError(("forecast", "until"), "this key is required")
        if backtest and "ex" not in job.output.measures:
            raise SettingError(("output", "measures"), 'a backtest scores "ex", so it must be kept')
        notes: list[str] = []
        if series is None:
            series = _read(job, notes)
        origins = sorted(job.backtest.origins) if backtest and job.backtest else [None]
        if origins[-1] is not None and origins[-1] >= (last := max(s.years[-1] for s in series)):
            raise SettingError(
                ("backtest", "origins"), f"the data end in {last}, which leaves nothing to score"
            )
        series_by_model = [len(_limited(job, label, series)) for label in job.models]
        if backtest:
            check_backtests(series_by_model, len(origins))
        else:
            check_forecasts(series_by_model, len(job.scenarios))
        groups = [
            group
            for label in job.models
            for origin in origins
            for group in _groups(job, label, series, notes, origin)
        ]
        scenarios = {BASELINE: Scenario()} if backtest else _loaded(job, groups)
        plan = Plan(job, series, groups, scenarios, notes)
        _check_possible(plan)
        for label, scenario in scenarios.items():
            notes += _check_scenario(label, scenario, plan)
    notes[:] = dict.fromkeys(notes)
    return plan
