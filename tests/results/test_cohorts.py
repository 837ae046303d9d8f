"""Cohorts and decompositions join the observed past to the forecast."""

import numpy as np
import pytest

import mortdask
from tests.results.asking import ONE
from tests.support import expectancy_by_loop, survivors_by_loop


def test_a_cohort_joins_observed_and_projected_rates(results):
    observed = mortdask.life_table("sample", "USA", "male").set_index(["year", "age"])["mx"]
    future = results.draws("mx", age="all", **ONE).isel(draw=7).load()
    mx = np.array(
        [
            observed[1940 + age, age] if age <= 70 else future.sel(year=1940 + age, age=age).item()
            for age in range(65, 111)
        ]
    )
    where = {"cohort": 1940, "age": 65, **ONE}
    assert results.draws("ex", **where)[0, 0, 7].values == pytest.approx(
        expectancy_by_loop(mx), abs=1e-4
    )
    annuity = results.draws("annuity_due", interest=0.02, term=20, **where)[0, 0, 7].values
    assert annuity == pytest.approx(survivors_by_loop(mx)[:20] @ 1.02 ** -np.arange(20.0), abs=1e-4)
    table = results.life_table(cohort=1940, **ONE).set_index("age")
    assert table["mx"][30] == observed[1970, 30]
    assert table["ex"][65] == pytest.approx(results.query(**where)["central"].item())


def test_a_cohort_that_outlives_the_forecast_is_told_the_until_that_it_needs(results):
    with pytest.raises(mortdask.InputError, match="until = 2085"):
        results.query("cohort_ex", year=2040, age=65, **ONE)
    with pytest.raises(mortdask.InputError, match="until = 2110"):
        results.life_table(cohort=2000, **ONE)
    assert (
        len(results.query("cohort_annuity_due", year=2040, age=65, term=32, interest=0, **ONE)) == 1
    )
    assert results.query("cohort_ex", age=80, **ONE)["year"].max() == 2040


def test_birth_cohorts_at_several_ages_become_one_array(results):
    cube = results.draws("qx", cohort=[1950, 1951], age=[70, 80], **ONE)
    in_its_year = results.draws("qx", year=2031, age=80, **ONE)
    assert cube.dims == ("cohort", "age", "draw")
    assert np.allclose(cube.sel(cohort=1951, age=80), in_its_year.squeeze(), rtol=1e-5)


def test_decompositions_add_up_to_the_gain_in_life_expectancy(results):
    def gain_at(age):
        later = results.query(year=2050, age=age, **ONE)["central"].item()
        return later - results.observed(year=2000, age=age, sex="male")["value"].item()

    contributions = results.arriaga([2000, 2050], **ONE)["contribution"]
    added = results.bands([2000, 2050], **ONE)["added"]
    assert contributions.sum() == pytest.approx(gain_at(0))
    assert added.sum() == pytest.approx(gain_at(60), abs=0.001)


def test_an_observed_cohort_measure_ends_with_the_last_cohort_that_the_data_complete(results):
    data = mortdask.read("sample", "USA", "male")
    years_to_live = data["age"].max().item() - 100
    cohorts = results.observed("cohort_ex", age=100, sex="male")
    assert cohorts["year"].max() == data["year"].max().item() - years_to_live
