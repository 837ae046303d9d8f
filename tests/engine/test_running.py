"""A job runs from its file to its store, computes only what is new, and fails one fit at a time."""

import io
import os
import pty
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortdask
from tests.support import ROOT, cli, counts, job, stamps, write_job

TWO = {"lee-carter": {}, "differences": {"joint": "none"}}


def group(store, name):
    return xr.open_zarr(store, group=name, consolidated=False).load()


def test_the_starter_job_runs_and_prints_its_forecast(tmp_path):
    assert cli("init", tmp_path).exit_code == 0
    done = cli("run", tmp_path / "job.toml", "--format", "csv", "--workers", 1)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert done.exit_code == 0
    assert "backend: cpu" in done.stderr
    assert ((table["q0.025"] < table["central"]) & table["central"].between(79, 89)).all()
    assert cli("init", tmp_path).exit_code == 2


@pytest.mark.filterwarnings("error")
def test_xarray_reads_the_whole_store(results):
    tree = xr.open_datatree(results.store.location, engine="zarr", consolidated=False)
    fit, forecast = tree["fits/USA/male/lc"], tree["forecasts/USA/male/lc/solvency"]
    assert tree.attrs["format_version"] == 3
    assert {"job", "input_checksums", "versions"} <= tree.attrs.keys()
    assert fit["parameters"].dims == ("year", "parameter")
    assert dict(forecast["ex"].sizes) == {"year": 60, "age": 5, "draw": 600}
    draws = forecast["ex"].astype(float)
    summary = tree["summary"]["ex"].sel(
        population="USA", sex="male", model="lc", scenario="solvency"
    )
    assert np.allclose(summary.sel(statistic="q0.025"), draws.quantile(0.025, "draw"), rtol=1e-14)
    assert np.allclose(summary.sel(statistic="sd"), draws.std("draw", ddof=1))


@pytest.mark.parametrize(
    ("chunk", "cluster"),
    [
        (37, {"kind": "threads", "workers": 3}),
        pytest.param(64, {"kind": "processes", "workers": 2}, marks=pytest.mark.slow),
    ],
)
def test_results_depend_on_neither_workers_nor_chunks_nor_the_rest_of_the_job(
    tmp_path, chunk, cluster
):
    mortdask.run(job(), tmp_path / "a", workers=1)
    mortdask.run(
        job(TWO, data={"sexes": ["male", "female"]}, forecast={"chunk_size": chunk}),
        tmp_path / "b",
        cluster=cluster,
    )
    for name in ("fits/USA/female/lee-carter", "forecasts/USA/female/lee-carter/baseline"):
        xr.testing.assert_identical(group(tmp_path / "a", name), group(tmp_path / "b", name))


def test_a_notebook_and_a_job_give_the_same_draws_with_a_bootstrap(tmp_path):
    options = {"bootstrap": 30, "ages": [60, 80]}
    tables = job(
        {"poisson-lee-carter": options},
        data={"source": counts()},
        forecast={"chunk_size": 70},
        output={"measures": ["ex", "median"]},
    )
    stored = mortdask.run(tables, tmp_path / "store", workers=1)
    alone = mortdask.fit(
        counts(), "poisson-lee-carter", sex="female", years=[1980, 2010], **options
    )
    forecast = alone.simulate(2030, 200, 1, ["ex", "median", "qx"])
    for measure in ("ex", "median", "qx"):
        assert np.array_equal(stored.draws(measure), forecast[measure])


def test_additions_compute_only_what_is_new(tmp_path):
    store, small = tmp_path / "store", {"draws": 100, "chunk_size": 50}
    mortdask.run(job(forecast=small), store, workers=1)
    before = stamps(store)
    larger = job(
        TWO,
        data={"populations": ["USA", "JPN"]},
        forecast=small | {"draws": 170},
        scenarios={"slow": {"pace": 0.5}},
    )
    done = cli("run", write_job(tmp_path / "job.toml", larger), "--out", store, "--workers", 1)
    assert "fits: 3 computed, 1 kept; chunks: 30 computed, 2 kept" in done.stderr
    assert before.items() <= stamps(store).items()
    mortdask.run(larger, tmp_path / "fresh", workers=1)
    xr.testing.assert_equal(
        *(group(path, "summary").sortby("population") for path in (store, tmp_path / "fresh"))
    )


def test_one_failed_fit_stops_nothing_else(tmp_path):
    path = write_job(
        tmp_path / "job.toml",
        job({"lee-carter": {}, "cbd": {}, "short": {"kind": "lee-carter", "years": [2009, 2010]}}),
    )
    done = cli("run", path, "--workers", 1)
    status = mortdask.open(tmp_path / "job.zarr").status().set_index("model")
    assert done.exit_code == cli("status", tmp_path / "job.zarr").exit_code == 1
    assert "failed: USA/female/cbd: cbd needs deaths and exposures" in done.stderr
    assert status["state"].to_dict() == {"lee-carter": "done", "cbd": "failed", "short": "failed"}
    assert "at least 3 years" in status["reason"]["short"]


def test_invalid_draws_fail_their_forecast(tmp_path):
    def fit(series, options):
        states = {"k": np.random.default_rng(0).normal(0, 0.01, len(series.years)).cumsum()}
        states["k"] += 0.02 - states["k"][-1] + 0.01 * (series.years - 2010)
        return mortdask.Fit(
            series,
            mortdask.Law.of(lambda v: v.k + 1e-5 * v.x, "mx", ["k"]),
            states,
            mortdask.dynamics_of(series.years, states, options),
        )

    mortdask.register("linear", mortdask.Model(fit))
    try:
        status = mortdask.run(job({"linear": {}}), tmp_path, workers=1).status()
    finally:
        mortdask.models.registry._registered.clear()
    assert "draws are invalid" in status["reason"].item()


def test_a_terminal_gets_a_progress_bar(tmp_path):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "mortdask", "run", write_job(tmp_path / "job.toml", job())]
    subprocess.run(
        command,
        stderr=terminal,
        stdout=subprocess.DEVNULL,
        check=True,
        cwd=ROOT,
        env=os.environ | {"TERM": "xterm"},
    )
    assert b"100%" in os.read(reader, 100_000)
