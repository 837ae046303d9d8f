"""The scenarios of a fit share what is read of it, and many files are read in one call."""

import numpy as np
import pytest

import mortdask
from mortdask.store.files import Files, LostLockError
from mortdask.store.recent import Recent
from mortdask.store.simulation import load_simulation
from mortdask.store.stage import StagedFiles
from mortdask.store.store import Store
from tests.store.cuts import TWO_SCENARIOS
from tests.support import contents


def test_the_scenarios_of_a_fit_share_its_law_and_tables(tmp_path):
    baseline, slow = mortdask.run(TWO_SCENARIOS, tmp_path, workers=1).manifest.forecasts
    store = Store(tmp_path)
    first = load_simulation(store, baseline, 0).central
    second = load_simulation(store, slow, 0).central
    assert first.law is second.law
    assert first.terms is second.terms
    assert first.picks is second.picks
    assert "factor" in second.adjustments.keys() - first.adjustments.keys()


def test_open_results_find_damage_to_a_projection_that_they_have_read(tmp_path):
    results = mortdask.run(TWO_SCENARIOS, tmp_path, workers=1)
    assert set(results.status(verify=True)["state"]) == {"done"}
    (projection,) = tmp_path.glob("records/files/USA/*projection")
    projection.unlink()
    assert set(results.status(verify=True)["state"]) == {"damaged"}


def test_only_the_latest_of_large_values_are_kept():
    recent = Recent()
    loads = []

    def load():
        loads.append(1)
        return np.empty(10_000_000, np.uint8)

    for key in "abcbca":
        recent.get(key, load)
    assert len(loads) == 4


def test_many_files_are_read_from_the_stage_or_else_from_home(tmp_path):
    home = Files(str(tmp_path))
    home.write("a", [b"old"])
    home.write("b", [b""])
    StagedFiles(home).write("a", [b"new"])
    assert home.read_many(["a", "c", "b"]) == [b"old", None, b""]
    assert StagedFiles(home).read_many(["a", "c", "b"]) == [b"new", None, b""]
    assert StagedFiles(home, only=["b"]).read_many(["a"]) == [b"old"]


def test_many_files_are_all_written_or_the_error_is_raised(tmp_path):
    expected = {f"a/{number % 7}/{number}": str(number).encode() for number in range(500)}
    parts = {key: [content] for key, content in expected.items()}
    files = Files(str(tmp_path))
    files.write_many(parts)
    assert contents(tmp_path) == expected
    files.fence = "gone"
    with pytest.raises(LostLockError):
        files.write_many(dict.fromkeys(parts, (b"late",)))
    assert contents(tmp_path) == expected
