"""Rates that no people could have are refused with their cause, and real extremes are not."""

import numpy as np
import pytest

import mortdask
from tests.support import counts

CLEAN = counts().query("year > 2004 and sex == 'male'")
RATES = CLEAN.assign(mx=CLEAN["deaths"] / CLEAN["exposure"]).drop(columns=["deaths", "exposure"])
IMPLAUSIBLE = {
    "exposures in other units.*thousands": CLEAN.assign(exposure=CLEAN["exposure"] / 1000),
    "deaths in other units.*thousands": CLEAN.assign(deaths=CLEAN["deaths"] / 1000),
    "Is `scale` too large": RATES.assign(mx=RATES["mx"] / 1000),
    "swapped": CLEAN.rename(columns={"deaths": "exposure", "exposure": "deaths"}),
    "in percent, set scale = 100 ": RATES.assign(mx=RATES["mx"] * 100).query("age < 70"),
    "per 1,000, set scale = 1000 ": RATES.assign(mx=RATES["mx"] * 1000),
    "in 2008 are too high": RATES.assign(mx=RATES["mx"] * np.where(RATES["year"] == 2008, 1000, 1)),
    "in 2008 are 0.0.* times": RATES.assign(
        mx=RATES["mx"] * np.where(RATES["year"] == 2008, 0.08, 1)
    ),
}


@pytest.mark.parametrize("cause", IMPLAUSIBLE)
def test_impossible_rates_are_refused_with_their_cause_unless_overruled(cause):
    with pytest.raises(mortdask.InputError, match=cause):
        mortdask.read(IMPLAUSIBLE[cause])
    assert mortdask.read(mortdask.read(IMPLAUSIBLE[cause], check_rates=False)).sizes["year"] == 6


@pytest.mark.parametrize(
    "table",
    [
        RATES.assign(mx=np.minimum(RATES["mx"] * 5 + 0.1, 1.5)),
        RATES.assign(mx=RATES["mx"] * 0.2),
        RATES.query("age >= 95"),
        RATES.query("5 <= age <= 12"),
        counts(3000),
    ],
    ids=["impaired", "select", "old", "children", "village"],
)
def test_real_extremes_pass(table):
    assert mortdask.read(table)["mx"].max() > 0


def test_wars_and_famines_pass(shared):
    data = mortdask.read(shared / "data/hmd", ["SWE", "FRATNP", "ISL"])
    assert (
        mortdask.read(data.sel(age=slice(18, 30))).sel(population="SWE", year=1773)["mx"].min()
        > 0.01
    )
