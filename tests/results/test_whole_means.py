"""A mean across populations or sexes never stands for only some of them."""

import pandas as pd
import pytest

import mortdask
from tests.support import counts


@pytest.mark.parametrize("weights", ["equal", "exposure"])
def test_a_year_that_one_population_does_not_forecast_has_no_mean(weights):
    early = counts().query("year <= 2005").assign(population="Early")
    model = mortdask.fit(pd.concat([early, counts()]), "ensemble", sex="male", years=[1995, 2010])
    results = model.forecast(2015, draws=10)
    asked = {"across": "population", "weights": weights, "age": 0}
    with pytest.raises(mortdask.InputError, match=r"USA/male.* has none of these years"):
        results.query(year=2008, **asked)
    assert results.query(year="2008:2012", **asked)["year"].tolist() == [2011, 2012]


def test_a_population_that_a_backtests_mean_leaves_out_is_named(tmp_path):
    men = counts().query("sex == 'male' and year >= 1990")
    gap_at_origin = men.query("year != 2000").assign(population="Zeta")
    pd.concat([men, men.assign(population="Alpha"), gap_at_origin]).to_csv(
        tmp_path / "all.csv", index=False
    )
    job = {
        "data": {"source": str(tmp_path / "all.csv")},
        "models": {"lee-carter": {}},
        "backtest": {"origins": [2000], "horizon": 3},
        "forecast": {"draws": 10},
    }
    results = mortdask.backtest(job, tmp_path / "store", workers=1)
    with pytest.warns(mortdask.ResultWarning, match="Zeta/male.* is left out of the mean"):
        results.scores("mean")
