"""How a base table is carried from its own year to the years of a valuation."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from tests.support import counts, gompertz, with_pandemic

AGES = np.arange(40, 111)
TABLE = pd.DataFrame({"age": AGES, "qx": 1 - np.exp(-np.exp(-10.2 + 0.095 * AGES))})
WOMAN = pd.DataFrame({"sex": ["female"], "age": [65], "amount": [1.0]})


def improvement(results, base_year, year, ages=range(50, 96, 5)):
    """The q that lives meet in `year`, over the table's."""
    cover = pd.DataFrame(
        {"sex": "female", "age": ages, "amount": 1, "term": 1, "benefit": "assurance"}
    )
    valued = results.value(
        cover, year=year, interest=0, by="age", base_table=TABLE, base_year=base_year
    )
    return valued["central"].to_numpy() / TABLE.set_index("age")["qx"][list(ages)].to_numpy()


def forecast(data, model="lee-carter", **options):
    return mortdask.fit(data, model, sex="female", **options).forecast(2060, draws=20)


@pytest.mark.parametrize(("base_year", "year"), [(1995, 2015), (2005, 2000), (2020, 2012)])
def test_a_steady_fall_carries_a_table_forwards_and_backwards(base_year, year):
    found = improvement(forecast(gompertz(pace=0.02)), base_year, year, range(50, 60, 3))
    assert found == pytest.approx(np.exp(-0.02 * (year - base_year)), rel=0.005)


def test_a_table_holds_exactly_in_its_own_year():
    results = forecast(counts(3e5))
    for year in (2000, 2010, 2015):
        assert improvement(results, year, year) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("base_year", [2000, 2009, 2010])
@pytest.mark.parametrize("model", ["ensemble", "cbd"])
def test_one_years_luck_in_a_small_population_does_not_pass_into_the_table(model, base_year):
    found = improvement(forecast(counts(3e5), model), base_year, base_year + 1, range(60, 90, 4))
    assert (found > 0.95).all() and (found < 1.02).all()


def test_a_turn_in_a_large_populations_trend_is_followed():
    rates = gompertz(pace=0)
    rates["mx"] *= np.exp(-0.03 * np.minimum(rates["year"], 2000) + 60)
    results = forecast(rates)
    assert improvement(results, 2004, 2010, range(50, 60, 3)) == pytest.approx(1, abs=0.01)
    assert improvement(results, 1990, 2010, range(50, 60, 3)) == pytest.approx(
        np.exp(-0.3), abs=0.01
    )


@pytest.mark.parametrize("pandemic", [(2004, 2005), (2009, 2010)])
def test_a_table_of_a_pandemic_year_is_taken_as_free_of_it_and_that_is_said(pandemic):
    calm = forecast(gompertz())
    struck = forecast(with_pandemic(gompertz(), pandemic), pandemic_years=pandemic)
    with pytest.warns(mortdask.ResultWarning, match="without any excess deaths"):
        found = improvement(struck, pandemic[1], 2025)
    assert found == pytest.approx(improvement(calm, pandemic[1], 2025), rel=0.002)


def test_a_pandemic_that_lingers_in_the_base_year_is_named():
    struck = forecast(with_pandemic(gompertz()), pandemic_years=[2009, 2010])
    with pytest.warns(mortdask.ResultWarning, match=r"still changes .* by \+10%"):
        improvement(struck, 2011, 2025)


def test_a_stress_reaches_a_table_of_any_year(store):
    asked = {"year": 2015, "interest": 0.03, "model": "ensemble", "base_table": TABLE}
    for base_year in (2005, 2015):
        stressed = store.value(WOMAN, scenario="lighter", base_year=base_year, **asked)
        lighter_life = WOMAN.assign(multiplier=0.8)
        expected = store.value(lighter_life, scenario="baseline", base_year=base_year, **asked)
        assert stressed["central"].item() == pytest.approx(expected["central"].item(), rel=1e-3)


def test_a_table_of_a_later_year_keeps_next_years_news(store):
    asked = {"year": 2011, "interest": 0.03, "model": "poisson-lee-carter", "refits": 30}
    own = store.query("qx", sex="female", model=asked["model"], scenario="baseline", year=2015,
                      age="40:109")  # fmt: skip
    table = pd.DataFrame({"age": own["age"], "qx": own["central"]})
    plain = store.value(WOMAN, one_year=True, workers=1, **asked)
    based = store.value(WOMAN, one_year=True, workers=1, base_table=table, base_year=2015, **asked)
    assert based["one_year_capital"].item() == pytest.approx(plain["one_year_capital"].item(), 1e-3)


@pytest.mark.parametrize(("base_year", "cause"), [(1900, "from 1900"), (2200, "ends in 2085")])
def test_a_base_year_outside_the_data_and_the_forecast_is_refused(store, base_year, cause):
    with pytest.raises(mortdask.InputError, match=cause):
        store.value(WOMAN, year=2015, interest=0, base_table=TABLE, base_year=base_year)


@pytest.mark.parametrize("improved_by", [{"scale": 0}, {"model": "ensemble"}])
def test_a_table_that_stops_early_serves_only_the_payments_that_it_covers(store, improved_by):
    asked = {"year": 2015, "interest": 0, "base_year": 2015} | improved_by
    short = TABLE[TABLE["age"] <= 70]
    with pytest.raises(mortdask.InputError, match="does not cover the life"):
        store.value(WOMAN, base_table=short, **asked)
    temporary = WOMAN.assign(term=6, in_arrears=True)
    values = [store.value(temporary, base_table=t, **asked)["central"][0] for t in (short, TABLE)]
    assert values[0] == pytest.approx(values[1])


@pytest.mark.slow
def test_a_table_in_iceland_moves_by_a_few_per_cent_in_a_year(shared):
    results = forecast(shared / "data/hmd/ISL", "ensemble", years=[1970, 2019])
    for base_year in (2010, 2018, 2019):
        found = improvement(results, base_year, base_year + 1, range(50, 96))
        assert (found > 0.95).all() and (found < 1.02).all()
