"""The changes of a fit's scenarios share one file, and none is lost for another's sake."""

import shutil

import numpy as np
import pytest

import mortdask
from mortdask.scenarios.change import Change
from mortdask.store.arrays import DamageError
from mortdask.store.changes import CHANGES
from mortdask.store.files import Files
from mortdask.store.fit_records import FitRecords
from mortdask.store.manifest import Entry
from mortdask.store.records import record_key
from mortdask.store.store import Store
from tests.store.cuts import run
from tests.store.fixture_jobs import FIXTURES, FORMAT_1_JOB, fixture_job
from tests.support import contents, job

FILE = "records/files/USA/female,lee-carter,2030,scenarios"
VARIED = np.random.default_rng(0).uniform(0.5, 1.5, (21, 111))
LEVEL = np.full((21, 111), 0.8)
FORMAT_1_FORECASTS = {name: table for name, table in FORMAT_1_JOB.items() if name != "backtest"}


def entry_of(scenario, variant="v"):
    size = (10, 10, 2030, ("ex",), None, "summary")
    return Entry("USA", "female", "lee-carter", scenario, *size, "basis", variant)


def factor_of(folder, entry):
    return Store(folder).records.change(entry).value["factor"]


def test_changes_come_back_exactly_and_repetitive_ones_take_little_room(tmp_path):
    changes = {entry_of("varied"): Change(factor=VARIED), entry_of("level"): Change(factor=LEVEL)}
    Store(tmp_path).write_changes(changes)
    assert np.array_equal(factor_of(tmp_path, entry_of("varied")), VARIED)
    assert np.array_equal(factor_of(tmp_path, entry_of("level")), LEVEL)
    assert contents(tmp_path).keys() == {FILE}
    assert (tmp_path / FILE).stat().st_size < 1.1 * VARIED.nbytes


def test_a_later_change_joins_the_earlier_ones_even_of_its_own_scenario(tmp_path):
    reader = Store(tmp_path)
    Store(tmp_path).write_changes({entry_of("a", "old"): Change(factor=VARIED)})
    reader.records.change(entry_of("a", "old"))
    Store(tmp_path).write_changes({entry_of("a", "new"): Change(factor=LEVEL)})
    assert np.array_equal(factor_of(tmp_path, entry_of("a", "old")), VARIED)
    assert np.array_equal(reader.records.change(entry_of("a", "new")).value["factor"], LEVEL)
    for unknown in (entry_of("a", "third"), entry_of("a", "new")._replace(basis="another")):
        with pytest.raises(DamageError):
            reader.records.change(unknown)


def test_the_file_is_read_once_to_find_all_the_changes_that_it_lacks(tmp_path, monkeypatch):
    store = Store(tmp_path)
    stored = [entry_of("a"), entry_of("b")]
    new = [entry_of(f"new-{number}") for number in range(20)]
    assert store.records.lacking_changes(stored) == set(stored)
    Store(tmp_path).write_changes({entry: Change(factor=LEVEL) for entry in stored})
    keys_read = []
    read = Files.read

    def counted_read(files, key):
        keys_read.append(key)
        return read(files, key)

    monkeypatch.setattr(Files, "read", counted_read)
    assert store.records.lacking_changes([entry_of("baseline"), *stored, *new]) == set(new)
    assert keys_read.count(FILE) == 1


def test_any_flipped_bit_is_noticed_and_changes_no_other_record(tmp_path):
    factors = {entry_of("a"): LEVEL, entry_of("b"): VARIED[:2, :3]}
    Store(tmp_path).write_changes({entry: Change(factor=f) for entry, f in factors.items()})
    whole = (tmp_path / FILE).read_bytes()
    index_end = 8 + int.from_bytes(whole[:8], "little")
    for position in range(len(whole)):
        damaged = bytearray(whole)
        damaged[position] ^= 1 << position % 8
        (tmp_path / FILE).write_bytes(damaged)
        refused = 0
        for entry, factor in factors.items():
            try:
                assert np.array_equal(factor_of(tmp_path, entry), factor)
            except DamageError:
                refused += 1
        assert refused == (2 if position < index_end else 1)


def test_a_file_that_cannot_be_seen_yet_is_not_replaced(tmp_path, monkeypatch):
    Store(tmp_path).write_changes({entry_of("a"): Change(factor=LEVEL)})
    monkeypatch.setattr(Files, "read_if_present", lambda files, key: None)
    with pytest.raises(DamageError, match="cannot be seen"):
        Store(tmp_path).write_changes({entry_of("b"): Change(factor=LEVEL)})


def test_a_job_that_names_only_a_new_scenario_keeps_the_others(tmp_path):
    small = {"forecast": {"draws": 20}, "output": {"keep": "summary"}}
    slow, lower = {"slow": {"pace": 0.5}}, {"lower": {"stress": -0.2}}
    expected = run(job(scenarios=slow | lower, **small), tmp_path / "at once")
    run(job(scenarios=slow, **small), tmp_path / "grown")
    run(job(scenarios=lower, **small), tmp_path / "grown")
    assert mortdask.open(tmp_path / "grown").draws(age=65).equals(expected.draws(age=65))
    assert contents(tmp_path / "grown")[FILE] == contents(tmp_path / "at once")[FILE]


@pytest.mark.parametrize(
    ("name", "tables"),
    [
        ("format-1", FORMAT_1_FORECASTS),
        ("format-2-draws", fixture_job(2, "draws")),
        ("format-3-draws", fixture_job(3, "draws")),
    ],
)
def test_an_intact_change_stays_although_it_was_hidden_for_a_moment(
    name, tables, tmp_path, monkeypatch
):
    store = shutil.copytree(FIXTURES / f"{name}.zarr", tmp_path / "store.zarr")
    expected = mortdask.open(store).draws().load()

    def all_but_baseline(records, entries):
        return {entry for entry in entries if entry.scenario != "baseline"}

    def of_a_later_release(scenario, baseline, population):
        return Change(factor=np.full((len(baseline.years), len(baseline.ages)), 0.5))

    monkeypatch.setattr(FitRecords, "lacking_changes", all_but_baseline)
    monkeypatch.setattr("mortdask.engine.projecting.change_of", of_a_later_release)
    assert run(tables, store).draws().equals(expected)


def test_a_change_that_does_not_fit_its_projection_is_replaced(tmp_path):
    tables = fixture_job(3, "summary")
    expected = run(tables, tmp_path).draws(scenario="wider").load()
    entry = Store(tmp_path).manifest().entries["USA", "female", "lee-carter", "wider"]
    (tmp_path / record_key(entry, CHANGES)).unlink()
    Store(tmp_path).write_changes({entry: Change(factor=LEVEL)})
    assert run(tables, tmp_path).draws(scenario="wider").equals(expected)
