"""Read and check a job, from a file or a dictionary."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from mortdask.conventions import BASELINE
from mortdask.data.containers.text import decode
from mortdask.errors import InputError
from mortdask.job.choice import Choice
from mortdask.job.expansion import expand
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


def _add(labelled: dict[str, Any], label: str, value: Any, *key: str) -> None:
    if (
        not label.strip(". ")
        or not label.isprintable()
        or len(label.encode()) > 200
        or set(label) & set("@,/\\")
    ):
        raise SettingError(key, f"a label is a short name without @ , / or \\, not {label!r}")
    # Some file systems do not tell upper from lower case.
    if label.casefold() in map(str.casefold, labelled):
        raise SettingError(key, f"the label '{label}' is used twice")
    labelled[label] = value


def _models(tables: _Tables) -> tuple[dict[str, Choice], dict[str, dict[str, list[str]]]]:
    if not tables.models:
        raise SettingError(("models",), "expected at least one model, such as [models.lee-carter]")
    models: dict[str, Choice] = {}
    limits: dict[str, Any] = {}
    data = tables.data
    for name, table in tables.models.items():
        options, key = dict(table), ("models", name)
        kind = str(options.pop("kind", name))
        own = {k: as_list(options.pop(k)) for k in ("populations", "sexes") if k in options}
        try:
            schema = find_model(kind).options
        except InputError as error:
            raise SettingError((*key, "kind") if "kind" in table else key, str(error)) from None
        for label, values in expand(schema, options, *key).items():
            choice = Choice.of(kind, values, *key).within(data.years, data.ages, data.exclude_years)
            _add(models, label, choice, *key)
            limits[label] = own
    return models, limits


def scenarios_of(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Scenario]:
    scenarios = {BASELINE: Scenario()}
    for name, table in tables.items():
        if name == BASELINE and not table:
            continue
        if name == BASELINE:
            raise SettingError(
                ("scenarios", name), "the baseline has no changes; choose another name"
            )
        for label, values in expand(Scenario, table, "scenarios", name).items():
            _add(
                scenarios, label, validated(Scenario, values, "scenarios", name), "scenarios", name
            )
    return scenarios


def load_job(source: JobSource) -> Job:
    document = Document() if isinstance(source, Mapping) else Document.read(Path(source))
    values = source if isinstance(source, Mapping) else document.values()
    with document.locating():
        tables = validated(_Tables, _with_text_paths(values))
        models, limits = _models(tables)
        rest = tables.forecast, tables.output, tables.backtest, tables.cluster
        return Job(tables.data, models, scenarios_of(tables.scenarios), *rest, document, limits)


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
