"""xarray and pandas objects as sources, above all those that `read` itself returned."""

import numpy as np
import pytest

import mortdask
from tests.support import counts


@pytest.fixture(scope="module")
def data():
    return mortdask.read(counts().query("year > 2007"))


def test_what_was_read_is_not_parsed_again(monkeypatch):
    sample = mortdask.read("sample")
    monkeypatch.setattr("mortdask.data.reading.file_blocks", None)
    assert mortdask.read(sample)["mx"].equals(sample["mx"])
    selection = sample.sel(population="USA", sex="male", year=slice(2000, 2005))
    assert np.array_equal(mortdask.read(selection)["mx"][0, 0], selection["mx"], equal_nan=True)


def test_edited_counts_decide_the_rates(data):
    doubled = mortdask.read(data.assign(deaths=2 * data["deaths"]))
    assert np.allclose(doubled["mx"], 2 * data["mx"])


def test_negative_counts_are_refused(data):
    with pytest.raises(mortdask.InputError, match="negative or infinite"):
        mortdask.read(data.assign(deaths=-data["deaths"]))


def test_ages_picked_here_and_there_leave_gaps(data):
    picked = mortdask.read(data.sel(age=[60, 61, 63]))
    assert picked["age"].to_numpy().tolist() == [60, 61, 62, 63]
    assert picked["mx"].sel(age=62).isnull().all()


def test_a_data_array_and_a_pandas_series_are_read_as_tables(data):
    rates = data["mx"]
    assert np.array_equal(mortdask.read(rates)["mx"], rates)
    assert np.array_equal(mortdask.read(rates.to_series())["mx"], rates)


def test_any_other_object_is_refused_by_its_type():
    with pytest.raises(mortdask.InputError, match="pandas or xarray object, not ndarray"):
        mortdask.read(np.ones((3, 3)))
