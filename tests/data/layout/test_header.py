"""Where the data begin, which rows are the header, and what those say of each column."""

import pytest

import mortdask
from mortdask.data.hints import Hints
from mortdask.data.layout.columns import cells_over, merged_heading
from mortdask.data.layout.header import columns_named, hint_name, is_upper_heading
from mortdask.data.layout.row_kinds import ages_across, first_data_row
from mortdask.errors import InputError
from tests.data.layout.made import cells, grid, header


@pytest.mark.parametrize(
    ("lines", "start"),
    [
        (["age,qx", "0,0.1"], 1),
        (["Life table", "Year,2017", "age,qx,ex", "0,0.1,80"], 3),
        (["age,2018,2019", "0,0.1,0.1"], 1),
        (["year,0,1,2", "2019,0.1,0.1,0.1"], 1),
        (["age,qx,lx,ex", "1,2,3,4", "0,0.1,1000,80"], 2),
        (["0,0.1", "1,0.1"], None),
        (["age,qx", *[""] * 14, "0,0.1"], None),
    ],
    ids=["plain", "titles", "years", "ages", "numbered columns", "no headings", "far below"],
)
def test_the_data_begin_soon_after_a_row_of_headings(lines, start):
    assert first_data_row(cells(*lines), Hints()) == start


@pytest.mark.parametrize(
    ("line", "starts"),
    [
        ("year,0,1-4,5-9", [0, 1, 5]),
        ("year,60,61,62,60,61,62", [60, 61, 62, 60, 61, 62]),
        ("year,0,1", []),
        ("year,0,5,3", []),
        ("0,1,2,0.5", []),
    ],
)
def test_ages_run_across_if_three_rise_beside_no_other_number(line, starts):
    assert [age.start for age in ages_across(line.split(",")).values()] == starts


@pytest.mark.parametrize(
    ("line", "is_heading"),
    [
        (",Females,,Males", True),
        ("Age,Females", True),
        ("Year,Females,Males", True),
        ("Year,2017", False),
        ("Life table", False),
        ("Prepared by,the office", False),
    ],
)
def test_a_title_is_told_from_an_upper_row_of_the_header(line, is_heading):
    assert is_upper_heading(line.split(","), first_column=0) == is_heading


def test_a_heading_spreads_right_no_further_than_the_one_above_it():
    rows = cells(",2018,,2019,", ",Females,,,Males", "age,qx,ex,qx,ex")
    assert cells_over(rows, 2) == ["2018", "Females", "ex"]
    assert cells_over(rows, 3) == ["2019", "", "qx"]


def test_the_cells_over_a_column_give_its_role_sex_scale_and_year_together():
    heading = merged_heading(["2019", "Females", "Total", "qx per 1000"])
    assert (heading.role, heading.sex, heading.scale) == ("qx", "female", 1000)
    assert heading.period.first == 2019


def test_a_heading_may_be_wrapped_over_two_rows():
    assert merged_heading(["Death", "rate"]).role == "mx"


def test_the_rows_above_the_data_are_sorted_into_titles_and_header():
    table = header("England 2019", ",Females,,Males,", "Age,qx,ex,qx,ex", "0,0.003,83,0.004,80")
    assert (table.titles, table.row, table.start) == (["England 2019"], 2, 3)
    texts = [column.text for column in table.columns]
    assert texts == ["Age", "Females qx", "Females ex", "Males qx", "Males ex"]


def test_rs_row_names_get_a_blank_heading():
    table = header("age,qx", "first,0,0.1")
    assert [column.name for column in table.columns] == ["", "age", "qx"]


def test_a_line_far_narrower_than_the_data_is_no_header():
    assert header("Age,Rates", "0,0.1,0.1,0.1,0.1,0.1,0.1") is None


def test_header_rows_places_a_header_of_unknown_words():
    table = header("junk,junk", "foo,bar", "0,0.1", header_rows=2)
    assert [column.name for column in table.columns] == ["foo", "bar"]


def test_a_hint_names_a_column_by_its_heading_in_any_case_or_by_its_letter():
    lines = (",Females,Males", "Age,qx,qx", "0,0.1,0.2")
    table = header(*lines)
    for name, indices in {"qx": [1, 2], "MALES": [2], "Females qx": [1], "A": [0]}.items():
        columns = columns_named(table, name, grid(*lines))
        assert [column.index for column in columns] == indices
    assert [hint_name(column, table, grid(*lines)) for column in table.columns] == ["Age", "B", "C"]
    with pytest.raises(InputError, match="unknown column 'rate'"):
        columns_named(table, "rate", grid(*lines))


@pytest.mark.parametrize(("label", "is_named"), [("about 60", True), ("", True), ("Total", False)])
def test_a_first_row_whose_age_cannot_be_read_is_named(tmp_path, label, is_named):
    rows = "".join(f"{age},{0.01 * 1.1 ** (age - 60):.5f},0.02\n" for age in range(61, 66))
    (tmp_path / "mx.csv").write_text(f"age,2010,2011\n{label},0.01,0.02\n{rows}")
    notes = mortdask.read(tmp_path / "mx.csv", check_rates=False).attrs["notes"]
    assert any("row 2: it has numbers but no age" in note for note in notes) == is_named
