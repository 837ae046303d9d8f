"""A store is input: whatever happens to its files, no query returns a changed number."""

import json
import shutil
from contextlib import suppress

import numpy as np
import pytest

import mortdask
from tests.store.cuts import TWO_SCENARIOS
from tests.support import ROOT, cli, contents, job

REFUSALS = (mortdask.IncompleteError, mortdask.InputError)
QUESTIONS = (
    lambda r: r.query(),
    lambda r: r.query(age=65, quantiles=0.3),
    lambda r: r.query("cohort_survival", year=2009, age=60, to_age=64),
    lambda r: r.summary()["ex"].to_dataframe(),
    lambda r: r.fit()[["parameters", "variance_explained"]].to_dataframe(),
)


def harms(content, random):
    """Yield None for a file that is lost, and then its content with one bit flipped."""
    yield None
    for position in random.integers(len(content), size=3 if content[:1] == b"{" else 1):
        flipped = bytearray(content)
        flipped[position] ^= 1 << random.integers(8)
        yield bytes(flipped)


@pytest.mark.slow
def test_any_lost_file_or_flipped_bit_changes_no_answer_and_is_found_and_mended(tmp_path):
    right = [ask(mortdask.run(TWO_SCENARIOS, tmp_path, workers=1)) for ask in QUESTIONS]
    whole, random = contents(tmp_path), np.random.default_rng(0)
    for name, content in whole.items():
        for harmed in harms(content, random):
            (tmp_path / name).unlink()
            if harmed:
                (tmp_path / name).write_bytes(harmed)
            for ask, expected in zip(QUESTIONS, right, strict=True):
                with suppress(*REFUSALS):
                    found = ask(mortdask.open(tmp_path))
                    assert found.attrs.get("incomplete") or found.equals(expected), name
            assert cli("status", tmp_path, "--verify").exit_code, name
            try:
                mortdask.run(TWO_SCENARIOS, tmp_path, workers=1)
            except mortdask.InputError as error:  # The version's own bit can make it look newer.
                assert "zarr.json is damaged" in str(error)
                (tmp_path / name).write_bytes(content)
            assert contents(tmp_path) == whole, name


def test_a_changed_list_of_ages_is_noticed_in_both_formats(tmp_path):
    mortdask.run(TWO_SCENARIOS, tmp_path / "2", workers=1)
    shutil.copytree(ROOT / "tests/fixtures/format-1.zarr", tmp_path / "1")
    for store in (tmp_path / "1", tmp_path / "2"):
        for path in store.glob("forecasts/*/*/*/*/zarr.json"):
            document = json.loads(path.read_text())
            document["attributes"]["kept_ages"][-1] += 1
            path.write_text(json.dumps(document))
        with pytest.raises(mortdask.IncompleteError, match="damaged"):
            mortdask.open(store).query(age=66)
        assert cli("status", store, "--verify").exit_code == 1


def test_a_missing_coordinate_of_the_summary_is_found_and_mended(tmp_path):
    mortdask.run(TWO_SCENARIOS, tmp_path, workers=1)
    whole = contents(tmp_path)
    (tmp_path / "summary/year/c.0").unlink()
    assert cli("status", tmp_path, "--verify").exit_code == 1
    mortdask.run(TWO_SCENARIOS, tmp_path, workers=1)
    assert contents(tmp_path) == whole


def test_another_seeds_files_cannot_pass_for_this_runs(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    expected = mortdask.run(TWO_SCENARIOS, ours, workers=1).query(quantiles=0.3)
    mortdask.run(
        TWO_SCENARIOS | {"forecast": TWO_SCENARIOS["forecast"] | {"seed": 2}}, theirs, workers=1
    )
    whole = contents(ours)
    for name, content in contents(theirs).items():
        if "baseline" in name and content != whole[name]:
            (ours / name).write_bytes(content)
            assert cli("status", ours, "--verify").exit_code == 1, name
            with suppress(mortdask.IncompleteError):
                found = mortdask.open(ours).query(quantiles=0.3)
                assert found.attrs["incomplete"] or found.equals(expected)
            mortdask.run(TWO_SCENARIOS, ours, workers=1)
            assert contents(ours) == whole


TWO_CHUNKS = job(forecast={"draws": 100, "chunk_size": 50})
FORECAST = "forecasts/USA/female/lee-carter/baseline"


@pytest.mark.parametrize(
    "victim",
    [
        f"{FORECAST}/ex/c.0.0.1",
        f"{FORECAST}/parameters/c.0.0.0",
        f"{FORECAST}/ex_summary/c.0.0.0",
        "fits/USA/female/lee-carter/b1/c.0",
        "records/files/USA/female,lee-carter,2030,projection",
        "observed/USA/female/mx/c.0.0",
        "summary/ex/c.0.0.0.0.0.0.0",
    ],
)
def test_a_flipped_bit_is_found_and_mended(tmp_path, victim):
    mortdask.run(TWO_CHUNKS, tmp_path, workers=1)
    expected = contents(tmp_path)
    assert cli("status", tmp_path, "--verify").exit_code == 0
    damaged = bytearray(expected[victim])
    damaged[100] ^= 1
    (tmp_path / victim).write_bytes(damaged)
    found = cli("status", tmp_path, "--verify")
    assert (found.exit_code, "damaged" in found.stdout) == (1, True)
    if victim.endswith(".1"):
        with pytest.raises(mortdask.IncompleteError, match="damaged"):
            mortdask.open(tmp_path).query(quantiles=0.3)
    mortdask.run(TWO_CHUNKS, tmp_path, workers=1)
    assert contents(tmp_path) == expected
