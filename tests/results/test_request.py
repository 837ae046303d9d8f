"""Names, numbers and keywords are read as users write them, or are refused."""

import numpy as np
import pytest

import mortdask
from mortdask.results.selection import chosen_names, chosen_numbers


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        (62, [62]),
        ("63, 61", [61, 63]),
        ("61-63", [61, 62, 63]),
        ("60:64:2", [60, 62, 64]),
        ("63:", [63, 64]),
        (slice(None, 61), [60, 61]),
        ("all", [60, 61, 62, 63, 64]),
        ([64, "60:61", 60], [60, 61, 64]),
    ],
)
def test_numbers_come_sorted_and_ranges_include_their_end(wanted, expected):
    assert chosen_numbers("age", wanted, np.arange(60, 65)).tolist() == expected


def test_a_comma_separates_names_unless_it_is_part_of_one():
    valid = ["Korea, South", "Japan", "Chile"]
    assert chosen_names("population", ["Korea, South", "Japan, Chile"], valid) == valid


@pytest.mark.parametrize("method", ["query", "draws", "draw_table"])
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"year": 2030, "cohort": 1950}, "not both"),
        ({"weights": "equal"}, "no meaning without `across`"),
        ({"across": "scenario"}, "unknown value of `across`"),
        ({"across": "sex", "weights": "backtest"}, "for `across` model"),
        ({"across": "sex", "weights": {"male": 1}}, "no weight for it"),
        ({"across": "sex", "weights": {"male": 2, "female": -1}}, "numbers from 0 up"),
    ],
)
def test_every_way_of_asking_refuses_the_same_mistakes(results, method, keywords, message):
    with pytest.raises(mortdask.InputError, match=message):
        getattr(results, method)(model="lc", scenario="baseline", **keywords)


def test_a_file_of_weights_means_the_same_as_a_mapping(results, tmp_path):
    cell = {"model": "differences", "scenario": "baseline", "year": 2030, "across": "sex"}
    path = tmp_path / "weights.csv"
    path.write_text("sex,weight\nM,1\nF,3\n")
    expected = results.query(weights={"female": 3, "male": 1}, **cell)
    assert results.query(weights=path, **cell).equals(expected)

    path.write_text("sex,weight\nM,1\nF,3\nmale,2\n")
    with pytest.raises(mortdask.InputError, match="more than one weight"):
        results.query(weights=path, **cell)
