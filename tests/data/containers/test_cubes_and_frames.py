"""Cubes, R's objects and HMD's downloads give their tables, on files that the tests make."""

import json

import pandas as pd
import pytest

from mortdask import InputError
from mortdask.data.containers.files import find_files
from mortdask.data.containers.opening import grids_of
from tests.data.containers.swollen import r_integers, r_list, r_strings, rds

PC_AXIS = """CHARSET="ANSI";
CODEPAGE="iso-8859-2";
CONTENTS="Deaths";
STUB="region";
STUB[pl]="obszar";
HEADING="year";
VALUES("region")="Łódź","Lower "
"Silesia";
VALUES("year")="2020","2021";
DATA=1 "-"
".." 4;
"""


def rows_of(path, content):
    path.write_bytes(content)
    (file,) = find_files(path)
    (grid,) = grids_of(file, None).grids
    return grid.rows()


def test_pc_axis_has_its_own_encoding_a_dash_for_zero_and_dots_for_a_gap(tmp_path):
    assert rows_of(tmp_path / "a.px", PC_AXIS.encode("iso-8859-2")) == [
        ["region", "year", "value"],
        ["Łódź", "2020", 1],
        ["Łódź", "2021", 0],
        ["Lower Silesia", "2020", None],
        ["Lower Silesia", "2021", 4],
    ]


def test_a_cube_that_lacks_values_is_refused(tmp_path):
    with pytest.raises(InputError, match="declares 4 values and holds 3"):
        rows_of(tmp_path / "a.px", PC_AXIS.replace(" 4;", "").encode("iso-8859-2"))


def test_json_stat_orders_its_labels_by_their_index_and_may_be_sparse(tmp_path):
    sexes = {"index": {"M": 1, "F": 0}, "label": {"M": "Males", "F": "Females"}}
    dimensions = {
        "sex": {"label": "An unknown label", "category": sexes},
        "t": {"label": "Year", "category": {"index": ["2020"]}},
    }
    dataset = {"id": ["sex", "t"], "dimension": dimensions, "value": {"1": 7}}
    assert rows_of(tmp_path / "a.json", json.dumps(dataset).encode()) == [
        ["sex", "Year", "value"],
        ["Females", "2020", None],
        ["Males", "2020", 7],
    ]


def by_age_and_year(*values):
    """Return a matrix of two ages and two years, which R fills a column at a time."""
    return r_integers(*values, dim=r_integers(2, 2))


def test_stmomos_matrices_are_by_age_and_year(tmp_path):
    data = {
        "Dxt": by_age_and_year(1, 2, 3, 4),
        "Ext": by_age_and_year(10, 20, 30, 40),
        "ages": r_integers(60, 61),
        "years": r_integers(2000, 2001),
        "series": r_strings("male"),
        "label": r_strings("EW"),
    }
    header, *rows = rows_of(tmp_path / "a.rds", rds(r_list(data)))
    assert header == ["year", "age", "deaths", "exposure", "population", "sex"]
    assert rows[1] == [2000, 61, 2, 20, "EW", "male"]


def test_demographys_object_gives_rates_with_exposures_unless_it_is_of_fertility(tmp_path):
    data = {
        "rate": r_list({"female": by_age_and_year(1, 2, 3, 4)}),
        "pop": r_list({"female": by_age_and_year(10, 20, 30, 40)}),
        "age": r_integers(60, 61),
        "year": r_integers(2000, 2001),
        "label": r_strings("FRA"),
    }
    header, *rows = rows_of(tmp_path / "a.rds", rds(r_list(data)))
    assert header == ["year", "age", "mx", "exposure", "population", "sex"]
    assert rows[2] == [2001, 60, 3, 30, "FRA", "female"]
    with pytest.raises(InputError, match="it holds fertility"):
        rows_of(tmp_path / "a.rds", rds(r_list(data | {"type": r_strings("fertility")})))


def test_a_stata_file_gives_its_dates_without_a_time(tmp_path):
    born = pd.Timestamp("1950-02-01")
    pd.DataFrame({"born": [born]}).to_stata(tmp_path / "a.dta", write_index=False, version=114)
    content = (tmp_path / "a.dta").read_bytes()
    assert rows_of(tmp_path / "a.dta", content) == [["born"], [born.date()]]


def test_an_hmd_download_gives_each_populations_finest_and_most_direct_files(tmp_path):
    wanted = ["BEL.Mx_5x1", "USA.Deaths_1x1", "USA.Exposures_1x1"]
    others = ["BEL.Mx_5x5", "BEL.Births", "USA.Deaths_5x1", "USA.Mx_1x1", "USA.fltper_1x1"]
    for stem in wanted + others:
        (tmp_path / f"{stem}.txt").touch()
    files = find_files(tmp_path)
    assert [file.stem for file in files] == wanted
    assert [file.population for file in files] == ["BEL", "USA", "USA"]
