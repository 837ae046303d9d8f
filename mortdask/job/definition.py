"""A job whose tables have been checked, and whose grids have been expanded."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from mortdask.job.choice import Choice
from mortdask.job.document import Document
from mortdask.job.schema import Backtest, Cluster, Data, Forecast, Output
from mortdask.scenarios.scenario import Scenario
from mortdask.settings import as_list

# The `populations` and `sexes` that one model is limited to, under those two keys.
SeriesLimits = dict[str, list[str]]


def _describe_source(source: object) -> dict[str, Any] | str:
    """Return one item of `data.source` as JSON can hold it. A data frame is only named."""
    if isinstance(source, dict):
        return dict(source)
    if isinstance(source, str | PathLike):
        return str(source)
    return f"<{type(source).__name__}>"


@dataclass(frozen=True)
class Job:
    """The tables of a job. Its models, scenarios and series limits are listed by label."""

    data: Data
    models: dict[str, Choice]
    scenarios: dict[str, Scenario]
    forecast: Forecast
    output: Output
    backtest: Backtest | None
    cluster: Cluster
    document: Document
    series_limits: dict[str, SeriesLimits] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        """The folder from which the job's relative paths start."""
        return self.document.path.parent if self.document.path else Path()

    @property
    def store(self) -> str:
        """The folder or URL of the results, which is named after the job file by default."""
        stem = self.document.path.stem if self.document.path else "forecast"
        location = self.output.store or f"{stem}.zarr"
        if "://" in location:
            return location
        # The job may have been written on Windows.
        path = Path(location.replace("\\", "/")).expanduser()
        return str(self.folder / path)

    def resolved(self) -> dict[str, Any]:
        """Return every setting that shapes the results, with the defaults filled in."""
        data = self.data.model_dump(mode="json", exclude={"source"})
        sources = [_describe_source(item) for item in as_list(self.data.source)]
        data["source"] = sources if isinstance(self.data.source, list) else sources[0]
        models = {}
        for label, choice in self.models.items():
            models[label] = {"kind": choice.kind} | choice.options.model_dump(mode="json")
        scenarios = {}
        for label, scenario in self.scenarios.items():
            scenarios[label] = scenario.model_dump(mode="json")
        return {
            "data": data,
            "models": models,
            "scenarios": scenarios,
            "forecast": self.forecast.model_dump(mode="json", exclude={"chunk_size"}),
            "output": self.output.model_dump(mode="json", exclude={"store"}),
            "backtest": self.backtest.model_dump(mode="json") if self.backtest else None,
        }
