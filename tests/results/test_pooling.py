"""Weights by exposure give the measures of the pooled population."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from tests.support import counts, expectancy_by_loop, job, survivors_by_loop

BY_SEX = {"across": "sex", "weights": "exposure"}
ONE = {"population": "young"}


def pooled_by_hand(mx, exposure, dimension):
    return (mx * exposure).sum(dimension) / exposure.sum(dimension)


@pytest.fixture(scope="module")
def young():
    """The sample's US rates, in a population that has lived by them."""
    table = mortdask.life_table("sample", "USA", ["female", "male"], "1995:2010")
    exposure = 20 * table["Lx"]
    frame = table[["sex", "year", "age"]].assign(exposure=exposure, deaths=exposure * table["mx"])
    return frame.assign(population="young")


@pytest.fixture(scope="module")
def young_and_old(young):
    """Two populations whose age structures differ, and whose rates do."""
    older = np.exp((young["age"] - 50) / 25) * np.where(young["sex"] == "male", 0.5, 1)
    old = young.assign(exposure=young["exposure"] * older, deaths=young["deaths"] * older * 1.1)
    return pd.concat([young, old.assign(population="old")])


@pytest.fixture(scope="module")
def last_exposure(young):
    return mortdask.read(young)["exposure"].sel(population="young", year=2010, drop=True)


