"""A store is input: whatever happens to its files, no query returns a changed number."""

import json
import shutil
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mortdask
from mortdask.engine import patience
from mortdask.kernels import fused
from mortdask.kernels.projection import Draws
from mortdask.store import files, packing
from mortdask.store.arrays import DamageError
from mortdask.store.files import Files, LostLockError
from mortdask.store.lock import locked
from tests.support import ROOT, cli, contents, counts, fitted, job

REFUSALS = (mortdask.IncompleteError, mortdask.InputError)
SMALL = job(
    data={"years": [2003, 2010]},
    forecast={"draws": 40, "chunk_size": 20, "until": 2014},
    scenarios={"slow": {"pace": 0.5}},
    output={"ages": [64, 65]},
)
QUESTIONS = (
    lambda r: r.query(),
    lambda r: r.query(age=65, quantiles=0.3),
    lambda r: r.query("cohort_survival", year=2009, age=60, to_age=64),
    lambda r: r.summary()["ex"].to_dataframe(),
    lambda r: r.fit()[["parameters", "variance_explained"]].to_dataframe(),
)


def harms(content, random):
    yield None
    for position in random.integers(len(content), size=3 if content[:1] == b"{" else 1):
        flipped = bytearray(content)
        flipped[position] ^= 1 << random.integers(8)
        yield bytes(flipped)


@pytest.mark.slow
def test_each_file_deleted_and_with_a_bit_flipped(tmp_path):
    right = [ask(mortdask.run(SMALL, tmp_path, workers=1)) for ask in QUESTIONS]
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
                mortdask.run(SMALL, tmp_path, workers=1)
            except mortdask.InputError as error:  # The version's own bit can make it look newer.
                assert "zarr.json is damaged" in str(error)
                (tmp_path / name).write_bytes(content)
            assert contents(tmp_path) == whole, name


def test_a_changed_list_of_ages_is_noticed_in_both_formats(tmp_path):
    mortdask.run(SMALL, tmp_path / "2", workers=1)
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
    mortdask.run(SMALL, tmp_path, workers=1)
    whole = contents(tmp_path)
    (tmp_path / "summary/year/c.0").unlink()
    assert cli("status", tmp_path, "--verify").exit_code == 1
    mortdask.run(SMALL, tmp_path, workers=1)
    assert contents(tmp_path) == whole


