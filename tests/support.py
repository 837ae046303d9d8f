"""Small jobs and data, the command line, and independent calculations."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import mortdask
from mortdask.cli import app
from mortdask.data.reading import read_series
from mortdask.fitting.projecting import project
from mortdask.job.choice import Choice

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def job(models=None, **tables):
    base = {
        "data": {
            "source": "sample",
            "populations": ["USA"],
            "sexes": ["female"],
            "years": [1980, 2010],
        },
        "forecast": {"until": 2030, "draws": 200, "seed": 1},
    }
    merged = {name: base.get(name, {}) | tables.get(name, {}) for name in base | tables}
    merged = {
        name: {k: v for k, v in table.items() if v is not None} for name, table in merged.items()
    }
    return merged | {"models": models or {"lee-carter": {}}}


def write_job(path, tables):
    def lines(name, table):
        if name in ("models", "scenarios"):
            return [
                line
                for label, own in table.items()
                for line in lines(f"{name}.{json.dumps(label)}", own)
            ]
        return [
            f"[{name}]",
            *(f"{key} = {json.dumps(value, default=str)}" for key, value in table.items()),
        ]

    path.write_text(
        "\n".join(line for name, table in tables.items() for line in lines(name, table))
    )
    return path


def cli(*arguments):
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


def start(*arguments, **options):
    """The command as a process of its own."""
    command = [sys.executable, "-m", "mortdask", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("env", {})
    return subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=environment,
        **options,
    )


def contents(store):
    return {
        str(p.relative_to(store)): p.read_bytes() for p in Path(store).rglob("*") if p.is_file()
    }


def stamps(store):
    """When each shard of draws was written."""
    shards = (
        path
        for name in ("ex", "parameters")
        for path in Path(store).glob(f"forecasts/**/{name}/c.0.0.*")
    )
    return {path: path.stat().st_mtime_ns for path in shards}


@cache
def counts(population=2e6, seed=0):
    """Poisson deaths at the sample's US rates of 1975-2010, as a tidy table."""
    mx = mortdask.read("sample", "USA")["mx"].sel(year=slice(1975, 2010), age=slice(0, 100))
    frame = mx.to_dataframe().reset_index()[["population", "sex", "year", "age", "mx"]]
    frame["exposure"] = population / 80 * np.exp(-((frame["age"] / 85) ** 8))
    frame["deaths"] = np.random.default_rng(seed).poisson(frame["mx"] * frame["exposure"])
    return frame.drop(columns="mx")


@cache
def fitted(kind, **options):
    """A fit to the US females of `counts`, and its projection to 2030."""
    choice = Choice.of(kind, {"years": [1990, 2010], **options})
    both = read_series(counts(1e8))
    fit = choice.fit(both if choice.joint != "none" else both[:1])[0]
    return fit, project(fit, 2030, choice.options.jump_off)[0]


def gompertz(
    years=range(1990, 2011), ages=range(101), level=-9.5, slope=0.09, pace=0.02, noise=0.0
):
    """A tidy table of rates that fall at `pace` a year at every age."""
    frame = pd.MultiIndex.from_product([years, ages], names=["year", "age"]).to_frame(index=False)
    shocks = np.repeat(np.random.default_rng(1).normal(0, noise, len(years)).cumsum(), len(ages))
    logs = level + slope * (frame["age"] + 0.5) - pace * (frame["year"] - 2000) + shocks
    return frame.assign(sex="female", mx=np.exp(logs))


def survivors_by_loop(mx):
    """l(x) from l = 1, with deaths at mid-year."""
    alive = [1.0]
    for rate in mx:
        alive.append(alive[-1] * (1 - rate / 2) / (1 + rate / 2))
    return np.array(alive)


def expectancy_by_loop(mx):
    """For ages above 0, with an open last age."""
    alive = survivors_by_loop(mx[:-1])
    return (alive[:-1] + alive[1:]).sum() / 2 + alive[-1] / mx[-1]


def local_cluster(**options):
    """A real scheduler and worker processes, all on loopback."""
    from distributed import LocalCluster

    addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    return LocalCluster(
        threads_per_worker=1, processes=True, host="127.0.0.1", **addresses, **options
    )


def with_pandemic(frame, years=(2009, 2010), rise=0.2):
    """`counts` or rates, with more deaths in some years."""
    name = "deaths" if "deaths" in frame else "mx"
    return frame.assign(**{name: frame[name] * np.where(frame["year"].isin(years), 1 + rise, 1)})
