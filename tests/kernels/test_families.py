"""Scenarios that share a pass of the kernel, on the CPU and on the stand-in for a GPU."""

import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

from mortdask.kernels import fused, launch
from mortdask.kernels.family import families_of
from mortdask.kernels.law import Law
from mortdask.kernels.projection import MEASURES, Draws
from mortdask.scenarios.change import change_of
from mortdask.scenarios.scenario import Scenario
from tests.kernels.host_cupy import HostCupy
from tests.kernels.support import DRAWS, exact_rates, exact_table, random_walk
from tests.support import fitted

SCENARIOS = [
    {},
    {"pace": 1.5},
    {"volatility": 2.0},
    {"shock": 0.3, "start": 2025, "ages": (50, 110)},
    {"stress": -0.2},
]


@pytest.fixture(params=["cpu", "gpu"])
def backend(request, monkeypatch):
    if request.param == "gpu":
        if not shutil.which("g++"):
            pytest.skip("g++ is not installed")
        monkeypatch.setitem(sys.modules, "cupy", HostCupy())
    return request.param


def under_scenarios(kind, **options):
    baseline = fitted(kind, **options)[1]
    changes = [change_of(Scenario(**settings), baseline, "USA") for settings in SCENARIOS]
    return [change.applied_to(baseline) for change in changes]


def scaled(projection, factor):
    return replace(projection, adjustments={"factor": np.full((1, 1), factor)})


def requests(projection):
    """Return a launch of each kind of output."""
    years = projection.forecast_years[:10]
    ages = projection.ages[:10]
    line = fused.Line(years, ages, at_start=np.ones(12), per_year=np.full(10, 0.5))
    return [
        fused.life_tables([projection], DRAWS, MEASURES, projection.ages[[0, 30, -1]]),
        fused.rates([projection], DRAWS, years, ages),
        fused.line_sums([projection], DRAWS, [line, line._replace(ages=projection.ages[-10:])]),
    ]


@pytest.mark.parametrize(
    ("kind", "options"),
    [("lee-carter", {"jump_off": "additive"}), ("ch", {}), ("heligman-pollard", {})],
)
def test_a_scenario_has_the_same_bits_alone_and_beside_others(kind, options, backend):
    launches = [one for p in under_scenarios(kind, **options) for one in requests(p)]
    assert [len(family.launches) for family in families_of(launches, lambda launch: 100)] == [
        4,
        4,
        4,
        1,
        1,
        1,
    ]
    for request, together in zip(launches, fused.run(launches, backend), strict=True):
        (alone,) = fused.run([request], backend)
        assert np.array_equal(together.measures, alone.measures)
        assert np.array_equal(together.paths, alone.paths)


@pytest.mark.parametrize("kind", ["ensemble", "ch", "heligman-pollard"])
def test_each_scenario_of_a_family_agrees_with_float64(kind, backend):
    projections = under_scenarios(kind)
    ages = np.arange(101)
    launches = [fused.life_tables([p], DRAWS, ["ex", "lx"], ages) for p in projections]
    for projection, result in zip(projections, fused.run(launches, backend), strict=True):
        exact = exact_table(projection)
        assert np.abs(result.measures[0] - exact["ex"][:, ages]).max() < 0.001
        assert np.allclose(result.measures[1], exact["lx"][:, ages], rtol=3e-4, atol=0.01)


def test_summaries_in_blocks_of_a_bootstrap_are_each_scenarios_own(backend, monkeypatch):
    refits = [random_walk(), random_walk(terms={"x": np.arange(61, 102)[None]})]
    mixtures = [[scaled(refit, factor) for refit in refits] for factor in (1.0, 0.5, 2.0)]
    launches = [fused.life_tables(m, DRAWS, ["mx"], np.array([60])) for m in mixtures]
    assert len(families_of(launches, lambda launch: 100)) == 1
    monkeypatch.setattr(launch, "_DRAWS_PER_CPU_CALL", 15)
    for mixture, summary in zip(mixtures, fused.summarise(launches, [0.5], backend), strict=True):
        even, odd = (exact_rates(refit)[-1, :, 0] for refit in mixture)
        mx = np.concatenate([even[::2], odd[1::2]])
        expected = [mx.mean(), mx.std(ddof=1), np.median(mx)]
        assert np.allclose(summary.statistics[0, -1, 0], expected, rtol=1e-4)


