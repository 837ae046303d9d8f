"""Four forecasts in a store on S3, against before: requests, and time with 30 ms added to each."""

import os
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from unittest.mock import patch

from benchmarks.common import ROOT, command, job_file, report, scratch
from benchmarks.pairs import compare, earlier_version
from benchmarks.s3_server import BUCKET, Server, s3_server

FOUR_FORECASTS = {
    "data": {"source": "sample", "populations": ["USA"]},
    "models.lee-carter": {},
    "scenarios.slow": {"pace": 0.5},
    "forecast": {"until": 2050, "draws": 1000},
}
_DELAY_SECONDS = 0.03


def _new_url() -> str:
    return f"s3://{BUCKET}/{uuid.uuid4().hex}.zarr"


@dataclass(frozen=True)
class _Case:
    """A command, given the URL of a finished store. `most` is its target share of requests."""

    name: str
    arguments: Callable[[str], list[object]]
    most: float | None


@dataclass
class _Side:
    """One version's turns at a case, on the store that it made at `url`."""

    server: Server
    case: _Case
    version: Path
    url: str
    requests: list[int] = field(default_factory=list)

    def seconds(self) -> float:
        self.server.requests.clear()
        usage = command(*self.case.arguments(self.url), memory=False, cwd=self.version)
        self.requests.append(len(self.server.requests))
        return usage.wall


def _cases(job: Path) -> list[_Case]:
    one_cell = ["--year", 2040, "--age", 65]
    return [
        _Case("a run", lambda _: ["run", job, "--out", _new_url()], most=0.5),
        _Case("repeating it", lambda url: ["run", job, "--out", url], most=0.25),
        _Case("a summary query", lambda url: ["query", url, *one_cell], most=0.25),
        _Case("a query of the shards", lambda url: ["query", url, "--quantile", 0.3], most=None),
    ]


def run() -> None:
    with (
        s3_server() as server,
        patch.dict(os.environ, server.environment),
        earlier_version() as before,
        scratch() as folder,
    ):
        job = job_file(folder / "job.toml", FOUR_FORECASTS)
        urls = {version: _new_url() for version in (ROOT, before)}
        for version, url in urls.items():
            command("run", job, "--out", url, memory=False, cwd=version)
        server.delay = _DELAY_SECONDS
        for case in _cases(job):
            ours = _Side(server, case, ROOT, urls[ROOT])
            theirs = _Side(server, case, before, urls[before])
            times = compare(ours.seconds, theirs.seconds)
            now = median(ours.requests)
            then = median(theirs.requests)
            report(f"{case.name}: {now:g} requests over {then:g}", now / then, most=case.most)
            report(f"{case.name}: times as fast, {times}", times.speedup)