@pytest.fixture(scope="module")
def results(young_and_old, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pooling")
    young_and_old.to_csv(folder / "data.csv", index=False)
    data = {"source": folder / "data.csv", "populations": None, "sexes": None, "years": None}
    tables = job(data=data, forecast={"until": 2070, "draws": 20})
    return mortdask.run(tables, folder / "store.zarr", workers=1)


def test_each_draws_rates_are_pooled_by_the_exposure_at_their_age(results, last_exposure):
    cells = ONE | {"year": 2030, "age": "all"}
    expected = pooled_by_hand(results.draws("mx", **cells), last_exposure, "sex")
    pooled = results.draws("mx", **cells, **BY_SEX)
    assert np.allclose(pooled, expected.transpose(*pooled.dims), rtol=1e-5, atol=0)


def test_life_expectancy_and_q_are_those_of_the_pooled_rates(results, last_exposure):
    rates = results.draws("mx", year=2030, age="65:110", **ONE)
    mx = pooled_by_hand(rates, last_exposure, "sex").sel(year=2030, draw=7).to_numpy()
    expected = {"ex": expectancy_by_loop(mx), "qx": mx[0] / (1 + mx[0] / 2)}
    for measure, value in expected.items():
        draws = results.draws(measure, year=2030, age=65, **ONE, **BY_SEX)
        assert draws.sel(draw=7).to_numpy().item() == pytest.approx(value, rel=1e-5)


def test_a_cohort_meets_pooled_observed_rates_and_then_pooled_draws(results, young, last_exposure):
    observed = mortdask.read(young)["mx"]
    drawn = results.draws("mx", year="2011:2014", age="65:74", **ONE).sel(draw=3).compute()
    mx = []
    for year, age in zip(range(2005, 2015), range(65, 75), strict=True):
        rates = (observed if year <= 2010 else drawn).sel(year=year, age=age)
        mx.append(pooled_by_hand(rates, last_exposure.sel(age=age), "sex").item())
    survival = results.draws("survival", to_age=75, cohort=1940, age=65, **ONE, **BY_SEX)
    expected = survivors_by_loop(mx)[-1]
    assert survival.sel(draw=3).to_numpy().item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("measure", ["lx", "ex", "median", "improvement", "cohort_ex"])
def test_a_pool_of_one_is_that_forecast(results, measure):
    cells = ONE | {"sex": "male", "year": [2011, 2020], "age": [65, 80]}
    alone, pooled = results.query(measure, **cells), results.query(measure, **cells, **BY_SEX)
    columns = ["central", "mean", "q0.975"]
    assert np.allclose(pooled[columns], alone[columns], rtol=1e-4, atol=1e-6)
    assert "pooled at each age" in pooled.attrs["notes"][0]
    assert "2010" in pooled.attrs["notes"][0]


def test_equal_and_given_weights_are_a_mean_of_the_measure(results):
    cell = ONE | {"year": 2030, "age": 65}
    female, male = results.query(**cell)["central"]
    given = results.query(across="sex", weights={"female": 3, "male": 1}, **cell)
    assert given["central"].item() == pytest.approx(0.75 * female + 0.25 * male)
    equal = results.query(across="sex", **cell)
    assert equal["central"].item() == pytest.approx((female + male) / 2)


def test_two_lives_are_weighted_at_the_first_lifes_age(results, last_exposure):
    cell = ONE | {"year": 2030, "age": 90, "interest": 0.02, "second_age": 85, "status": "last"}
    values = results.query("annuity_due", **cell)["mean"]
    pooled = results.query("annuity_due", **cell, **BY_SEX)
    expected = np.average(values, weights=last_exposure.sel(age=90))
    assert pooled["mean"].item() == pytest.approx(expected, rel=1e-5)


def test_populations_are_pooled_by_age_too(results, young_and_old):
    cells = {"sex": "female", "year": 2015, "age": [20, 90]}
    exposure = mortdask.read(young_and_old)["exposure"].sel(sex="female", year=2010, drop=True)
    expected = pooled_by_hand(results.draws("mx", **cells), exposure, "population")
    pooled = results.draws("mx", across="population", weights="exposure", **cells)
    assert np.allclose(pooled, expected.transpose(*pooled.dims), rtol=1e-5, atol=0)


def test_each_side_of_a_difference_is_pooled_by_its_own_exposures(results):
    cell = {"year": 2015, "age": 90} | BY_SEX
    pooled = results.query("mx", **cell).set_index("population")["central"]
    difference = results.query("mx", versus="young", **cell)["central"].item()
    assert difference == pytest.approx(pooled["old"] - pooled["young"])


def womens_share(results, ages):
    cells = {"year": 2015, "age": ages}
    female, male = results.query("mx", **cells)["central"].to_numpy().reshape(2, -1)
    pooled = results.query("mx", **cells, **BY_SEX)["central"].to_numpy()
    return (pooled - male) / (female - male)


def test_age_groups_and_an_open_age_come_close_to_single_ages(young, last_exposure):
    frame = young.copy()
    start = np.minimum(frame["age"] // 5 * 5, 85)
    frame["age"] = np.where(start == 85, "85+", start.astype(str) + "-" + (start + 4).astype(str))
    groups = frame.groupby(["sex", "year", "age"])[["deaths", "exposure"]].sum().reset_index()
    grouped = mortdask.fit(groups, "li-lee").forecast(2015, 20)
    ages = [62, 80, 84, 85, 90]
    true_share = (last_exposure.sel(sex="female") / last_exposure.sum("sex")).sel(age=ages)
    assert womens_share(grouped, ages) == pytest.approx(true_share.to_numpy(), abs=0.01)


def test_ages_with_no_exposure_follow_from_the_last_age_by_survival():
    frame = counts(1e8).copy()
    frame.loc[(frame["year"] == 2010) & (frame["age"] > 97), ["deaths", "exposure"]] = 0
    shares = womens_share(mortdask.fit(frame, "li-lee").forecast(2015, 20), [97, 98, 100, 103])
    assert shares[0] == pytest.approx(0.5)
    assert (np.diff(shares) > 0).all()
    assert shares[-1] < 0.7


def test_rates_alone_cannot_be_pooled():
    rates = mortdask.read(counts(1e8))["mx"]
    with pytest.raises(mortdask.InputError, match="need data with exposures"):
        mortdask.fit(rates, "li-lee").forecast(2015, 20).query(**BY_SEX)


def test_the_pooled_sexes_give_hmds_table_for_both(shared):
    path = shared / "data/hmd-lifetables/BEL/bltper_1x1.txt"
    printed = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".").query("Year == 2010")
    model = mortdask.fit(shared / "data/hmd/BEL", "li-lee", years=[1990, 2010])
    results = model.forecast(2012, 20)
    # A cohort's q in a past year is the observed one.
    qx = results.query("cohort_qx", year=2010, age="0:79", **BY_SEX)["central"]
    assert qx.to_numpy() == pytest.approx(printed["qx"][:80].to_numpy(), rel=0.005, abs=1e-5)
