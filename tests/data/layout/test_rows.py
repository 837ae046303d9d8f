"""Which rows are data, and what becomes of all the others."""

import pytest

from mortdask.data.vocabulary.labels import sex_in, sex_of
from mortdask.errors import InputError
from tests.data.layout.made import rows


def test_totals_notes_and_repeated_headers_are_no_data():
    table = rows("age,qx", "0,0.1", "age,qx", "1,0.2", "Total,0.15", "Source: made up")
    assert table.values()[0].tolist() == [0.1, 0.2]
    assert table.notes == ["a.csv: 1 rows of totals or unstated ages left out"]


def test_wonders_subtotals_are_no_data_although_they_have_an_age():
    table = rows("Notes,age,sex,deaths", ",0,F,5", ",0,M,6", "Total,0,,11")
    assert table.values()[0].tolist() == [5, 6]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("one,2019,0.2", "row 3: 'one' is not an age"),
        ("04-Jan,2019,0.2", "row 3: '04-Jan' is a date"),
        ("1,2019,O.2", "row 3: 'O.2' is not a number"),
        ("1,2019,0,2", "row 3: it has 4 cells, and the header 3"),
        ("1,2019", "row 3: it has 2 cells, and the header 3; is the file cut off"),
    ],
)
def test_a_damaged_row_is_refused_by_its_number(line, message):
    with pytest.raises(InputError, match=message):
        rows("age,year,qx", "0,2019,0.1", line).values()


def test_a_last_cell_may_be_left_out_before_the_end_of_the_file():
    table = rows("age,year,qx", "0,2019,0.1", "1,2019", "2,2019,0.3")
    assert table.notes == ["a.csv: 1 rows lack their last cell, which is read as missing"]


def test_text_without_a_header_is_read_by_its_letters_and_checked_for_its_end():
    hints = {"header_rows": 0, "columns": {"age": "A", "year": "B", "qx": "C"}}
    table = rows("0,2019,0.1", "1,2019,0.2", "Source: made up", **hints)
    assert table.values()[0].tolist() == [0.1, 0.2]
    with pytest.raises(InputError, match="is the file cut off"):
        rows("0,2019,0.1", "1,2019", **hints)


def test_where_keeps_rows_in_any_case_and_refuses_values_that_no_row_has():
    lines = ("age,kind,sex,qx", "0,Term,F,0.1", "0,Whole,M,0.2")
    assert rows(*lines, where={"kind": "whole"}).values()[0].tolist() == [0.2]
    with pytest.raises(InputError, match="unknown kind 'Annuity'"):
        rows(*lines, where={"kind": "Annuity"})
    with pytest.raises(InputError, match="no row has all the values"):
        rows(*lines, where={"kind": "Term", "sex": "M"})


def test_a_label_that_is_written_once_holds_for_the_blanks_below_it():
    table = rows("sex,age,qx", "F,0,0.1", ",1,0.1", "M,0,0.1", ",1,0.1")
    sexes = table.labels(table.layout.labels["sex"], sex_of, object)
    assert sexes.tolist() == ["female", "female", "male", "male"]


def test_a_line_of_text_labels_the_rows_below_it_and_a_total_does_not():
    table = rows("age,qx", "0,0.1", "Females", "0,0.1", "Total,0.1", "1,0.1", "Males", "0,0.1")
    assert table.sections(sex_in, "unsaid").tolist() == ["unsaid", "female", "female", "male"]
