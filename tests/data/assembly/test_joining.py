"""From blocks to surfaces and series, on tables small enough to work out by hand."""

import numpy as np
import pytest

from mortdask.data.assembly.bases import by_exact_age
from mortdask.data.assembly.joining import series_of
from mortdask.data.assembly.populations import makers_of, with_counts_paired
from mortdask.data.assembly.surface import surface_of
from mortdask.errors import InputError
from tests.data.layout.made import blocks


def by_age(quantity, ages, values, year=2019, **options):
    lines = [f"{year},{age},{value}" for age, value in zip(ages, values, strict=True)]
    return blocks(f"year,age,{quantity}", *lines, **options)


@pytest.mark.parametrize(
    ("labels", "ages", "widths"),
    [
        ([0, 1, 5, 10, 15], [0, 1, 5, 10, 15], [1, 4, 5, 5, np.inf]),
        ([60, 61, 63, 64], [60, 61, 62, 63, 64], [1, 1, 1, 1, 1]),
        (["60-64", "70-74"], [60, 65, 70], [5, 5, 5]),
        ([109, 110], [109, 110], [1, np.inf]),
    ],
    ids=["abridged", "absent age", "absent group", "top age"],
)
def test_age_groups_follow_from_their_labels_and_gaps_stay_gaps(labels, ages, widths):
    surface = surface_of(by_age("mx", labels, [0.01] * len(labels)))
    assert (surface.ages.tolist(), surface.widths.tolist()) == (ages, widths)


def test_a_period_that_sums_other_years_is_left_out():
    table = blocks("age,2018,2019,2018-2019", "0,1,2,3", "1,1,2,3", quantity="deaths")
    assert surface_of(table).values.tolist() == [[1, 1], [2, 2]]


def test_lexis_triangles_are_summed():
    lines = ["2019,60,1959,1", "2019,60,1958,2", "2019,61,1958,4", "2019,61,1957,8"]
    assert surface_of(blocks("year,age,cohort,deaths", *lines)).values.tolist() == [[3, 12]]


def test_head_counts_are_averaged_within_one_territory():
    counts = {"1924": 100, "1925-": 110, "1925+": 200, "1926": 220}
    lines = [f"{year},{age},{count}" for year, count in counts.items() for age in (0, 1)]
    surface = surface_of(blocks("year,age,population", *lines, exposure_basis="1 January"))
    assert surface.years.tolist() == [1924, 1925]
    assert surface.values[:, 0].tolist() == [105, 210]


def test_counts_by_age_reached_are_split_at_the_birthday():
    surface = surface_of(by_age("exposure", [0, 1, 2, "3+"], [50, 100, 80, 300]))
    exact = by_exact_age(surface, "exposure", "a.csv")
    assert exact.values.tolist() == [[50 + 50, 50 + 40, 40 + 300]]
    assert exact.widths.tolist() == [1, 1, np.inf]


def test_survivors_give_the_rates_of_their_deaths_at_mid_year():
    series = series_of(by_age("lx", [60, 61, 62], [1000, 990, 970]))
    assert series.mx[0, :2] == pytest.approx([10 / 995, 20 / 980])


def test_a_files_own_ax_decides_its_probabilities():
    table = blocks("year,age,mx,ax", "2019,60,0.1,0.2", "2019,61,0.1,0.5", columns={"ax": "ax"})
    mx = series_of(table).mx[0]
    assert mx / (1 + mx / 2) == pytest.approx([0.1 / 1.08, 0.1 / 1.05])


def test_absent_rows_without_deaths_take_exposures_from_their_neighbours():
    lines = ["2019,60,10,1000", "2019,62,10,800", "2019,63,10,700"]
    series = series_of(blocks("year,age,deaths,exposure", *lines, absent="zero"))
    assert series.deaths.tolist() == [[10, 0, 10, 10]]
    assert series.exposure.tolist() == [[1000, 900, 800, 700]]


DEATHS = by_age("deaths", [60, 61], [10, 11])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (DEATHS, "deaths without exposures"),
        (DEATHS + by_age("exposure", [60, 61], [900, 900], 2018), "exposures are for years 2018"),
        (DEATHS + by_age("exposure", [60, 61], [4, 4], exposure_basis="initial"), "far above"),
        (by_age("mx", [60, 61], [0, 0]), "no rate above zero"),
        (by_age("mx", [60], [0.1]), "one age only"),
        (by_age("mx", [60, 61], [0.1, 0.1], "1950-2019"), "too long a period"),
        (by_age("mx", ["60-64", "62-66"], [0.1, 0.1]), "overlaps the next"),
        (by_age("lx", [60, 61], [990, 1000]), "lx rises after age 60"),
        (by_age("lx", [60, 61], [990, 980], age_basis="reached"), "converted only as single"),
    ],
)
def test_blocks_that_give_no_rates_are_refused_with_the_cause(tables, message):
    with pytest.raises(InputError, match=message):
        series_of(tables)


def test_lone_deaths_and_lone_exposures_are_one_populations():
    paired = with_counts_paired(DEATHS + by_age("exposure", [60, 61], [900, 900], stem="people"))
    assert [block.population for block in paired] == ["a", "a"]


def test_populations_that_differ_only_in_spelling_are_refused():
    table = blocks("country,year,age,qx", "Québec,2019,0,0.1", "quebec,2019,0,0.1")
    with pytest.raises(InputError, match="differ only in spelling"):
        makers_of(table)


@pytest.mark.parametrize(("year", "age"), [(2018, 60), (2019, 70)])
def test_an_ax_of_other_years_or_ages_than_the_rates_is_refused(year, age):
    rates = by_age("mx", [60, 61], [0.01, 0.011])
    lines = (f"{year},{age},0.01,0.1", f"{year},{age + 1},0.011,0.1")
    life_table = blocks("year,age,qx,ax", *lines, columns={"ax": "ax"})
    with pytest.raises(InputError, match="ax must have the rates' years and ages"):
        series_of(rates + life_table)
