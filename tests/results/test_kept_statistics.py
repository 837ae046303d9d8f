"""Kept statistics come from the summary's cubes, and are what the forecasts' own groups give."""

import shutil
import warnings

import pandas as pd
import pytest
import xarray as xr

import mortdask
from mortdask.store import summary
from mortdask.store.files import Files
from mortdask.store.groups import Group, write_group
from mortdask.store.store import Store
from tests.support import cli, counts, job

INDEX = "summary/population/index"
BUT_CBD = "lee-carter,failing"
QUESTIONS = [
    {},
    {"year": 2025, "age": 65},
    {"year": "2009:2012", "age": "0,65"},
    {"year": 2009, "age": 0},
    {"measure": "qx,ex", "year": "2028:", "sex": "male"},
]


def populations():
    """Three populations, of which the data of one end two years early."""
    tables = [counts(seed=seed).assign(population=name) for seed, name in enumerate("ABC")]
    tables[1] = tables[1][tables[1]["year"] <= 2008]
    return pd.concat(tables)


def uneven_job(**forecast):
    """A job with unequal years and ages, in which one model's fits fail."""
    return job(
        {
            "lee-carter": {},
            "cbd": {"ages": [55, 95]},
            "failing": {"kind": "lee-carter", "years": [2008, 2010]},
        },
        data={"source": populations(), "populations": None, "sexes": ["female", "male"]},
        scenarios={"slow": {"pace": 0.5}},
        forecast={"draws": 64, **forecast},
        output={"keep": "summary", "ages": [0, 65], "measures": ["ex", "qx"]},
    )


def run(tables, store):
    with warnings.catch_warnings(action="ignore", category=mortdask.ResultWarning):
        mortdask.run(tables, store, workers=1)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    store = tmp_path_factory.mktemp("uneven") / "store.zarr"
    run(uneven_job(), store)
    return store


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "store.zarr")


@pytest.fixture
def keys_read(monkeypatch):
    keys = []
    read = Files.read
    monkeypatch.setattr(Files, "read", lambda files, key: keys.append(key) or read(files, key))
    return keys


def answer(store, **question):
    """Return a query's table, and the warnings that it raised."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        table = mortdask.open(store).query(**question)
    return table, [str(warning.message) for warning in raised]


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found[0], expected[0], check_exact=True)
    assert found[0].attrs == expected[0].attrs
    assert found[1] == expected[1]


def statistics_in(keys):
    """Return the keys that are of forecasts' own statistics."""
    return [key for key in keys if "_summary/" in key]


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
@pytest.mark.parametrize("one_chunk", [True, False])
def test_the_cubes_answer_as_the_groups_do(store, keys_read, monkeypatch, question, one_chunk):
    shutil.rmtree(store / "summary")
    expected = answer(store, **question)
    assert statistics_in(keys_read)
    assert any("failed" in text for text in expected[1])

    if not one_chunk:
        monkeypatch.setattr(summary, "_SMALL_CUBE_BYTES", 0)
    summary.write_summary(Store(store), Store(store).manifest(), reported=())
    assert len(list(store.glob("summary/ex/c.*"))) == (1 if one_chunk else 3)
    keys_read.clear()
    assert_same(answer(store, **question), expected)
    assert not statistics_in(keys_read)
    assert all("/failing/" in key for key in keys_read if key.startswith("forecasts/"))


@pytest.mark.parametrize("question", [{"year": 2031}, {"age": 120}, {"model": "cbd", "age": 0}])
def test_refusals_are_those_of_the_groups(store, question):
    with pytest.raises(mortdask.InputError) as from_cubes:
        answer(store, **question)
    shutil.rmtree(store / "summary")
    with pytest.raises(mortdask.InputError) as from_groups:
        answer(store, **question)
    assert str(from_cubes.value) == str(from_groups.value)


def test_an_age_that_is_not_kept_is_computed(finished):
    table, _ = answer(finished, year=2020, age="65,66")
    by_age = table.groupby("age")["central"].mean()
    assert 0.5 < by_age[65] - by_age[66] < 1


