"""Years of a pandemic are found, and shape neither the trend nor the lasting level."""

import numpy as np
import pytest

import mortdask
from mortdask.data.reading import read_series
from mortdask.fitting.pandemic import shock_years
from tests.support import counts, gompertz
from tests.warned import CALM, warnings_of


def struck(frame, years=(2020, 2021), by=1.25):
    """A pandemic that spares the young."""
    hit = frame["year"].isin(years) & (frame["age"] >= 40)
    return frame.assign(mx=frame["mx"] * np.where(hit, by, 1))


@pytest.mark.parametrize("kind", ["lee-carter", "simple-projection", "apc", "m7", "jam-jar"])
@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_pandemic_years_shape_neither_trend_nor_level(kind, jump_off):
    calm = counts(1e8).query("sex == 'male'")
    hit = calm.assign(deaths=calm["deaths"] * np.where(calm["year"] > 2008, 1.3, 1))
    after, without = (
        mortdask.fit(data, kind, jump_off=jump_off, **options).forecast(2030, 300, ages=65)
        for data, options in (
            (hit, {"pandemic_years": [2009, 2010]}),
            (calm, {"years": [1975, 2008]}),
        )
    )
    assert after.query()["year"].min() == 2011
    assert np.allclose(after.draws(year=2030), without.draws(year=2030), atol=1e-3)
    ours, theirs = (r.query("mx", year="2011:2013", age=70)["central"] for r in (after, without))
    excess = np.log(ours / theirs).to_numpy()
    assert excess[0] == pytest.approx(np.log(1.3) / 2, abs=0.03)
    assert np.allclose(excess[1:] / excess[:-1], 0.5)


def test_a_shock_is_found_from_the_data_and_its_cost_is_stated():
    data = struck(gompertz(range(1950, 1991), noise=0.01), years=(1989, 1990))
    text = warnings_of(lambda: mortdask.fit(data, "lee-carter"))
    taken, spared = (
        mortdask.fit(data, "lee-carter", **options)
        .forecast(2010, 10)
        .query(year=2010, age=65)["central"]
        .item()
        for options in ({}, {"pandemic_years": [1989, 1990]})
    )
    assert "pandemic_years = [1989, 1990]" in text
    assert f"e65 in 2010 would move by {spared - taken:+.2f}" in text
    for options in ({"pandemic_years": [1989, 1990]}, {"years": [1950, 1988]}):
        assert "shock" not in warnings_of(lambda o=options: mortdask.fit(data, "lee-carter", **o))


@pytest.mark.slow
def test_no_ordinary_year_of_hmd_is_a_shock_and_the_pandemics_are(shared):
    shocks = {
        (series.name, int(year)): shock_years(series.select((1870, year)))
        for series in read_series(shared / "data/hmd", sexes=["female", "male"])
        for year in series.years[(series.years >= 1918)]
    }
    assert not [key for key, years in shocks.items() if years and 1950 <= key[1] < 2020]
    assert shocks["USA/male", 2021] == [2020, 2021]
    assert shocks["SWE/female", 1918] == [1918]


def test_the_us_annuity_without_the_pandemic(shared):
    values = [
        mortdask.fit(shared / "data/hmd", "cbd", "USA", "male", years=[1970, 2021], **options)
        .forecast(2075, 10)
        .query("cohort_annuity_due", interest=0.03, year=2025, age=65)["central"]
        .item()
        for options in ({}, {"pandemic_years": [2020, 2021]})
    ]
    assert values == pytest.approx([13.92, 15.09], abs=0.01)


@pytest.mark.parametrize("kind", ["ensemble", "lee-carter"])
def test_scenarios_leave_the_recovery_from_a_pandemic_alone(kind):
    model = mortdask.fit(struck(CALM), kind, pandemic_years=[2020, 2021], jump_off="observed")
    rates = model.forecast(2050, 10, scenarios={"still": {"pace": 0}}).query(
        "mx", year=2050, age="30,70"
    )
    last_usual = CALM.query("year == 2019 and age in (30, 70)")["mx"].to_numpy()
    still = rates.query("scenario == 'still'")["central"].to_numpy()
    assert np.allclose(still, last_usual * np.exp(-2 * 0.02), rtol=0.025)
