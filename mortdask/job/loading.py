"""Read and check a job or a cluster profile, from a file or a dictionary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from mortdask.conventions import BASELINE
from mortdask.errors import InputError
from mortdask.job.choice import Choice
from mortdask.job.counting import check_grids
from mortdask.job.definition import Job, SeriesLimits
from mortdask.job.document import Document
from mortdask.job.expansion import MAX_GRID, TableGrid
from mortdask.job.schema import Backtest, Cluster, Data, Forecast, Output
from mortdask.models.registry import find_model
from mortdask.scenarios.scenario import Scenario
from mortdask.settings import SettingError, Settings, as_list, validated

JobSource = str | PathLike[str] | Mapping[str, Any]
# The tables under `[models]` or `[scenarios]`, by label and not yet checked.
LabelledTables = Mapping[str, Mapping[str, Any]]
_LONGEST_LABEL_BYTES = 200


class _Tables(Settings):
    """A job's tables. Those of models and scenarios are checked later, as they may hold grids."""

    data: Data
    models: dict[str, dict[str, Any]]
    forecast: Forecast = Forecast.model_construct()
    output: Output = Output.model_construct()
    scenarios: dict[str, dict[str, Any]] = {}
    backtest: Backtest | None = None
    cluster: Cluster = Cluster.model_construct()


@dataclass(frozen=True)
class _ModelTable:
    """A `[models.LABEL]`: its kind, its options, and any populations and sexes that it names."""

    kind: str
    options: TableGrid
    limits: SeriesLimits


@dataclass(frozen=True)
class _Models:
    """Each model of a job, and the series that it is limited to, by its label."""

    choices: dict[str, Choice]
    limits: dict[str, SeriesLimits]


def _claim_label(label: str, taken: set[str], key: tuple[str, ...]) -> None:
    """Add a label to those `taken`. Refuse it if it is there, or cannot name a folder."""
    is_blank = not label.strip(". ")
    has_odd_letters = not label.isprintable() or bool(set(label) & set("@,/\\"))
    if is_blank or has_odd_letters or len(label.encode()) > _LONGEST_LABEL_BYTES:
        raise SettingError(key, f"a label is a short name without @ , / or \\, not {label!r}")
    # Some file systems do not tell upper from lower case.
    if label.casefold() in taken:
        raise SettingError(key, f"the label '{label}' is used twice")
    taken.add(label.casefold())


def _model_table(label: str, table: Mapping[str, Any]) -> _ModelTable:
    """Separate a model's own options from its `kind`, `populations` and `sexes`."""
    options = dict(table)
    kind = str(options.pop("kind", label))
    limits: SeriesLimits = {}
    for name in ("populations", "sexes"):
        if name in options:
            limits[name] = as_list(options.pop(name))
    try:
        model = find_model(kind)
    except InputError as error:
        key = ("models", label, "kind") if "kind" in table else ("models", label)
        raise SettingError(key, str(error)) from None
    return _ModelTable(kind, TableGrid.of(model.options, options, "models", label), limits)


def _expand_models(tables: Sequence[_ModelTable], data: Data) -> _Models:
    """Return a model for each point of each table's grid."""
    models = _Models({}, {})
    taken: set[str] = set()
    for table in tables:
        key = table.options.key
        for label, options in table.options.expanded():
            choice = Choice.of(table.kind, options, *key)
            _claim_label(label, taken, key)
            models.choices[label] = choice.within(data.years, data.ages, data.exclude_years)
            models.limits[label] = table.limits
    return models


def _scenario_grids(tables: LabelledTables) -> list[TableGrid]:
    if tables.get(BASELINE):
        raise SettingError(
            ("scenarios", BASELINE), "the baseline has no changes; choose another name"
        )
    return [
        TableGrid.of(Scenario, table, "scenarios", label)
        for label, table in tables.items()
        if label != BASELINE
    ]


def scenarios_of(tables: LabelledTables) -> dict[str, Scenario]:
    """Return the baseline, and a scenario for each point of each table's grid, by label."""
    scenarios = {BASELINE: Scenario()}
    taken = {BASELINE}
    for grid in _scenario_grids(tables):
        for label, values in grid.expanded():
            scenario = validated(Scenario, values, *grid.key)
            _claim_label(label, taken, grid.key)
            scenarios[label] = scenario
    return scenarios


def _check_ranges(values: object, *key: str) -> None:
    """Refuse a Python range that is too long to be meant, before it is made into a list."""
    # The slice is empty unless the range is too long. `len` would overflow on a huge one.
    if isinstance(values, range) and values[MAX_GRID:]:
        raise SettingError(key, f"expected at most {MAX_GRID:,} values, not {values!r}")
    if isinstance(values, dict):
        for name, value in values.items():
            _check_ranges(value, *key, str(name))
    elif isinstance(values, list):
        for value in values:
            _check_ranges(value, *key)


def _with_text_paths(values: object) -> object:
    """Return the values with each `Path` in them as text, which is how a job file has it."""
    if isinstance(values, dict):
        return {key: _with_text_paths(value) for key, value in values.items()}
    if isinstance(values, list):
        return [_with_text_paths(value) for value in values]
    if isinstance(values, PathLike):
        return str(values)
    return values


def _open(source: JobSource) -> tuple[Document, Mapping[str, Any]]:
    """Return the document that a source is in, and its tables."""
    if isinstance(source, Mapping):
        return Document(), source
    document = Document.read(Path(source))
    return document, document.values()


def load_job(source: JobSource) -> Job:
    """Return a job with all its settings checked. Its data are not read yet."""
    document, values = _open(source)
    with document.locating():
        _check_ranges(values)
        tables = validated(_Tables, _with_text_paths(values))
        if not tables.models:
            raise SettingError(
                ("models",), "expected at least one model, such as [models.lee-carter]"
            )
        model_tables = [_model_table(label, table) for label, table in tables.models.items()]
        check_grids([table.options for table in model_tables], _scenario_grids(tables.scenarios))
        models = _expand_models(model_tables, tables.data)
        return Job(
            data=tables.data,
            models=models.choices,
            scenarios=scenarios_of(tables.scenarios),
            forecast=tables.forecast,
            output=tables.output,
            backtest=tables.backtest,
            cluster=tables.cluster,
            document=document,
            series_limits=models.limits,
        )


def load_cluster(source: JobSource) -> Cluster:
    """Return a cluster profile, which is a `[cluster]` table or that table's keys alone."""
    document, values = _open(source)
    with document.locating():
        if set(values) == {"cluster"}:
            return validated(Cluster, values["cluster"], "cluster")
        return validated(Cluster, values)


def overridden(
    cluster: Cluster,
    profile: JobSource | None,
    workers: int | None,
    scheduler: str | None,
    backend: str | None,
) -> Cluster:
    """Return a job's cluster, or the `profile` in its place, with the flags of `run` applied."""
    if profile is not None:
        cluster = load_cluster(profile)
    values = cluster.model_dump()
    flags = {"workers": workers, "backend": backend, "address": scheduler}
    for key, value in flags.items():
        if value is not None:
            values[key] = value
    if scheduler:
        values["kind"] = "scheduler"
    return validated(Cluster, values)