def test_another_seeds_files_cannot_pass_for_this_runs(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    expected = mortdask.run(SMALL, ours, workers=1).query(quantiles=0.3)
    mortdask.run(SMALL | {"forecast": SMALL["forecast"] | {"seed": 2}}, theirs, workers=1)
    whole = contents(ours)
    for name, content in contents(theirs).items():
        if "baseline" in name and content != whole[name]:
            (ours / name).write_bytes(content)
            assert cli("status", ours, "--verify").exit_code == 1, name
            with suppress(mortdask.IncompleteError):
                found = mortdask.open(ours).query(quantiles=0.3)
                assert found.attrs["incomplete"] or found.equals(expected)
            mortdask.run(SMALL, ours, workers=1)
            assert contents(ours) == whole


def test_a_run_that_lost_its_lock_while_it_slept_writes_nothing_more(tmp_path, monkeypatch):
    write, other = Files.write, SMALL | {"forecast": SMALL["forecast"] | {"seed": 2}}
    expected = contents(mortdask.run(other, tmp_path / "alone", workers=1).store.location)

    def asleep(self, key, parts):
        if key.endswith("ex/c.0.0.1") and Files.write is asleep:
            monkeypatch.setattr(Files, "write", write)
            monkeypatch.setattr("mortdask.store.lock.live_holder", lambda files: None)
            mortdask.run(other, tmp_path / "shared", workers=1, overwrite=True)
        write(self, key, parts)

    monkeypatch.setattr(Files, "write", asleep)
    with pytest.raises(mortdask.IncompleteError, match="lost its lock"):
        mortdask.run(SMALL, tmp_path / "shared", workers=1)
    assert contents(tmp_path / "shared") == expected


def test_a_writer_that_wakes_just_before_its_rename_is_stopped(tmp_path, monkeypatch):
    rename = files.os.replace

    def taken_over_first(source, target):
        monkeypatch.setattr(files.os, "replace", rename)
        monkeypatch.setattr("mortdask.store.lock.live_holder", lambda files: None)
        with locked(Files(str(tmp_path))) as theirs:
            theirs.write("a/file", [b"theirs"])
        rename(source, target)

    with pytest.raises(LostLockError), locked(Files(str(tmp_path))) as ours:
        monkeypatch.setattr(files.os, "replace", taken_over_first)
        with pytest.raises(FileNotFoundError):
            ours.write("a/file", [b"ours"])
    assert contents(tmp_path) == {"a/file": b"theirs"}


@pytest.fixture
def lagging(monkeypatch):
    """As on NFS, a file that was looked for in vain stays hidden for the next `lag[0]` looks."""
    read, hidden, lag = Files.read, {}, [2]

    def cached(self, key):
        if hidden.get(key):
            hidden[key] -= 1
            raise FileNotFoundError(key)
        try:
            return read(self, key)
        except FileNotFoundError:
            hidden.setdefault(key, lag[0] * ("slow" in key))
            raise

    monkeypatch.setattr(Files, "read", cached)
    monkeypatch.setattr(patience, "PAUSES", [0.001] * 10)
    return lag


def test_a_scenario_that_is_seen_late_still_reaches_the_summary(tmp_path, lagging):
    lagging[0] = 6
    mortdask.run({k: v for k, v in SMALL.items() if k != "scenarios"}, tmp_path, workers=1)
    assert (
        mortdask.run(SMALL, tmp_path, workers=1)
        .summary()["ex"]
        .sel(scenario="slow")
        .notnull()
        .all()
    )


def test_a_scenario_that_is_never_seen_is_an_error(tmp_path, lagging):
    lagging[0] = 10**6
    with pytest.raises(mortdask.IncompleteError, match="cannot be seen from here"):
        mortdask.run(SMALL, tmp_path, workers=1)


def test_passing_io_errors_are_retried(tmp_path, monkeypatch):
    expected = contents(mortdask.run(SMALL, tmp_path / "calm", workers=1).store.location)
    write, failed = Files.write, set()

    def flaky(self, key, parts):
        if key.endswith(("ex/c.0.0.1", "summary/year/c.0", "mx/c.0.0")) and key not in failed:
            failed.add(key)
            raise OSError(116, "Stale file handle")
        write(self, key, parts)

    monkeypatch.setattr(Files, "write", flaky)
    mortdask.run(SMALL, tmp_path / "flaky", workers=1)
    assert len(failed) == 4
    assert contents(tmp_path / "flaky") == expected


def test_picks_out_of_range_under_valid_checksums_are_refused_and_mended(tmp_path):
    tables = job({"apc": {}}, data={"source": counts()})
    results = mortdask.run(tables, tmp_path, workers=1)
    whole, (entry,) = contents(tmp_path), results.manifest.forecasts
    projection = results.store.projection(entry)
    harmed = replace(projection, picks={"cohort": projection.picks["cohort"] + 10**8})
    results.store.write_record(entry, "projection", harmed)
    with pytest.raises(mortdask.IncompleteError, match="out of range"):
        mortdask.open(tmp_path).query(age=66)
    mortdask.run(tables, tmp_path, workers=1)
    assert contents(tmp_path) == whole


def places(value, path=()):
    yield path
    children = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    for key, child in children:
        yield from places(child, (*path, key))


ODD = st.one_of(
    st.integers(-3, 40),
    st.sampled_from(
        [10**9, -(10**9), 2**70, 0.5, None, True, "", "less", "where", "input", "O", [], {}, [0]]
    ),
)


@settings(max_examples=300)
@given(st.data())
def test_a_record_with_any_part_changed_is_refused_or_runs_safely(data):
    content = packing.pack(fitted("apc")[1]).tobytes()
    end = 8 + int.from_bytes(content[:8], "little")
    header, body = json.loads(content[8:end]), bytearray(content[end:])
    *path, last = data.draw(st.sampled_from(list(places(header))[1:]))
    parent = header
    for key in path:
        parent = parent[key]
    if data.draw(st.booleans()):
        parent[last] = data.draw(ODD)
    else:
        at = header["picks"]["cohort"]["array"] + 8 * data.draw(st.integers(0, 500))
        body[at : at + 8] = data.draw(st.integers(-(2**40), 2**40)).to_bytes(
            8, "little", signed=True
        )
    text = json.dumps(header).encode()
    changed = np.frombuffer(len(text).to_bytes(8, "little") + text + body, np.uint8)
    with suppress(DamageError), np.errstate(all="ignore"):
        projection = packing.projection_of(packing.unpack(changed, "record"), None, "record")
        result = fused.simulate(projection, Draws((1, 2), range(3)), ["ex"], projection.ages[:1])
        assert result.measures.shape == (1, len(projection.forecast_years), 1, 3)
