"""A fit's scenarios are drawn together, and no scenario's answer shows it."""

import multiprocessing
import warnings

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.kernels import cpu
from mortdask.results import blocks, pooled_rates, statistics_table
from tests.support import counts, job

SCENARIOS = {"slow": {"pace": 0.5}, "light": {"stress": -0.2}, "wild": {"volatility": 2.0}}
COUPLE = {"measure": "annuity_due", "interest": 0.03, "second_age": 80, "sex": "male"}
QUESTIONS = {
    "life tables": {"year": "2020:2022", "age": "60,65"},
    "lines": {"measure": "cohort_ex", "year": "2008,2012", "age": 85},
    "rates": {"measure": "age_quantile", "share": 0.5, "year": 2020, "age": 65},
    "a difference": {"versus": "baseline", "year": 2020, "age": 65},
    "a difference of sexes": {"versus": "male", "year": 2020, "age": 65},
    "a mean": {"across": "sex", "year": 2020, "age": 65},
    "a mixture": {"across": "model", "year": 2020, "age": 65},
    "a pool": {"across": "sex", "weights": "exposure", "cohort": 1924, "age": 85},
    "two lives": {**COUPLE, "year": 2020, "age": 85},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("together")
    counts().to_csv(folder / "counts.csv", index=False)
    tables = job(
        {"plain": {"kind": "lee-carter"}, "refitted": {"kind": "lee-carter", "bootstrap": 2}},
        data={"source": str(folder / "counts.csv"), "sexes": ["female", "male"]},
        forecast={"until": 2040, "draws": 150},
        scenarios=SCENARIOS,
        output={"keep": "summary"},
    )
    return mortdask.run(tables, folder / "store.zarr", workers=1)


def ask(results, **keywords):
    with warnings.catch_warnings(action="ignore", category=mortdask.ResultWarning):
        return results.query(quantiles=0.3, **keywords)


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_a_scenario_answers_alone_as_it_does_among_others(results, question):
    together = ask(results, **question)
    for scenario in SCENARIOS:
        alone = ask(results, scenario=scenario, **question)
        among_others = together[together["scenario"] == scenario].reset_index(drop=True)
        pd.testing.assert_frame_equal(alone, among_others, check_exact=True)


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_scenarios_that_scale_the_rates_take_no_more_passes_than_one(
    results, question, monkeypatch
):
    passes = []
    simulate = cpu._simulate
    monkeypatch.setattr(cpu, "_simulate", lambda family: passes.append(1) or simulate(family))
    ask(results, scenario="slow", **question)
    for_one = len(passes)
    ask(results, scenario="slow,light", **question)
    assert len(passes) == 2 * for_one > 0


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [
        (blocks, "_VALUES_PER_BLOCK", 700),
        (blocks, "_MOST_IN_A_GROUP", 2),
        (blocks, "_FEWEST_SERIES_TO_BUNDLE", 1),
        (statistics_table, "_DRAWS_PER_TASK", 70),
        (statistics_table, "_FEWEST_FORECASTS_TO_FORK", 1),
    ],
)
def test_the_way_the_work_is_shared_out_changes_nothing(results, monkeypatch, module, limit, value):
    question = {"versus": "plain", "year": "2020:2022", "age": "60,65,70"}
    expected = ask(results, **question)
    monkeypatch.setattr(module, limit, value)
    pd.testing.assert_frame_equal(ask(results, **question), expected, check_exact=True)


def test_a_difference_is_that_of_each_scenarios_own_draws(results):
    cell = {"sex": "male", "model": "plain", "year": 2030, "age": 65}
    draws = results.draws(**cell).compute()
    table = ask(results, versus="baseline", **cell).set_index("scenario")
    for scenario in SCENARIOS:
        difference = draws.sel(scenario=scenario) - draws.sel(scenario="baseline")
        assert table.loc[scenario, "q0.3"] == pytest.approx(np.quantile(difference, 0.3), abs=1e-6)


def test_a_couple_whose_contract_has_ended_has_the_observed_value_in_every_draw(results):
    table = ask(results, **COUPLE, basis="cohort", term=3, year=2000, age=85)
    np.testing.assert_allclose(table["mean"], table["central"], rtol=1e-6)
    assert table["central"].between(2, 3).all()
    assert (table["sd"] < 1e-6).all()


def test_a_large_query_answers_in_a_process_that_may_start_no_others(results, monkeypatch):
    expected = ask(results, year=2020, age=65)
    monkeypatch.setattr(statistics_table, "_FEWEST_FORECASTS_TO_FORK", 1)
    monkeypatch.setattr("threading.active_count", lambda: 1)
    # This is how a worker of a `multiprocessing.Pool` is marked.
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    pd.testing.assert_frame_equal(ask(results, year=2020, age=65, workers=2), expected)


def test_pools_of_several_scenarios_share_one_allowance_of_rates(results, monkeypatch):
    question = {"across": "sex", "weights": "exposure", "model": "plain", "year": 2020, "age": 65}
    expected = ask(results, **question)
    sizes = []
    drawn_rates = pooled_rates._drawn_rates

    def measured_rates(*arguments):
        by_pool = drawn_rates(*arguments)
        sizes.append(sum(rates.size for rates in by_pool))
        return by_pool

    monkeypatch.setattr(pooled_rates, "_drawn_rates", measured_rates)
    monkeypatch.setattr(pooled_rates, "_RATES_OF_ALL_POOLS", 13_000)
    pd.testing.assert_frame_equal(ask(results, **question), expected, check_exact=True)
    assert max(sizes) <= 13_000 < sum(sizes)
