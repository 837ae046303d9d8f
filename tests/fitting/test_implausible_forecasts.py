"""What an actuary would reject at a glance is warned of, apart from routine notes."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.errors import grouped
from tests.support import cli, counts, gompertz, job, write_job
from tests.warned import CALM, warnings_of


@pytest.mark.parametrize(
    ("frame", "warning"),
    [
        (gompertz(pace=0.07), "more than 0.5 years per year"),
        (
            gompertz().assign(mx=lambda f: f["mx"] * np.where(f["year"] == 2010, 1.4, 1)),
            "jumps off",
        ),
    ],
)
def test_an_implausible_path_is_warned_of(frame, warning):
    with pytest.warns(mortdask.ResultWarning, match=warning):
        mortdask.fit(frame, "lee-carter", dynamics="trend").simulate(2030, 2)


def test_of_ages_that_fall_alike_the_youngest_is_named():
    # From age 70 to 80, log m falls along one straight line.
    rates = gompertz(noise=0.01)
    rates["mx"] *= np.exp(-0.2 * (rates["age"].clip(70, 80) - 70))
    warnings = warnings_of(lambda: mortdask.fit(rates, "lee-carter").simulate(2030, 10))
    assert f"in 2011, m at 73 is {np.exp(3 * (0.09 - 0.2)):.2f} times that at 70" in warnings


def test_what_an_actuary_would_reject_is_warned_of():
    twisted = CALM.assign(
        mx=CALM["mx"] * np.exp(-0.003 * (CALM["age"] - 60) * (CALM["year"] - 2000))
    )
    assert "adult rates fall with age" in warnings_of(
        lambda: mortdask.fit(twisted, "lee-carter").simulate(2060, 10)
    )
    certain = gompertz(noise=1e-5)
    assert "no future is that certain" in warnings_of(
        lambda: mortdask.fit(certain, "lee-carter").forecast(2040, measures="qx")
    )
    wild = gompertz(noise=0.3, level=-10.5)
    assert "cannot pin down" in warnings_of(lambda: mortdask.fit(wild, "lee-carter").forecast(2080))
    assert not warnings_of(lambda: mortdask.fit(CALM, "lee-carter").forecast(2060))


def test_men_far_below_women_are_warned_of(tmp_path):
    both = pd.concat([CALM, gompertz(range(1980, 2022), pace=0.03, noise=0.01).assign(sex="male")])
    data = {"source": both, "populations": None, "sexes": None, "years": None}
    assert "men's rates fall far below" in warnings_of(
        lambda: mortdask.run(job(data=data), tmp_path, workers=1)
    )


def test_routine_notes_are_apart_from_warnings_and_both_are_grouped(tmp_path):
    counts(2e5).to_csv(tmp_path / "small.csv", index=False)
    tables = job(data={"source": "small.csv", "sexes": ["female", "male"]})
    done = cli("run", write_job(tmp_path / "job.toml", tables), "--workers", 1)
    results = mortdask.open(tmp_path / "job.zarr")
    assert [line[:5] for line in done.stderr.splitlines() if "zero rates" in line] == ["note:"]
    assert results.notes()["note"].str.contains("zero rates").sum() == 2
    assert "zero rates" not in results.warnings().to_csv()
    assert grouped([("A", "3 cells"), ("B", "14 cells"), ("B", "late")]) == [
        "A: 3 cells (likewise B)",
        "B: late",
    ]
