"""Labels, headings, numbers and dates mean what their writers meant."""

import datetime
import math

import pytest

from mortdask.data.vocabulary.dates import dates_of
from mortdask.data.vocabulary.headings import Heading, heading_of, own_name
from mortdask.data.vocabulary.labels import Period, age_of, period_of
from mortdask.data.vocabulary.numbers import NumberError, decimal_mark, number_of


@pytest.mark.parametrize(
    ("label", "start", "width"),
    [
        ("Y_LT1", 0, 1),
        ("Infant", 0, 1),
        ("1–4 years", 1, 4),
        ("5 to under 10", 5, 5),
        ("5 tot 10 jaar", 5, 5),
        ("Y_GE85", 85, math.inf),
        ("100 y más años", 100, math.inf),
    ],
)
def test_a_label_gives_the_start_and_width_of_its_age_group(label, start, width):
    assert age_of(label) == (start, width)


@pytest.mark.parametrize("label", ["9-5", "200", "1.5", "Total"])
def test_an_impossible_label_is_no_age(label):
    assert age_of(label) is None


@pytest.mark.parametrize(
    ("label", "period"),
    [
        ("2020JJ00", (2020, 2020)),
        ("2,020", (2020, 2020)),
        ("2020-07-01", (2020, 2020)),
        ("1998-02", (1998, 2002)),
        ("2020-03-15", None),
        ("2020-2010", None),
    ],
)
def test_a_label_gives_its_first_and_last_year(label, period):
    assert period_of(label) == period


@pytest.mark.parametrize(
    ("text", "heading"),
    [
        ("Ex", Heading("exposure")),
        ("e(x)", Heading("ex")),
        ("Lx", Heading("other")),
        ("Deaths per 1,000", Heading("deaths", scale=1000)),
        ("Female deaths 2020", Heading("deaths", "female", period=Period(2020, 2020))),
        ("Age (males)", Heading("age")),
        ("Mittlere Bevölkerung", Heading("exposure", sure=False)),
    ],
)
def test_a_heading_gives_its_role_sex_scale_and_year(text, heading):
    assert heading_of(text) == heading


def test_a_files_name_without_its_content_is_its_population():
    assert own_name("USA_Mx_1x1") == "USA"
    assert own_name("New Zealand life tables 2020") == "New Zealand"


@pytest.mark.parametrize(
    ("cell", "decimal", "number"),
    [
        ("1.5e-05", ".", 0.000015),
        ("1.5E-05", ".", 0.000015),
        ("1.234,5", ",", 1234.5),
        ("1,23,456", ".", 123456),
        ("−1 234", ".", -1234),
        ("81.3 ep", ".", 81.3),
    ],
)
def test_a_number_is_read_as_it_is_written(cell, decimal, number):
    assert number_of(cell, decimal) == number


@pytest.mark.parametrize("cell", ["1,5", "1.2.3", "e5", "1-4"])
def test_a_malformed_number_is_refused(cell):
    with pytest.raises(NumberError, match="is not a number"):
        number_of(cell, ".")


def test_the_decimal_mark_is_proven_by_the_cells_or_else_refused():
    assert decimal_mark(["1.234", "0,5"], None) == ","
    assert decimal_mark(["1.234", "1.234.567"], None) == ","
    with pytest.raises(NumberError, match="may hold a decimal mark"):
        decimal_mark(["1.234", "12"], None)
    with pytest.raises(NumberError, match="different decimal marks"):
        decimal_mark(["0.5", "0,5"], ".")


@pytest.mark.parametrize("cell", ["19500201", "1. 2. 1950", "01FEB1950", "1950 févr. 1", "18295"])
def test_a_date_is_read_as_it_is_written(cell):
    (written,) = dates_of([cell])
    assert written.date == datetime.date(1950, 2, 1)


def test_a_date_that_could_be_two_needs_another_that_settles_the_order():
    assert "day/month or month/day" in dates_of(["1/2/1950"])[0]
    assert dates_of(["1/2/1950", "1/13/1950"])[0].date == datetime.date(1950, 1, 2)
