"""Ordinary data of the kinds that break other packages. Each must give sane forecasts."""

import numpy as np
import pytest

import mortdask
from tests.support import counts, job

BIG = counts(1e8).query("sex == 'female'")
KINDS = (
    "lee-carter",
    "ensemble",
    "differences",
    "simple-projection",
    "shifting-logistic",
    "dynamic-gompertz",
    "jam-jar",
)


def _grouped(frame, ages, years=None):
    keys = [frame["sex"], frame["year"] if years is None else years, ages]
    return frame.groupby(keys, sort=False)[["deaths", "exposure"]].sum().reset_index()


def _tiny():
    """Return the rounded qx of 50,000 people, many of which are zero."""
    frame = counts(5e4).query("sex == 'female'")
    return frame[["sex", "year", "age"]].assign(
        qx=(1 - np.exp(-frame["deaths"] / frame["exposure"])).round(4)
    )


def _five_by_five():
    """Return counts in groups of five ages and five years."""
    mx = mortdask.read("sample", "USA", "female")["mx"].sel(
        year=slice(1963, 2012), age=slice(0, 105)
    )
    frame = mx.to_dataframe().reset_index()
    frame["exposure"] = 1e5 * np.exp(-frame.groupby("year")["mx"].cumsum())
    frame["deaths"] = frame["mx"] * frame["exposure"]
    ages = frame["age"].map(
        lambda age: "95+" if age >= 95 else f"{age // 5 * 5}-{age // 5 * 5 + 4}"
    )
    return _grouped(
        frame, ages, ((frame["year"] - 3) // 5 * 5 + 3).map(lambda year: f"{year}-{year + 4}")
    )


CASES = {
    "a few zeros": lambda: BIG.assign(
        deaths=BIG["deaths"].where((BIG["age"] != 9) | (BIG["year"] % 5 > 0), 0)
    ),
    "50,000 people": _tiny,
    "five by five": _five_by_five,
    "55 to 89": lambda: BIG.query("55 <= age <= 89"),
    "open at 85": lambda: _grouped(
        BIG, BIG["age"].map(lambda age: "85+" if age >= 85 else str(age))
    ),
    "gaps": lambda: BIG.query("year not in (1990, 1991, 1992, 2009)"),
    "blank last year": lambda: BIG.assign(deaths=BIG["deaths"].where(BIG["year"] < 2010)),
}


@pytest.mark.parametrize("case", CASES)
def test_forecasts_start_near_the_truth(case, tmp_path):
    kinds = KINDS if case == "55 to 89" else (*KINDS, "ch", "heligman-pollard")
    tables = job(
        {kind: {"order": 1} if kind == "jam-jar" else {} for kind in kinds},
        data={"source": CASES[case](), "years": [1990 if case != "five by five" else 1965, 2010]},
        forecast={"draws": 40},
    )
    del tables["data"]["populations"]
    results = mortdask.run(tables, tmp_path / "store", workers=1)
    assert results.status()["reason"].tolist() == [""] * len(kinds)
    # The Social Security Administration's e65 for women in 2011 is 20.2.
    first, last = (results.query(year=year, age=65).set_index("model") for year in (2011, 2030))
    assert first["central"].to_dict() == pytest.approx(
        dict.fromkeys(kinds, 20.2), abs=2.5 if case == "50,000 people" else 1.2
    )
    assert last["central"].between(16, 29).all()
    assert (last["q0.025"] < last["q0.975"]).all()
