"""Which columns are labels, which hold the values, and which are left over."""

import pytest

from mortdask.data.hints import Hints
from mortdask.data.layout.roles import named_labels, with_head_counts, with_hinted_roles
from mortdask.data.layout.value_columns import quantities_to_read
from mortdask.errors import InputError
from tests.data.layout.made import grid, header, layout


def names(columns):
    return [column.name for column in columns]


def test_a_hint_moves_a_role_from_one_column_to_another():
    lines = ("age,mx,smoothed", "0,0.1,0.2")
    columns = with_hinted_roles(header(*lines), Hints(columns={"mx": "smoothed"}), grid(*lines))
    assert [column.role for column in columns] == ["age", None, "mx"]


@pytest.mark.parametrize(
    ("lines", "role"),
    [
        (["population,age,deaths", "1000,0,5"], "exposure"),
        (["population,age", "1000,0"], "exposure"),
        (["population,age,deaths,exposure", "1000,0,5,990"], "other"),
        (["population,age,deaths", "Sweden,0,5"], "population"),
        (["population,age,deaths", "004,0,5"], "population"),
        (["country,age,deaths", "752,0,5"], "population"),
        (["population,age,qx", "752,0,0.1"], "population"),
    ],
)
def test_a_population_of_numbers_is_the_exposure_where_one_is_needed(lines, role):
    table = header(*lines)
    assert with_head_counts(table.columns, table.sample, Hints())[0].role == role


def test_a_name_labels_the_population_before_a_code():
    table = header("code,country,age,qx", "SE,Sweden,0,0.1")
    assert named_labels(table.columns)["population"].name == "country"


@pytest.mark.parametrize(
    ("headings", "hints", "expected"),
    [
        ("deaths,exposure,mx,qx", {}, {"deaths", "exposure"}),
        ("deaths,exposure,mx,qx", {"quantity": "qx"}, {"exposure", "qx"}),
        ("exposure,mx", {}, {"exposure", "mx"}),
        ("deaths,mx,qx,lx", {}, {"mx"}),
        ("qx,lx,ex", {}, {"qx"}),
        ("deaths,lx", {}, {"lx"}),
        ("deaths,ex", {}, {"deaths"}),
        ("qx,D(x),N(x),mx", {}, {"qx"}),
    ],
)
def test_the_most_direct_quantities_are_read(headings, hints, expected):
    table = header(f"age,{headings}", "0" + ",0.5" * len(headings.split(",")))
    assert quantities_to_read(table.columns, table.sample, Hints(**hints)) == expected


def test_mortality_beside_a_population_is_a_rate():
    values = layout("year,age,Mortality,Exposure", "2019,0,0.01,1000").values
    assert {column.name: column.role for column in values}["Mortality"] == "mx"


def test_the_only_column_of_numbers_is_read_once_a_hint_says_what_they_are():
    assert names(layout("age,foo", "0,0.1", quantity="qx").values) == ["foo"]
    with pytest.raises(InputError, match=r'no column holds.*mx = "foo"'):
        layout("age,foo", "0,0.1")


def test_two_columns_of_the_same_thing_need_headings_that_tell_them_apart():
    with pytest.raises(InputError, match=r'hold the same thing.*qx = "B"'):
        layout("age,qx,qx", "0,0.1,0.2")
    values = layout(",North,South", "age,qx,qx", "0,0.1,0.2").values
    assert [column.group for column in values] == ["North", "South"]


def test_a_column_of_flags_under_the_same_heading_is_left_out():
    assert [column.index for column in layout("age,qx,qx", "0,0.1,e").values] == [1]


def test_labels_without_a_heading_are_known_by_their_cells():
    labels = layout(",,2018,2019", "female,0,0.1,0.1").labels
    assert {role: column.index for role, column in labels.items()} == {"sex": 0, "age": 1}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["year,foo,qx", "2019,0,0.1"], r'no column is named age.*age = "foo"'),
        (["age,2017,2018,20l9", "0,0.1,0.1,0.1"], "'20l9' is neither a year nor an age"),
        (["year,0,04-Jan,10-14,15-19", "2019,0.1,0.1,0.1,0.1"], "'04-Jan' is a date"),
        (["sex,age,2017,20l8,2019", "F,0,0.1,0.1,0.1"], "'20l8' is neither a year nor an age"),
        (["year,sex,0,04-Jan,10-14,15-19", "2019,F,0.1,0.1,0.1,0.1"], "'04-Jan' is a date"),
    ],
)
def test_a_header_that_lacks_a_label_or_has_a_damaged_one_is_refused(lines, message):
    with pytest.raises(InputError, match=message):
        layout(*lines)


def test_a_tables_own_ax_is_read_only_on_request():
    lines = ("age,mx,ax", "0,0.01,0.1")
    assert names(layout(*lines).values) == ["mx"]
    assert "its own ax is not used" in layout(*lines).notes[0]
    assert names(layout(*lines, columns={"ax": "ax"}).values) == ["mx", "ax"]


@pytest.mark.parametrize(
    ("cell", "is_noted"), [("0.5 e", True), ("0.5*", True), ("12.5 e", False), ("1.2.3", False)]
)
def test_an_unused_ax_with_a_flag_or_a_fault_does_not_stop_the_reading(cell, is_noted):
    assert bool(layout("age,mx,ax", f"0,0.01,{cell}").notes) == is_noted


def test_named_columns_without_a_use_are_left_over():
    assert names(layout("age,product,qx,ex,", "0,term,0.1,80,e").others) == ["product"]
