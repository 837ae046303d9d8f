"""Any label gives a safe folder, and what the store writes it reads back."""

import numpy as np
import pytest
import xarray as xr

import mortdask
from mortdask.store.arrays import Variable
from mortdask.store.files import Files
from mortdask.store.groups import Group, folder_name, write_dataset
from tests.support import contents, counts, job


def test_labels_from_data_stay_inside_the_store(tmp_path):
    name = "../../out side"
    tables = job(data={"source": counts().assign(population=name), "populations": [name]})
    assert mortdask.run(tables, tmp_path / "a" / "store", workers=1).names("population") == [name]
    assert all(path.startswith("a/store/") for path in contents(tmp_path))
    assert len(list((tmp_path / "a/store/fits").glob("*/female"))) == 1


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("Côte d'Ivoire", "Côte d'Ivoire"),
        ("a/b", "a%2Fb"),
        ("..", "%2E."),
        ("zarr.json", "%7Aarr.json"),
        ("", "%"),
    ],
)
def test_a_label_is_escaped_only_where_a_folder_could_not_bear_it(label, name):
    assert folder_name(label) == name


def test_long_labels_get_short_names_that_still_differ():
    names = {folder_name("é" * 200 + ending) for ending in "ab"}
    assert len(names) == 2
    assert all(len(name.encode()) <= 255 for name in names)


def test_numbers_texts_and_empty_arrays_read_back_here_and_in_xarray(tmp_path):
    variables = {
        "table": Variable(("row", "column"), np.arange(6.0).reshape(2, 3)),
        "labels": Variable(("row",), np.array(["män", ""])),
        "nothing": Variable(("none",), np.empty(0)),
        "infinite": Variable((), -np.inf),
        "converged": Variable((), True),
    }
    files = Files(str(tmp_path))
    write_dataset(files, "group", variables, {})
    ours = Group.read(files, "group").variables()
    theirs = xr.open_zarr(tmp_path / "group", consolidated=False)
    for name, variable in variables.items():
        expected = np.asarray(variable.values).tolist()
        assert ours[name].values.tolist() == expected
        assert theirs[name].values.tolist() == expected


@pytest.mark.parametrize("slow_seconds", [0, 1000])
def test_a_large_batch_is_written_whole_on_slow_and_on_quick_disks(
    tmp_path, monkeypatch, slow_seconds
):
    monkeypatch.setattr("mortdask.store.files._SLOW_WRITE_SECONDS", slow_seconds)
    files = Files(str(tmp_path))
    expected = {f"{number % 7}/{number}": str(number).encode() for number in range(250)}
    files.write_many({key: [content] for key, content in expected.items()})
    assert {key: files.read(key) for key in files.keys_below("")} == expected
