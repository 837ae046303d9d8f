"""A first look at a file tells whether a hint can be meant for it."""

import pandas as pd
import pytest

from mortdask.data.survey import Survey


def test_it_finds_headings_cells_and_dates():
    survey = Survey(pd.DataFrame({"Gender": ["F"], "Date of birth": ["01/02/1950"]}))
    assert survey.has_column_of_sexes()
    assert survey.has_dates()
    assert survey.has_heading("date_of_birth")
    assert survey.has_cell("F")
    assert not survey.has_cell("M")
    assert not survey.has_sheet("Lives")


def test_only_text_that_is_not_unicode_needs_an_encoding(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("âge,qx\n0,0.1\n", "utf-8")
    assert not Survey(path).needs_encoding()
    path.write_text("âge,qx\n0,0.1\n", "cp1252")
    assert Survey(path).needs_encoding()


@pytest.mark.parametrize(
    ("text", "may_use_comma"),
    [
        ("age;qx\n0;0,01\n", True),
        ("age;qx\n0;0.01\n", False),
        ("age;lx\n0;1.234\n", True),
        ("age,lx\n0,1.234\n", False),
        ("age;lx\n0;1234\n", False),
    ],
)
def test_a_decimal_comma_is_possible_unless_the_file_speaks_against_it(
    tmp_path, text, may_use_comma
):
    (tmp_path / "a.csv").write_text(text)
    assert Survey(tmp_path / "a.csv").may_use_decimal(",", by_default=False) == may_use_comma
