"""Paths of life expectancy are read by population and sex, or refused for the true cause."""

import pytest

from mortdask import InputError
from mortdask.data.targets import path_of, read_paths


def paths_in(tmp_path, text):
    (tmp_path / "e0.csv").write_text(text)
    return read_paths("e0.csv", tmp_path)


def test_a_period_stands_at_its_middle_and_a_populations_own_path_comes_first(tmp_path):
    text = "country,period,female,male\nJPN,2050-2054,91,85\nJPN,2030,89,83\n,2030,80,75\n"
    paths = paths_in(tmp_path, text)
    years, values = path_of(paths, "JPN", "male")
    assert (years.tolist(), values.tolist()) == ([2030, 2052], [83, 85])
    _, values = path_of(paths, "USA", "female")
    assert values.tolist() == [80]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("year,ex,median\n2030,80,81\n", "needs one column of"),
        ("year,ex\n2030,80\n2030,81\n", "two values for 2030"),
        ("year,sex,ex\n2030,male,800\n", "800 is no life expectancy, for male 2030"),
    ],
)
def test_a_file_that_gives_no_single_path_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        paths_in(tmp_path, text)


def test_a_path_for_one_sex_does_not_serve_the_other(tmp_path):
    paths = read_paths({"female": {2050: 90}}, tmp_path)
    with pytest.raises(InputError, match="no path for USA/male"):
        path_of(paths, "USA", "male")


def test_values_without_years_are_refused(tmp_path):
    with pytest.raises(InputError, match="expected years with their values"):
        read_paths([85, 86], tmp_path)


@pytest.mark.parametrize("empty_row", ["   ", ",,"])
def test_an_empty_row_among_the_targets_is_passed_over(tmp_path, empty_row):
    paths = paths_in(tmp_path, f"year,sex,ex\n2030,male,81\n{empty_row}\n2050,male,84.5\n")
    years, values = path_of(paths, "USA", "male")
    assert (years.tolist(), values.tolist()) == ([2030, 2050], [81, 84.5])