@pytest.mark.parametrize("victim", [INDEX, "summary/ex/c.0.0.0.0.0.0.0"])
@pytest.mark.parametrize("harm", ["lost", "flipped", "another run's"])
def test_a_damaged_summary_changes_no_answer_and_is_mended(store, tmp_path, victim, harm):
    expected = answer(store)
    whole = (store / victim).read_bytes()
    if harm == "lost":
        (store / victim).unlink()
    elif harm == "flipped":
        (store / victim).write_bytes(whole[:99] + bytes([whole[99] ^ 1]) + whole[100:])
    else:
        run(uneven_job(seed=2), tmp_path / "other.zarr")
        shutil.copy(tmp_path / "other.zarr" / victim, store / victim)
    assert_same(answer(store), expected)
    assert "the summary group" in cli("status", store, "--verify").stdout
    run(uneven_job(), store)
    assert (store / victim).read_bytes() == whole


def test_the_summary_of_a_store_before_it_grew_is_not_used(store, finished):
    run(uneven_job(draws=128), store)
    expected = answer(store)
    assert not expected[0]["mean"].equals(answer(finished)[0]["mean"])
    shutil.rmtree(store / "summary")
    shutil.copytree(finished / "summary", store / "summary")
    assert_same(answer(store), expected)


def test_the_groups_answer_while_a_run_may_be_changing_them(store):
    (store / ".run").mkdir()
    (store / ".run/lock").touch()
    shutil.rmtree(store / "forecasts/A/male/cbd/slow")
    table, _ = answer(store)
    assert any(text.startswith("A/male/cbd/slow is") for text in table.attrs["incomplete"])


def test_the_headline_is_that_of_the_groups(store, keys_read):
    from_cubes = mortdask.open(store).headline()
    assert not statistics_in(keys_read)
    shutil.rmtree(store / "summary")
    pd.testing.assert_frame_equal(from_cubes, mortdask.open(store).headline(), check_exact=True)


def test_xarray_sees_nothing_of_the_index(finished):
    with warnings.catch_warnings(action="error"):
        cubes = xr.open_zarr(finished, group="summary", consolidated=False).load()
    assert set(cubes.data_vars) == {"ex", "qx"}
    assert list(cubes["population"].values) == ["A", "B", "C"]


def test_a_query_at_a_url_asks_for_five_files(finished, monkeypatch, keys_read):
    monkeypatch.setattr(Files, "is_local", False)
    answer(finished, population="A", model="lee-carter", year=2020)
    chunk = "summary/ex/c.0.0.0.0.0.0.0"
    assert keys_read == ["zarr.json", INDEX, ".run/lock", chunk, "zarr.json"]


def test_iterators_select_as_lists_do_when_the_cubes_cannot_answer(finished):
    question = {"measure": ["ex"], "sex": ["female", "male"], "year": [2020], "age": [65, 66]}
    as_iterators = {name: iter(values) for name, values in question.items()}
    assert_same(answer(finished, **as_iterators), answer(finished, **question))


def remove_index(store):
    """Leave the summary as format 2 has it."""
    files = Store(store).files
    attrs = Group.read(files, "summary").attrs
    kept = ("contents", "state", "variables", "checksums")
    write_group(files, "summary", {name: attrs[name] for name in kept})
    (store / INDEX).unlink()


@pytest.mark.parametrize(
    ("question", "from_cubes"),
    [
        ({"year": 2025, "age": 65}, True),
        ({"measure": "qx,ex", "year": "2020:2024:2", "age": "0,65", "model": BUT_CBD}, True),
        ({"year": 2025, "age": "0,65"}, False),
        ({"year": "2009:2012", "age": 65}, False),
        ({"year": "2028:", "age": 65}, False),
        ({"year": 2025}, False),
    ],
    ids=str,
)
def test_cubes_without_an_index_answer_as_the_groups_do(store, keys_read, question, from_cubes):
    remove_index(store)
    found = answer(store, **question)
    assert bool(statistics_in(keys_read)) != from_cubes
    shutil.rmtree(store / "summary")
    assert_same(found, answer(store, **question))


@pytest.mark.parametrize("stale", ["summary", "summary/ex"])
def test_stale_cubes_without_an_index_are_not_used(store, finished, stale):
    run(uneven_job(draws=128), store)
    expected = answer(store, year=2025, age=65)
    shutil.rmtree(store / stale)
    shutil.copytree(finished / stale, store / stale)
    remove_index(store)
    assert_same(answer(store, year=2025, age=65), expected)
