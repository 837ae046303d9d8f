"""Whether `population`, `sex` and `year` rename, label or select, by what the tables say."""

from dataclasses import replace

import pytest

from mortdask.data.assembly.population_hint import (
    blocks_that_join,
    blocks_that_take_a_new_name,
    with_population,
)
from mortdask.data.assembly.sex_and_year_hints import Effect, LabelHint, effect_of, selected
from mortdask.errors import InputError
from tests.data.layout.made import blocks


def file(stem, year=2019, age=0, item=0, title=""):
    """Return the one block of a file, which is the `item`-th in a list of sources."""
    (block,) = blocks(title, "year,age,qx", f"{year},{age},0.1", stem=stem)
    return replace(block, item=item)


BOTH_SEXES = blocks("year,sex,age,qx", "2019,F,0,0.1", "2019,M,0,0.1")
COUNTRIES = blocks("country,year,age,qx", "USA,2019,0,0.1", "JPN,2019,0,0.1")


@pytest.mark.parametrize(
    ("tables", "sex", "effect"),
    [
        ([file("m_rates")], "female", Effect.OVERRULES),
        ([file("rates")], "female", Effect.LABELS),
        ([file("rates"), *BOTH_SEXES], "female", Effect.LABELS),
        ([file("m_rates"), file("f_rates")], "female", Effect.SELECTS),
        (BOTH_SEXES, "female", Effect.SELECTS),
        (BOTH_SEXES, "total", Effect.SELECTS),
    ],
)
def test_the_effect_of_sex_follows_the_evidence(tables, sex, effect):
    assert effect_of(LabelHint("sex", sex), tables) is effect


def test_a_guess_is_not_overruled_beside_a_title():
    tables = [file("m_rates"), file("rates", title="Life table of males")]
    with pytest.raises(InputError, match="no sex female; they say that they hold male"):
        effect_of(LabelHint("sex", "female"), tables)


@pytest.mark.parametrize(
    ("basis", "years"),
    [("central", [2019]), ("1 January", [2019, 2020]), ("31 December", [2018, 2019])],
)
def test_a_selected_year_keeps_the_head_counts_at_both_its_ends(basis, years):
    counts = blocks("age,2018,2019,2020", "0,1,1,1", quantity="exposure", exposure_basis=basis)
    kept = selected(counts, LabelHint("year", 2019))
    assert [block.cells["first_year"].item() for block in kept] == years


@pytest.mark.parametrize(
    ("other", "joins"),
    [
        (file("old", age=50), True),
        (file("update", year=2020, item=1), True),
        (file("JPN", year=2020), False),
        (file("JPN", item=1), False),
    ],
    ids=["other ages", "listed, other years", "same folder, other years", "same cells"],
)
def test_a_file_joins_a_named_population_if_it_completes_it(other, joins):
    assert blocks_that_join([file("USA")], [other]) == ([other] if joins else [])


@pytest.mark.parametrize(
    ("tables", "are_renamed"),
    [
        ([file("young"), file("old", age=50)], True),
        ([file("north"), file("south", item=1)], True),
        ([file("north"), file("south")], False),
        (COUNTRIES, False),
    ],
    ids=["parts", "listed one by one", "same cells in a folder", "named in cells"],
)
def test_a_new_name_goes_to_files_that_can_be_one_population(tables, are_renamed):
    assert blocks_that_take_a_new_name(tables) == (tables if are_renamed else [])


def test_population_selects_only_where_it_renames_nothing():
    assert [block.population for block in with_population(COUNTRIES, "USA")] == ["USA"]
    tables = with_population([*COUNTRIES, file("update", year=2020)], "USA")
    assert [block.population for block in tables] == ["USA", "JPN", "USA"]
