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
from tests.support import ROOT, cli, contents, counts, job, stamps, write_job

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
    assert tree.attrs["format_version"] == 2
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
    [(37, {"kind": "threads", "workers": 3}), (64, {"kind": "processes", "workers": 2})],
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


def test_a_notebook_gets_the_jobs_draws_bootstrap_included(tmp_path):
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


@pytest.mark.parametrize(
    ("changed", "named"),
    [
        (job(forecast={"seed": 2}), "forecast.seed was 1 and is now 2"),
        (job(forecast={"until": 2025}), "forecast.until was 2030"),
        (job(forecast={"draws": 100}), "forecast.draws was 200"),
        (job({"lee-carter": {"adjust": "e0"}}), "models.lee-carter.adjust"),
        (job(data={"years": [1985, 2010]}), "years was"),
        (job(data={"source": counts()}), "the data of USA/female have changed"),
        (job({"jam-jar": {}}), "in common"),
    ],
)
def test_changes_are_named_and_never_mixed_in(tmp_path, changed, named):
    mortdask.run(job(), tmp_path, workers=1)
    before = contents(tmp_path)
    with pytest.raises(mortdask.InputError, match=named):
        mortdask.run(changed, tmp_path, workers=1)
    assert contents(tmp_path) == before
    assert (
        mortdask.run(changed, tmp_path, workers=1, overwrite=True).status()["state"] == "done"
    ).all()


def test_a_pool_cannot_grow_under_its_old_results(tmp_path):
    mortdask.run(job({"ensemble": {}}), tmp_path, workers=1)
    with pytest.raises(mortdask.InputError, match=r"jointly, and USA/male"):
        mortdask.run(job({"ensemble": {}}, data={"sexes": ["female", "male"]}), tmp_path)


@pytest.mark.parametrize("name", ["thesis.txt", "zarr.json"])
def test_what_is_not_a_store_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text('{"zarr_format": 3, "node_type": "group"}')
    for target in (tmp_path, tmp_path / name):
        with pytest.raises(mortdask.InputError, match="not a mortdask store"):
            mortdask.run(job(), target, overwrite=True)
    assert list(contents(tmp_path)) == [name]


def test_labels_from_data_stay_inside_the_store(tmp_path):
    name = "../../out side"
    tables = job(data={"source": counts().assign(population=name), "populations": [name]})
    assert mortdask.run(tables, tmp_path / "a" / "store", workers=1).names("population") == [name]
    assert all(path.startswith("a/store/") for path in contents(tmp_path))
    assert len(list((tmp_path / "a/store/fits").glob("*/female"))) == 1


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


def test_a_dry_run_sizes_the_job_and_writes_nothing(tmp_path):
    path = write_job(tmp_path / "job.toml", job(forecast={"draws": 30_000}))
    done = cli("run", path, "--dry-run", "--workers", 1)
    assert "tasks: 1 (1 fits, 1 forecasts, 3 chunks)" in done.stdout
    assert all(
        words in done.stdout for words in ("store size: about 13.83 MiB", "memory per worker")
    )
    assert not (tmp_path / "job.zarr").exists()


def test_a_job_that_cannot_fit_on_the_disk_is_refused(tmp_path):
    tables = job(forecast={"draws": 10**9, "until": 2400}, output={"ages": "all"})
    with pytest.raises(mortdask.InputError, match="are free"):
        mortdask.run(tables, tmp_path / "store")
    assert not (tmp_path / "store").exists()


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
