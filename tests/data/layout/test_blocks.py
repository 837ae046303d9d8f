"""Whose a table's values are, of which year and age, and in which unit."""

import numpy as np
import pytest

from mortdask.data.hints import Hints
from mortdask.data.layout.sheets import sheet_populations
from mortdask.data.layout.tables import find_tables
from mortdask.errors import InputError
from tests.data.layout.made import blocks, sheet


def test_each_value_column_of_each_group_of_rows_is_a_block():
    table = blocks("country,year,age,Females,Males", "A,2019,0,1,2", "B,2019,0,3,4", stem="deaths")
    contents = [(block.population, block.sex, block.cells["value"].item()) for block in table]
    assert contents == [("A", "female", 1), ("A", "male", 2), ("B", "female", 3), ("B", "male", 4)]
    assert {block.quantity for block in table} == {"deaths"}


@pytest.mark.parametrize(
    ("title", "stem", "year", "evidence"),
    [
        ("Life table 2019", "a", 2019, "title"),
        ("Life table 2019. Last update 2024", "a", 2019, "title"),
        ("Source: the office 2021", "a", 2021, "guess"),
        ("Life table", "rates_2018", 2018, "guess"),
        ("Life table", "rates2017", 2017, "guess"),
    ],
)
def test_the_year_comes_from_the_title_or_else_the_files_name(title, stem, year, evidence):
    (block,) = blocks(title, "age,qx", "0,0.1", stem=stem)
    assert (block.cells["first_year"].item(), block.naming.year) == (year, evidence)


def test_of_several_years_the_last_title_gives_one_with_a_note():
    (block,) = blocks("Tables since 1980", "Table for 2019", "age,qx", "0,0.1")
    assert block.cells["first_year"].item() == 2019
    assert "its last title gives the year" in block.notes[0]


@pytest.mark.parametrize(
    ("lines", "stem", "message"),
    [
        (["age,qx", "0,0.1"], "a", "no column or title gives the year"),
        (["age,2018,2019", "0,0.1,0.1"], "a", "nothing says what the numbers are"),
        (["Death rates", "age,2018,2019", "0,0.1,0.1"], "qx", "title says mx and the file's"),
        (["cohort,age,qx", "1950,0,0.1"], "a", "cohort data"),
        (["year,cohort,qx", "2019,2020,0.1"], "a", "the year of birth gives no age"),
        (["year,age,width,qx", "2019,0,0.5,0.1"], "a", "'0.5' is not a width"),
        (["year,age,width,qx", "2019,0,0.5 e,0.1"], "a", "'0.5 e' is not a width"),
        (["year,age,width,qx", "2019,0,1.2.3,0.1"], "a", "'1.2.3' is not a width"),
    ],
)
def test_a_table_that_leaves_its_meaning_in_doubt_is_refused(lines, stem, message):
    with pytest.raises(InputError, match=message):
        blocks(*lines, stem=stem)


@pytest.mark.parametrize(
    ("cell", "width"), [("5 e", 5), ("5*", 5), ("99", np.inf), ("99 e", np.inf), ("99.0", np.inf)]
)
def test_a_width_means_the_same_however_its_number_is_written(cell, width):
    (block,) = blocks("year,age,width,qx", f"2019,60,{cell},0.1")
    assert block.cells["width"].item() == width


def test_a_year_of_birth_gives_the_age_reached_in_the_year():
    (block,) = blocks("year,cohort,qx", "2019,1959,0.1")
    assert (block.cells["age"].item(), block.hints.age_basis) == (60, "reached")


def test_columns_may_give_the_widths_and_mark_the_open_group():
    (by_width,) = blocks("year,age,width,mx", "2019,0,5,0.1", "2019,5,-1,0.1")
    assert by_width.cells["width"].tolist() == [5, np.inf]
    (by_mark,) = blocks("year,age,OpenInterval,mx", "2019,0,FALSE,0.1", "2019,1,TRUE,0.1")
    assert np.isinf(by_mark.cells["width"]).tolist() == [False, True]


def test_two_locations_of_one_name_are_told_apart_by_their_ids():
    table = blocks("LocID,Location,year,age,mx", "1,Micronesia,2019,0,1", "2,Micronesia,2019,0,1")
    assert [block.population for block in table] == ["Micronesia (1)", "Micronesia (2)"]


@pytest.mark.parametrize(("heading", "value"), [("qx per 1000", 0.005), ("Deaths (000s)", 5000)])
def test_a_unit_in_the_heading_is_applied_and_noted(heading, value):
    (block,) = blocks(f"sex,year,age,{heading}", "F,2019,0,5")
    assert block.cells["value"].item() == value
    assert "is read as" in block.notes[0]


@pytest.mark.parametrize(
    ("title", "basis"),
    [("Population on 1 January", "1 January"), ("Mid-year population", None), ("People", None)],
)
def test_a_title_may_give_the_date_of_a_head_count(title, basis):
    (block,) = blocks(title, "year,age,population", "2019,0,1000")
    assert (block.quantity, block.hints.exposure_basis) == ("exposure", basis)


@pytest.mark.parametrize(
    ("sheets", "titles", "populations"),
    [
        (["Ontario", "Quebec"], ["Life table"] * 2, ["Ontario", "Quebec"]),
        (["Males", "Females"], ["Life table"] * 2, ["", ""]),
        (["1", "2"], ["Males, 2019", "Females, 2019"], ["", ""]),
        (["1", "2"], ["Table, Ontario, 2019", "Table, Quebec, 2019"], ["Ontario", "Quebec"]),
    ],
)
def test_sheets_are_populations_unless_they_differ_by_sex_or_year(sheets, titles, populations):
    assert sheet_populations(sheets, [[title] for title in titles]) == populations


def test_a_short_sheet_that_is_not_understood_is_skipped_and_a_long_one_is_refused():
    good = sheet("Rates", "age,qx", "0,0.1")
    lines = ["age,foo", *(f"{age},0.1" for age in range(20))]
    tables, notes = find_tables([good, sheet("Odd", *lines[:5])], "a.xlsx", Hints())
    assert [table.grid for table in tables] == [good]
    assert notes == ["a.xlsx: sheets without a table: Odd"]
    with pytest.raises(InputError, match="`sheets` leaves a sheet out"):
        find_tables([good, sheet("Odd", *lines)], "a.xlsx", Hints())
