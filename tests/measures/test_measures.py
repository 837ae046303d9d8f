"""Each measure on made rates, against integrals, closed forms and published tables."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from mortdask.data.reading import read_series
from mortdask.lifetable.table import life_table
from mortdask.measures.arriaga import arriaga
from mortdask.measures.question import Question
from mortdask.models.dynamic_gompertz import closed_forms, cross_sectional_length
from mortdask.results.fits import observed_values

A, K = 2e-5, 0.1
GRID, YEARS = np.arange(131), np.arange(1850, 2200)


def alive(x):
    return np.exp(-A / K * np.expm1(K * x))


def ask(name, age=0, pace=0.0, mx=None, **options):
    """Return a measure in 2000, when mortality is A exp(Kx) and falls at `pace`, or is `mx`."""
    qx = 1 - (alive(GRID + 1) / alive(GRID)) ** np.exp(-pace * (YEARS[:, None] - 2000))
    surface = qx / (1 - qx / 2) if mx is None else np.broadcast_to(mx, qx.shape)
    arguments = YEARS, GRID, "male", np.array([2000]), np.array([age])
    return Question.of(name, options).on_surface(surface, *arguments).item()


def integral(function, start=0, end=130):
    return quad(function, start, end, limit=200)[0]


E0 = integral(alive)
BY_INTEGRATION = {
    "mode": np.log(K / A) / K,
    "median": np.log1p(K / A * np.log(2)) / K,
    "max_life_span": np.log1p(K / A * np.log(1e5)) / K,
    "variance": integral(lambda x: 2 * x * alive(x)) - E0**2,
    "entropy": -integral(lambda x: alive(x) * np.log(alive(x))) / E0,
    "stationary_age": integral(lambda x: x * alive(x)) / E0,
    "old_age_dependency": integral(alive, 60) / integral(alive, 20, 60),
    "youth_dependency": integral(alive, 0, 20) / integral(alive, 20, 60),
    "total_dependency": E0 / integral(alive, 20, 60) - 1,
    "cal": E0,
}


@pytest.mark.parametrize("name", BY_INTEGRATION)
def test_measures_agree_with_numerical_integration(name):
    assert ask(name) == pytest.approx(BY_INTEGRATION[name], rel=1.5e-3)


def test_pflaumers_closed_forms_agree_with_numerical_integration():
    for name, value in closed_forms(np.log(A), K).items():
        assert value == pytest.approx((BY_INTEGRATION | {"e0": E0})[name], rel=0.015), name
    cohorts = integral(
        lambda x: np.exp(-A * np.exp(0.01 * x) * np.expm1((K - 0.01) * x) / (K - 0.01))
    )
    assert ask("cal", pace=0.01) == pytest.approx(cohorts, abs=0.06)
    assert cross_sectional_length(np.log(A), K, 0.01) == pytest.approx(cohorts, abs=0.06)


def test_bands_split_life_expectancy():
    bands = [ask("band_completed", age) for age in range(60, 130, 10)]
    assert bands[1] == pytest.approx(integral(alive, 70, 80) / alive(60), abs=0.003)
    assert sum(bands) == pytest.approx(ask("ex", 60))
    assert ask("band_available", 70) == pytest.approx(10 - bands[1])
    assert ask("band_added", 70, pace=0.02, since=1980) > 0.3


def test_a_cohort_meets_each_later_years_rates():
    expected = np.prod(
        [(alive(65 + t + 1) / alive(65 + t)) ** np.exp(-0.02 * t) for t in range(20)]
    )
    assert ask("cohort_survival", 65, pace=0.02, to_age=85) == pytest.approx(expected)
    assert ask("improvement", 50, pace=0.02) == pytest.approx(1 - np.exp(-0.02), rel=1e-4)
    assert ask("age_quantile", 40, share=0.9) == pytest.approx(
        np.log(np.exp(40 * K) + K / A * np.log(10)) / K, abs=0.02
    )


@pytest.mark.parametrize("age", [65, 125, 130])
@pytest.mark.parametrize(("term", "deferred"), [(None, 0), (10, 0), (None, 8), (3, 8)])
def test_annuities_are_geometric_series_under_a_constant_rate(age, term, deferred):
    ratio = (0.9 / 1.1) / 1.03
    due = sum(ratio**t for t in range(deferred, deferred + (term or 1000)))
    options = {"mx": 0.2, "interest": 0.03, "term": term, "deferred": deferred}
    assert ask("annuity_due", age, **options) == pytest.approx(due)
    assert ask("annuity_immediate", age, **options) == pytest.approx(due * ratio)


@pytest.mark.parametrize("age", [1, 65, 129, 130])
def test_an_annuity_without_interest_is_the_curtate_expectancy(age):
    mx = np.minimum(A * np.exp(K * GRID), 0.7)
    assert ask("annuity_immediate", age, mx=mx, interest=0) == pytest.approx(
        ask("ex", age, mx=mx) - 0.5
    )
    assert ask("curtate_ex", age, mx=mx) == pytest.approx(
        ask("annuity_due", age, mx=mx, interest=0) - 1
    )


def test_annuities_agree_with_the_social_security_administration(shared):
    path = shared / "data/formats/ssa/PerLifeTables_F_Hist_TR2020.csv"
    printed = pd.read_csv(path, skiprows=4).query("Year in (1980, 2017) and x <= 100")["a(x)"]
    question = Question.of("annuity_due", {"interest": 0.023})
    ours = observed_values(read_series(path)[0], question, np.array([1980, 2017]), np.arange(101))
    assert np.abs(ours.ravel() - printed).max() < 0.001


def test_arriaga_equals_the_textbook_formula():
    before = A * np.exp(K * np.arange(20, 101))
    after = before * np.linspace(0.5, 0.9, 81)
    old = life_table(before, 20, "male")
    new = life_table(after, 20, "male")
    direct = old["lx"] * (new["Lx"] / new["lx"] - old["Lx"] / old["lx"])
    indirect = new["Tx"][1:] * (old["lx"][:-1] / new["lx"][:-1] - old["lx"][1:] / new["lx"][1:])
    assert np.allclose(arriaga(before, after, 20, "male"), (direct + np.append(indirect, 0)) / 1e5)
