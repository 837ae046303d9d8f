"""Stores of released formats open whole, keep their answers, and go on growing."""

import shutil

import numpy as np
import pytest
import xarray as xr

import mortdask
from tests.support import ROOT, cli, contents, job

FIXTURES = ROOT / "tests/fixtures"
FORMAT_1_JOB = {
    "data": {
        "source": "sample",
        "populations": ["USA"],
        "sexes": ["female"],
        "years": [2000, 2010],
    },
    "models": {"lee-carter": {"ages": [60, 90]}, "jam-jar": {}},
    "scenarios": {"lower": {"stress": -0.2}},
    "forecast": {"until": 2013, "draws": 12, "seed": 1},
    "output": {"ages": [65]},
    "backtest": {"origins": [2008], "horizon": 2},
}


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


@pytest.mark.parametrize("name", ["format-2-draws", "format-2-summary"])
def test_a_store_of_format_2_opens_whole_and_gives_its_pinned_draws(name, tmp_path):
    """The first holds the draws that the second must make again from their addresses."""
    store = shutil.copytree(FIXTURES / f"{name}.zarr", tmp_path / "store.zarr")
    results, kept = mortdask.open(store), FIXTURES / "format-2-draws.zarr"
    assert set(results.status(verify=True)["state"]) == {"done"}
    for forecast in results.forecasts():
        pinned = xr.open_zarr(kept, group=forecast.path, consolidated=False)["ex"].values
        assert np.allclose(results.draws(**forecast.entry.labels), pinned, atol=1e-4)
        summary = results.query(**forecast.entry.labels)
        assert np.allclose(summary["mean"], pinned.mean(axis=-1).ravel(), atol=1e-4)


def test_a_newer_format_is_refused(tmp_path):
    mortdask.run(job(), tmp_path, workers=1)
    root = tmp_path / "zarr.json"
    root.write_text(root.read_text().replace('"format_version": 2', '"format_version": 3'))
    for attempt in (lambda: mortdask.open(tmp_path), lambda: mortdask.run(job(), tmp_path)):
        with pytest.raises(mortdask.InputError, match=r"format_version 3.*newer mortdask"):
            attempt()
