"""Stores of released formats open whole, keep their answers, and go on growing."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import mortdask
from mortdask.store.files import Files
from mortdask.store.groups import Group, write_group
from mortdask.store.landing import begin_growth, unfinished_growth
from mortdask.store.manifest import FORMAT_VERSION
from mortdask.store.stage import GROWTH, staged_key
from mortdask.store.store import Store
from tests.store.fixture_jobs import FIXTURES, FORMAT_1_JOB, KEEPS, fixture_job
from tests.support import cli, contents, job

# The formats, from 2 on, that have a store for each of `KEEPS`.
VERSIONS = sorted(int(path.name.split("-")[1]) for path in FIXTURES.glob("format-*-draws.zarr"))


def copy_of_fixture(version, keep, folder):
    return shutil.copytree(FIXTURES / f"format-{version}-{keep}.zarr", folder / "store.zarr")


def assert_has_pinned_draws(store, version):
    """The store that keeps its draws holds those that the other must make again."""
    kept = FIXTURES / f"format-{version}-draws.zarr"
    results = mortdask.open(store)
    assert set(results.status(verify=True)["state"]) == {"done"}
    for forecast in mortdask.open(kept).forecasts():
        pinned = xr.open_zarr(kept, group=forecast.path, consolidated=False)["ex"].values
        draws = results.draws(**forecast.entry.labels).isel(draw=slice(12))
        assert np.allclose(draws, pinned, atol=1e-4)


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FIXTURES / "format-1.zarr", tmp_path / "old.zarr")


def test_a_finished_store_of_format_1_resumes_with_nothing_rewritten(old):
    before = contents(old)
    for carry_out in (mortdask.run, mortdask.backtest):
        carry_out(FORMAT_1_JOB, old, workers=1)
    kept = {name: content for name, content in before.items() if name.startswith(("f", "p", "o"))}
    assert kept.items() <= contents(old).items()
    assert cli("status", old, "--verify").exit_code == 0


@pytest.mark.parametrize("lost", ["ex/c/0/0/1", "parameters/done/0", "zarr.json"])
def test_an_unfinished_store_of_format_1_resumes_to_its_own_draws(old, lost):
    expected = mortdask.open(old).draws().load()
    (old / "forecasts/USA/female/lee-carter/lower" / lost).unlink()
    assert np.allclose(mortdask.run(FORMAT_1_JOB, old, workers=1).draws(), expected, atol=1e-4)
    assert cli("status", old, "--verify").exit_code == 0
    tree = xr.open_datatree(old, engine="zarr", consolidated=False)
    assert tree["forecasts/USA/female/lee-carter/lower"]["ex"].notnull().all()


def test_a_number_that_is_repaired_in_a_fit_of_format_1_is_repaired_for_xarray_too(old):
    fit = "fits/USA/female/lee-carter"
    expected = xr.open_zarr(old, group=fit, consolidated=False).load()
    (old / fit / "variance_explained/c").write_bytes(b"damaged here")
    mortdask.run(FORMAT_1_JOB, old, workers=1)
    repaired = xr.open_zarr(old, group=fit, consolidated=False)
    assert np.isclose(repaired["variance_explained"], expected["variance_explained"])


@pytest.mark.parametrize("growth", [{"draws": 30}, {"until": 2020}])
def test_a_store_of_format_1_grows(old, growth):
    expected = mortdask.open(old).draws().load()
    tables = FORMAT_1_JOB | {"forecast": FORMAT_1_JOB["forecast"] | growth}
    tables["scenarios"] = tables["scenarios"] | {"new": {"pace": 2}}
    grown = mortdask.run(tables, old, workers=1)
    found = grown.draws(scenario="baseline,lower", year="2011:2013").isel(draw=slice(12))
    assert np.allclose(found, expected, atol=1e-4)
    assert set(grown.status(verify=True)["state"]) == {"done"}
    assert len(grown.ranking()) == 2


@pytest.mark.parametrize("keep", KEEPS)
@pytest.mark.parametrize("version", VERSIONS)
def test_a_store_opens_whole_and_gives_its_pinned_draws(version, keep, tmp_path):
    store = copy_of_fixture(version, keep, tmp_path)
    assert_has_pinned_draws(store, version)
    results, kept = mortdask.open(store), FIXTURES / f"format-{version}-draws.zarr"
    for forecast in results.forecasts():
        pinned = xr.open_zarr(kept, group=forecast.path, consolidated=False)["ex"].values
        summary = results.query(**forecast.entry.labels)
        assert np.allclose(summary["mean"], pinned.mean(axis=-1).ravel(), atol=1e-4)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_finished_store_resumes_with_no_result_rewritten(version, tmp_path):
    store = copy_of_fixture(version, "draws", tmp_path)
    trees = ("fits", "forecasts", "observed", "records/files")
    before = {name: content for name, content in contents(store).items() if name.startswith(trees)}
    mortdask.run(fixture_job(version, "draws"), store, workers=1)
    assert before == {name: new for name, new in contents(store).items() if name.startswith(trees)}
    assert cli("status", store, "--verify").exit_code == 0


@pytest.mark.parametrize("version", VERSIONS)
def test_a_store_that_lost_its_changes_is_repaired(version, tmp_path):
    store = copy_of_fixture(version, "summary", tmp_path)
    (lost,) = store.glob("records/files/USA/*lee-carter,2015,scenario*")
    lost.unlink()
    assert cli("status", store, "--verify").exit_code == 1
    mortdask.run(fixture_job(version, "summary"), store, workers=1)
    assert_has_pinned_draws(store, version)


@pytest.mark.parametrize("keep", KEEPS)
@pytest.mark.parametrize("version", VERSIONS)
def test_a_store_gains_draws_and_a_scenario(version, keep, tmp_path):
    store = copy_of_fixture(version, keep, tmp_path)
    tables = fixture_job(version, keep)
    tables["forecast"]["draws"] = 20
    tables["scenarios"]["new"] = {"pace": 2}
    grown = mortdask.run(tables, store, workers=1)
    assert grown.draws(scenario="new", model="lee-carter").sizes["draw"] == 20
    assert_has_pinned_draws(store, version)
    tree = xr.open_datatree(store, engine="zarr", consolidated=False)
    assert tree.attrs["format_version"] == FORMAT_VERSION


def test_a_growth_that_format_2_began_is_resumed(tmp_path):
    """The stage is made of the finished store's own files of the scenario `wider`."""
    store = copy_of_fixture(2, "summary", tmp_path)
    files = Files(str(store))
    goal = Store(store).manifest()
    baselines = [entry for entry in goal.forecasts if entry.scenario == "baseline"]
    old = replace(goal, forecasts=baselines)
    files.move_many({key: staged_key(key) for key in files.keys_below("") if "wider" in key})
    files.remove("summary")
    Store(store).write_manifest(old)
    begin_growth(Store(store), old, goal)
    attrs = Group.read(files, f"{GROWTH}/goal").attrs
    attrs["manifest"]["format_version"] = 2
    write_group(files, f"{GROWTH}/goal", attrs)
    assert unfinished_growth(Store(store), old) == goal

    mortdask.run(fixture_job(2, "summary"), store, workers=1)
    assert_has_pinned_draws(store, 2)
    assert not list(store.glob("records/files/USA/*scenarios"))


def test_a_newer_format_is_refused(tmp_path):
    mortdask.run(job(), tmp_path, workers=1)
    root = tmp_path / "zarr.json"
    root.write_text(root.read_text().replace('"format_version": 3', '"format_version": 4'))
    for attempt in (lambda: mortdask.open(tmp_path), lambda: mortdask.run(job(), tmp_path)):
        with pytest.raises(mortdask.InputError, match=r"format_version 4.*newer mortdask"):
            attempt()
