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