def test_a_family_that_does_not_fit_on_the_device_is_halved(monkeypatch):
    if not shutil.which("g++"):
        pytest.skip("g++ is not installed")
    projections = [scaled(random_walk(), factor) for factor in (1.0, 0.5)]
    launches = [fused.life_tables([p], DRAWS, ["ex"], np.array([60])) for p in projections]
    monkeypatch.setitem(sys.modules, "cupy", HostCupy(free=12_000))
    for projection, result in zip(projections, fused.run(launches, "gpu"), strict=True):
        assert np.allclose(result.measures[0], exact_table(projection)["ex"][:, :1], atol=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"sex": "female"},
        {"terms": {"x": np.arange(61, 102)[None]}},
        {"adjustments": {"power": np.full((1, 1), 1.1)}},
        {"law": Law.of(lambda v: np.exp(v.k + 0.1 * v.x - 11), "mx", ["k"])},
        {"process": replace(random_walk().process, clock=3)},
    ],
)
def test_projections_that_differ_in_more_than_a_factor_share_no_pass(change):
    projections = [random_walk(), random_walk(**change)]
    launches = [fused.life_tables([p], DRAWS, ["ex"], np.array([60])) for p in projections]
    assert len(families_of(launches, lambda launch: 100)) == 2


def test_rates_that_overflow_the_fraction_still_give_life_expectancy(backend):
    # At the oldest ages, the rates of some draws are in the thousands, and of others below 1.
    projection = random_walk(lambda v: np.exp(-5 + (v.x - 60) * (0.15 + 0.5 * v.k)))
    draws = Draws((7, 8), range(300))
    mx = exact_rates(projection, draws)
    overflows = np.log10(np.maximum(1 + mx / 2, mx)).sum(axis=2)[-1] > 40
    assert 20 < overflows.sum() < 280

    result = fused.simulate(projection, draws, ["ex", "Tx"], projection.ages, backend)
    exact = exact_table(projection, draws)
    assert len(result.invalid) == 0
    assert np.allclose(result.measures[0], exact["ex"], rtol=1e-3, atol=0)
    assert np.allclose(result.measures[1, :, 0], exact["Tx"][:, 0], rtol=1e-3)
    for index in range(0, 300, 25):
        single = Draws(draws.key, range(index, index + 1))
        alone = fused.simulate(projection, single, ["ex"], projection.ages[:1], backend)
        assert np.array_equal(alone.measures[0, :, 0, 0], result.measures[0, :, 0, index])


def test_an_invalid_scenario_leaves_its_family_valid(backend):
    projections = [scaled(random_walk(), factor) for factor in (1.0, 0.0, -1e-3, np.inf, 0.5)]
    launches = [fused.life_tables([p], DRAWS, ["ex"], np.array([60])) for p in projections]
    invalid = [len(result.invalid) for result in fused.run(launches, backend)]
    assert invalid == [0, 100, 100, 100, 0]


def test_a_law_whose_q_passes_one_is_invalid(backend):
    law = Law.of(lambda v: 0.9 + v.k + 0 * v.x, "qx", ["k"])
    projection = random_walk(law=law)
    result = fused.simulate(projection, DRAWS, ["ex"], np.array([60]), backend)
    qx = 0.9 + result.paths[:, 0]
    assert np.array_equal(result.invalid, np.flatnonzero(((qx > 1) | (qx < 0)).any(axis=0)))
    assert 0 < len(result.invalid) < 100


def test_a_family_is_no_larger_than_the_memory_allows(monkeypatch):
    projections = [scaled(random_walk(), factor) for factor in (1.0, 0.9, 0.8, 0.7, 0.6)]
    launches = [fused.life_tables([p], DRAWS, ["ex"], np.array([60])) for p in projections]
    monkeypatch.setitem(launch.HELD_BYTES, "cpu", 2 * 10 * 100 * 4)
    results = list(fused.run(launches))
    shares_paths = [results[0].paths is result.paths for result in results]
    assert shares_paths == [True, True, False, False, False]
    for projection, result in zip(projections, results, strict=True):
        assert np.allclose(result.measures[0], exact_table(projection)["ex"][:, :1], atol=1e-3)
