"""A base table by calendar year gives its base year, and one by generation a diagonal."""

import pytest

from mortdask import InputError
from tests.data.by_age.base_tables import frame, read, saved, titled
from tests.data.by_age.rate_tables import AGES, Q, xtbml

# In 2020, the generations of these years are at these ages.
YEARS = range(1931, 1951)
OLD = slice(50, 70)
BY_YEAR = frame(AGES[OLD], **{str(year): Q[OLD] * 0.995 ** (year - 1900) for year in YEARS})
DIAGONAL = Q[OLD] * 0.995 ** (2020 - AGES[OLD] - 1900)


def test_a_table_by_year_gives_the_base_year_and_one_by_generation_its_diagonal(tmp_path):
    by_year = {year: BY_YEAR[str(year)].to_numpy() for year in YEARS}
    part = {"ages": AGES[OLD], "axis": "Year", "values": by_year}
    path = saved(tmp_path, xtbml([part]), "t1.xml")
    assert read(path, year=1940).qx.tolist() == by_year[1940].tolist()
    with pytest.raises(InputError, match="1931-1950, and none for the base year 2020"):
        read(path)
    path = saved(tmp_path, xtbml([part], name="Generation table"), "t1.xml")
    assert read(path).qx == pytest.approx(DIAGONAL)


@pytest.mark.parametrize(
    "title",
    [
        "Period mortality rates, for use in cohort projections",
        "Rates (not by year of birth)",
        "Cohort of pensioners",
        "Derived from the generation table",
    ],
)
def test_a_passing_word_on_cohorts_leaves_calendar_years_with_a_warning(tmp_path, title):
    path = titled(tmp_path, title, BY_YEAR)
    table = read(path, year=1950)
    assert table.qx == pytest.approx(BY_YEAR["1950"])
    assert "years=birth" in table.warnings[0]
    assert not read(path, year=1950, years="calendar").warnings
    assert read(path, years="birth").qx == pytest.approx(DIAGONAL)


@pytest.mark.parametrize("title", ["q by age and year of birth", "Cohort life table", "Cohort"])
def test_a_title_may_say_that_the_years_are_of_birth(tmp_path, title):
    assert read(titled(tmp_path, title, BY_YEAR)).qx == pytest.approx(DIAGONAL)


def test_a_column_of_cohorts_has_years_of_birth():
    table = BY_YEAR.melt("age", var_name="cohort", value_name="qx")
    assert read(table).qx == pytest.approx(DIAGONAL)
