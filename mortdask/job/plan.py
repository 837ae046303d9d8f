"""Match a job to its data, and list the fits and forecasts to make."""

from collections.abc import Sequence
from dataclasses import dataclass

from mortdask.conventions import BASELINE
from mortdask.data.fingerprint import Fingerprint
from mortdask.data.reading import default_sexes, read_source
from mortdask.data.series import Series
from mortdask.errors import InputError
from mortdask.job.checks import check_kept_measures, check_scenario, check_some_fit_is_possible
from mortdask.job.counting import check_backtests, check_forecasts
from mortdask.job.definition import Job
from mortdask.job.groups import FitGroup, groups_of_model, series_of_model
from mortdask.job.schema import Backtest
from mortdask.scenarios.scenario import Scenario
from mortdask.settings import SettingError


@dataclass(frozen=True)
class JobData:
    """A job's series in all their years, what reading them warned of, and what they came from."""

    series: list[Series]
    warnings: Sequence[str] = ()
    fingerprint: Fingerprint | None = None


@dataclass(frozen=True)
class Plan:
    """What a run is to make: every fit of every group, under every scenario.

    The `scenarios` have their files read. `notes` are the warnings to give before the run.
    """

    job: Job
    data: JobData
    groups: list[FitGroup]
    scenarios: dict[str, Scenario]
    notes: list[str]

    @property
    def series(self) -> list[Series]:
        return self.data.series


def _backtest_table(job: Job) -> Backtest:
    """Return the job's `[backtest]`, or refuse a job that cannot be backtested."""
    if not job.backtest:
        raise SettingError(("backtest",), "this table is required, with origins and horizon")
    if "ex" not in job.output.measures:
        raise SettingError(("output", "measures"), 'a backtest scores "ex", so it must be kept')
    return job.backtest


def _read_data(job: Job) -> JobData:
    """Return the job's series in all their years. The hint `year` does not pick one of them."""
    data = job.data
    reading = read_source(data.source, data.hints, data.populations, data.sexes, job.folder)
    warnings = []
    if reading.year is not None:
        warnings.append(
            f"data.year = {reading.year} has no effect, as the data name their years; `years` "
            "chooses those to fit"
        )
    series = reading.series if data.sexes else default_sexes(reading.series)
    return JobData(series, warnings, reading.fingerprint)


def _series_counts(job: Job, all_series: Sequence[Series]) -> list[int]:
    """Return how many series each model is fitted to."""
    return [len(series_of_model(job, label, all_series)) for label in job.models]


def _forecast_groups(job: Job, all_series: Sequence[Series], warnings: list[str]) -> list[FitGroup]:
    check_forecasts(_series_counts(job, all_series), len(job.scenarios))
    groups = []
    for label in job.models:
        groups += groups_of_model(job, label, all_series, None, warnings)
    return groups


def _backtest_groups(
    job: Job, backtest: Backtest, all_series: Sequence[Series], warnings: list[str]
) -> list[FitGroup]:
    origins = sorted(backtest.origins)
    last_year = max(series.years[-1] for series in all_series)
    if origins[-1] >= last_year:
        raise SettingError(
            ("backtest", "origins"), f"the data end in {last_year}, which leaves nothing to score"
        )
    check_backtests(_series_counts(job, all_series), len(origins))
    groups = []
    for label in job.models:
        for origin in origins:
            groups += groups_of_model(job, label, all_series, origin, warnings)
    return groups


def _loaded_scenarios(job: Job, groups: Sequence[FitGroup]) -> dict[str, Scenario]:
    """Return the job's scenarios, with their scales and paths read for the series to forecast."""
    keys: set[tuple[str, str]] = set()
    for group in groups:
        keys.update((unit.population, unit.sex) for unit in group.units)
    series_keys = sorted(keys)
    scenarios = {}
    for label, scenario in job.scenarios.items():
        try:
            scenarios[label] = scenario.loaded(series_keys, job.folder)
        except InputError as error:
            key = "improvement_scale" if scenario.target_ex is None else "target_ex"
            raise SettingError(("scenarios", label, key), str(error)) from None
    return scenarios


def plan_job(job: Job, *, backtest: bool = False, data: JobData | None = None) -> Plan:
    """Return the plan of a job's forecasts, or of its backtest, and refuse any mistake in it.

    `data` stand in for the job's source: a notebook's series, or those that a store has kept.
    """
    warnings: list[str] = []
    with job.document.locating():
        backtest_table = _backtest_table(job) if backtest else None
        if not backtest and job.forecast.until is None:
            raise SettingError(("forecast", "until"), "this key is required")
        data = data or _read_data(job)
        series = data.series
        warnings += data.warnings

        if backtest_table:
            groups = _backtest_groups(job, backtest_table, series, warnings)
            scenarios = {BASELINE: Scenario()}
        else:
            groups = _forecast_groups(job, series, warnings)
            scenarios = _loaded_scenarios(job, groups)

        check_some_fit_is_possible(groups, series)
        check_kept_measures(job.output.measures, groups)
        for label, scenario in scenarios.items():
            warnings += check_scenario(label, scenario, groups, series)
    return Plan(job, data, groups, scenarios, list(dict.fromkeys(warnings)))
