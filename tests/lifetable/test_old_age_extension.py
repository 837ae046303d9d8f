"""Rates that stop early are extended to old ages."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.data.reading import read_series
from mortdask.lifetable.closure import shared_slope
from mortdask.lifetable.table import life_expectancy
from tests.support import gompertz


def test_the_extension_never_takes_men_below_women():
    women = gompertz(ages=range(85), level=-12.5, slope=0.118)
    men = gompertz(ages=range(85), level=-8.6, slope=0.075).assign(sex="male")
    both = pd.concat([women, men])
    table = mortdask.life_table(both, years=2010).pivot(index="age", columns="sex", values="mx")
    female, male = (
        mortdask.fit(both, "lee-carter", sex=sex).forecast(2020, 10).life_table()["mx"]
        for sex in ("female", "male")
    )
    assert (table["male"] > table["female"]).all()
    assert (male > female).all()


def test_the_shared_slope_is_mortcasts(shared):
    rates = pd.read_csv(shared / "reference/mortcast/cokannisto_2010_2015.csv").query("age < 100")
    ages = rates["age"].to_numpy()
    slope = shared_slope(
        *(rates[[s]].to_numpy().T for s in ("female", "male")), ages, np.diff(ages, append=100.0)
    )
    expected = pd.read_csv(shared / "reference/mortcast/cokannisto_params.csv")["d"].iloc[-1]
    assert slope[0] == pytest.approx(expected, rel=0.03)


def errors_in_e0(every_series, cut):
    """Return each year's change in e0 when the ages from `cut` on are left to the extension."""

    def e0(series):
        return life_expectancy(series.closed.single_ages().mx, 0, series.sex)

    errors = [e0(series.select(ages=(0, cut - 1))) - e0(series) for series in every_series]
    return np.concatenate(errors)


def test_the_extension_continues_a_logistic_curve_that_reaches_the_usual_rate_at_110():
    level = np.log(0.77 / 0.23) - 0.11 * 110.5
    frame = gompertz(years=[2000], ages=range(111), level=level, slope=0.11)
    logistic = frame.assign(mx=frame["mx"] / (1 + frame["mx"]))
    assert np.abs(errors_in_e0(read_series(logistic), 85)).max() < 0.001


@pytest.mark.slow
@pytest.mark.parametrize(("cut", "most"), [(85, 0.05), (90, 0.018)])
def test_the_extension_gives_the_e0_of_hmd_closely_and_without_bias(shared, cut, most):
    every_series = read_series(shared / "data/hmd", sexes=["female", "male"])
    errors = errors_in_e0([series.select((1960, 2019)) for series in every_series], cut)
    assert np.abs(errors).mean() < most
    assert abs(errors.mean()) < most / 3
