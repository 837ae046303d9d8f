"""Exported tables read back with their values, and no label runs as a formula."""

from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import mortdask
from tests.results.asking import ask


def _read_netcdf(path):
    return xr.load_dataset(path).to_dataframe().reset_index()


@pytest.mark.parametrize(
    ("ending", "read"),
    [
        ("csv", pd.read_csv),
        ("json", pd.read_json),
        ("parquet", pd.read_parquet),
        ("xlsx", lambda path: pd.read_excel(path, engine="openpyxl")),
        ("nc", _read_netcdf),
    ],
)
def test_exports_read_back(results, tmp_path, ending, read):
    path = tmp_path / f"table.{ending}"
    assert ask(results, "--year", 2050, "--out", path).exit_code == 0
    keys = ["sex", "model", "scenario", "age"]
    written = read(path).set_index(keys).sort_index()
    expected = results.query(year=2050).set_index(keys).sort_index()
    assert np.allclose(written["q0.975"], expected["q0.975"], rtol=1e-12)


def test_labels_never_become_formulas(tmp_path):
    frame = pd.DataFrame({"population": ["=1+1"], "central": [-1.0]})
    for name in ("a.xlsx", "a.csv"):
        mortdask.export(frame, tmp_path / name)
    cell = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert (tmp_path / "a.csv").read_text().endswith("'=1+1,-1.0\n")


def test_a_control_character_in_a_label_is_written_out_in_a_workbook(results, tmp_path):
    mortdask.export(results.query(year=2050).assign(population="a\x07b"), tmp_path / "table.xlsx")
    label = pd.read_excel(tmp_path / "table.xlsx", engine="calamine")["population"][0]
    assert (label[0], label[-1]) == ("a", "b")


def small_table(**labels):
    """Return q at two ages in two years, which spells out its year and age."""
    cells = {"year": [2030, 2030, 2031, 2031], "age": [60, 61, 60, 61]}
    values = {"central": [0.3060, 0.3061, 0.3160, 0.3161]}
    return pd.DataFrame({"measure": "qx"} | labels | cells | values)


def test_a_matrix_has_a_row_for_each_age_and_a_column_for_each_year(tmp_path):
    mortdask.export(small_table(), tmp_path / "q.csv", matrix="central")
    assert (tmp_path / "q.csv").read_text() == "age,2030,2031\n60,0.306,0.316\n61,0.3061,0.3161\n"


def test_xtbml_holds_each_value_under_its_age_and_year(tmp_path):
    mortdask.export(small_table(sex="male"), tmp_path / "q.xml")
    root = ElementTree.parse(tmp_path / "q.xml")
    assert root.findtext("Table/Values/Axis[@t='61']/Axis/Y[@t='2030']") == "0.3061"


def test_long_names_that_begin_alike_get_sheets_of_their_own(tmp_path):
    names = ["The United Kingdom of Great Britain: north", "The United Kingdom of Great Britain"]
    table = pd.concat([small_table(population=name) for name in names])
    mortdask.export(table, tmp_path / "q.xlsx", matrix="central")
    sheets = pd.read_excel(tmp_path / "q.xlsx", sheet_name=None, engine="openpyxl")
    assert sheets["about"]["holds"].tolist() == names
    assert list(sheets) == [*sheets["about"]["sheet"], "about"]


@pytest.mark.parametrize(
    ("table", "name", "column", "message"),
    [
        (small_table(), "q.csv", "mean", "unknown column 'mean'"),
        (small_table().assign(year=2030), "q.csv", "central", "this has several"),
        (small_table(measure="ex"), "q.xml", "central", "either qx or qx_improvement"),
        (small_table(), "q.json", "central", "go to .xlsx or .xml"),
    ],
)
def test_a_refused_matrix_leaves_the_earlier_file(tmp_path, table, name, column, message):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(mortdask.InputError, match=message):
        mortdask.export(table, tmp_path / name, matrix=column)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
