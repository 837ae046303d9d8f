"""Read and check a job, from a file or a dictionary."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from mortdask.conventions import BASELINE
from mortdask.data.containers.text import decode
from mortdask.errors import InputError
from mortdask.job.choice import Choice
from mortdask.job.counting import check_grids
from mortdask.job.expansion import MAX_GRID, TableGrid
from mortdask.job.schema import Backtest, Cluster, Data, Forecast, Output
from mortdask.models.registry import find_model
from mortdask.scenarios.scenario import Scenario
from mortdask.settings import SettingError, Settings, as_list, validated

JobSource = str | PathLike[str] | Mapping[str, Any]
_MAX_BYTES = 10**7
_LONG_NAME = r"""(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){20}"""


class _Tables(Settings):
    data: Data
    models: dict[str, dict[str, Any]]
    forecast: Forecast = Forecast.model_construct()
    output: Output = Output.model_construct()
    scenarios: dict[str, dict[str, Any]] = {}
    backtest: Backtest | None = None
    cluster: Cluster = Cluster.model_construct()


@dataclass(frozen=True)
class Document:
    """A TOML file, kept so that a mistake can be traced to its line."""

    path: Path | None = None
    text: str = ""

    @classmethod
    def read(cls, path: Path) -> "Document":
        try:
            with path.open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        if len(content) > _MAX_BYTES:
            raise InputError(f"{path}: over {_MAX_BYTES // 10**6} MB, so it is no job file")
        text = decode(str(path), content)[0]
        return cls(path, text.replace("\r\n", "\n").replace("\r", "\n"))

    def values(self) -> dict[str, Any]:
        # tomllib's time and memory grow with the square of a dotted name's parts.
        if found := re.search(_LONG_NAME, self.text):
            line = self.text.count("\n", 0, found.end()) + 1
            raise InputError(f"{self.path}, line {line}: a name has over 20 dotted parts")
        try:
            return tomllib.loads(self.text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            hint = ""
            if re.search(r"scape|hex value|'\\\\'", str(error)):
                hint = ". Write a Windows path in 'single quotes', or with /"
            elif "\xa0" in self.text:
                hint = ". It holds a no-break space, which must be typed as a plain one"
            elif re.search("[“”‘’]", self.text):
                hint = '. Curly quotes must be typed as straight ones (")'
            raise InputError(f"{self.path}: not valid TOML: {error}{hint}") from None

    def _line(self, key: tuple[str, ...]) -> int | None:
        """The line that spells out the most of `key`."""
        table: tuple[str, ...] = ()
        best, found = 0, None
        for number, line in enumerate(self.text.splitlines(), 1):
            if match := re.match(r"\s*(\[)?([^=\]#]+)[=\]]", line):
                parts = tuple(part.strip(" \t\"'") for part in match[2].split("."))
                table, own = (parts, parts) if match[1] else (table, table + parts)
                if own == key[: len(own)] and len(own) > best:
                    best, found = len(own), number
        return found

    @contextmanager
    def locating(self) -> Iterator[None]:
        try:
            yield
        except SettingError as error:
            if not self.path:
                raise
            line = self._line(error.key)
            raise InputError(f"{self.path}{f', line {line}' if line else ''}: {error}") from None


@dataclass(frozen=True)
class Job:
    data: Data
    models: dict[str, Choice]
    scenarios: dict[str, Scenario]
    forecast: Forecast
    output: Output
    backtest: Backtest | None
    cluster: Cluster
    document: Document
    model_data: dict[str, dict[str, list[str]]] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.document.path.parent if self.document.path else Path()

    @property
    def store(self) -> str:
        stem = self.document.path.stem if self.document.path else "forecast"
        store = self.output.store or f"{stem}.zarr"
        return (
            store
            if "://" in store
            else str(self.folder / Path(store.replace("\\", "/")).expanduser())
        )

    def resolved(self) -> dict[str, Any]:
        """Every setting that shapes the results, with defaults filled in and grids expanded."""
        sources = [
            dict(item) if isinstance(item, dict) else str(item) if isinstance(item, str | PathLike)
            else f"<{type(item).__name__}>"
            for item in as_list(self.data.source)
        ]  # fmt: skip
        return {
            "data": self.data.model_dump(mode="json", exclude={"source"})
            | {"source": sources if isinstance(self.data.source, list) else sources[0]},
            "models": {
                label: {"kind": choice.kind, **choice.options.model_dump(mode="json")}
                for label, choice in self.models.items()
            },
            "scenarios": {
                label: one.model_dump(mode="json") for label, one in self.scenarios.items()
            },
            "forecast": self.forecast.model_dump(mode="json", exclude={"chunk_size"}),
            "output": self.output.model_dump(mode="json", exclude={"store"}),
            "backtest": self.backtest and self.backtest.model_dump(mode="json"),
        }


def _check_label(label: str, taken: set[str], *key: str) -> None:
    """Refuse a label that cannot name a folder, or is among those `taken`, which it then joins."""
    if (
        not label.strip(". ")
        or not label.isprintable()
        or len(label.encode()) > 200
        or set(label) & set("@,/\\")
    ):
        raise SettingError(key, f"a label is a short name without @ , / or \\, not {label!r}")
    # Some file systems do not tell upper from lower case.
    if label.casefold() in taken:
        raise SettingError(key, f"the label '{label}' is used twice")
    taken.add(label.casefold())


@dataclass(frozen=True)
class _ModelTable:
    """A `[models.LABEL]`: its kind, its options, and any populations and sexes that it names."""

    kind: str
    options: TableGrid
    data: dict[str, list[str]]


def _model_tables(tables: Mapping[str, Mapping[str, Any]]) -> list[_ModelTable]:
    if not tables:
        raise SettingError(("models",), "expected at least one model, such as [models.lee-carter]")
    models = []
    for name, table in tables.items():
        options, key = dict(table), ("models", name)
        kind = str(options.pop("kind", name))
        data: dict[str, list[str]] = {
            k: as_list(options.pop(k)) for k in ("populations", "sexes") if k in options
        }
        try:
            schema = find_model(kind).options
        except InputError as error:
            raise SettingError((*key, "kind") if "kind" in table else key, str(error)) from None
        models.append(_ModelTable(kind, TableGrid.of(schema, options, *key), data))
    return models


def _models(
    tables: Sequence[_ModelTable], data: Data
) -> tuple[dict[str, Choice], dict[str, dict[str, list[str]]]]:
    models: dict[str, Choice] = {}
    limits: dict[str, dict[str, list[str]]] = {}
    taken: set[str] = set()
    for table in tables:
        key = table.options.key
        for label, values in table.options.expanded():
            choice = Choice.of(table.kind, values, *key)
            _check_label(label, taken, *key)
            models[label] = choice.within(data.years, data.ages, data.exclude_years)
            limits[label] = table.data
    return models, limits


def _scenario_grids(tables: Mapping[str, Mapping[str, Any]]) -> list[TableGrid]:
    if tables.get(BASELINE):
        raise SettingError(
            ("scenarios", BASELINE), "the baseline has no changes; choose another name"
        )
    return [
        TableGrid.of(Scenario, table, "scenarios", name)
        for name, table in tables.items()
        if name != BASELINE
    ]


def scenarios_of(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Scenario]:
    scenarios = {BASELINE: Scenario()}
    taken = {BASELINE}
    for grid in _scenario_grids(tables):
        for label, values in grid.expanded():
            scenario = validated(Scenario, values, *grid.key)
            _check_label(label, taken, *grid.key)
            scenarios[label] = scenario
    return scenarios


def load_job(source: JobSource) -> Job:
    document = Document() if isinstance(source, Mapping) else Document.read(Path(source))
    values = source if isinstance(source, Mapping) else document.values()
    with document.locating():
        _check_ranges(values)
        tables = validated(_Tables, _with_text_paths(values))
        model_tables = _model_tables(tables.models)
        check_grids([table.options for table in model_tables], _scenario_grids(tables.scenarios))
        models, limits = _models(model_tables, tables.data)
        rest = tables.forecast, tables.output, tables.backtest, tables.cluster
        return Job(tables.data, models, scenarios_of(tables.scenarios), *rest, document, limits)


def _check_ranges(values: Any, *key: str) -> None:
    """Refuse a Python range that is too long to be meant, before it is made into a list."""
    if isinstance(values, range) and values[MAX_GRID:]:
        raise SettingError(key, f"expected at most {MAX_GRID:,} values, not {values!r}")
    if isinstance(values, dict):
        for name, value in values.items():
            _check_ranges(value, *key, str(name))
    elif isinstance(values, list):
        for value in values:
            _check_ranges(value, *key)


def _with_text_paths(values: Any) -> Any:
    if isinstance(values, dict):
        return {key: _with_text_paths(value) for key, value in values.items()}
    if isinstance(values, list):
        return [_with_text_paths(value) for value in values]
    return str(values) if isinstance(values, PathLike) else values


def load_cluster(source: JobSource) -> Cluster:
    """A profile: a `[cluster]` table, or its keys alone."""
    document = Document() if isinstance(source, Mapping) else Document.read(Path(source))
    values = source if isinstance(source, Mapping) else document.values()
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
    """A job's cluster, or the `profile` in its place, under the flags of `run`."""
    values = (cluster if profile is None else load_cluster(profile)).model_dump()
    given = {"workers": workers, "backend": backend, "address": scheduler}
    values |= {key: value for key, value in given.items() if value is not None}
    return validated(Cluster, values | ({"kind": "scheduler"} if scheduler else {}))
