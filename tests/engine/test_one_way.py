"""Notebooks, stored draws, draws on demand and growing stores all give the same numbers."""

import numpy as np
import pytest
import xarray as xr

import mortdask
from mortdask.kernels import launch
from mortdask.kernels.reduction import reduced
from mortdask.results import statistics_table
from tests.support import (
    contents,
    counts,
    job,
    local_cluster,
    survivors_by_loop,
)

RICH = job(
    {"apc": {}, "boot": {"kind": "lee-carter", "bootstrap": 3}},
    data={"source": counts()},
    scenarios={"slow": {"pace": 0.5}},
    forecast={"until": 2060},
    output={"measures": ["ex", "median"], "ages": [60, 65, 80]},
)


def with_output(tables, **output):
    return tables | {"output": tables.get("output", {}) | output}


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    return mortdask.run(RICH, tmp_path_factory.mktemp("kept"), workers=1)


def test_draws_on_demand_are_the_stored_ones_and_can_be_kept_later(kept, tmp_path):
    light = mortdask.run(with_output(RICH, keep="summary"), tmp_path, workers=1)
    assert not list(tmp_path.glob("forecasts/*/*/*/*/parameters"))
    xr.testing.assert_identical(light.summary(), kept.summary())
    for measure in ("ex", "median"):
        xr.testing.assert_identical(light.draws(measure).load(), kept.draws(measure).load())
    asked = {"year": 2040, "quantiles": 0.995, "versus": "baseline"}
    assert light.query(**asked).equals(kept.query(**asked))
    mortdask.run(RICH, tmp_path, workers=1)
    assert contents(tmp_path) == contents(kept.store.location)
    mortdask.run(with_output(RICH, keep="summary"), tmp_path, workers=1)
    assert len(list(tmp_path.glob("forecasts/*/*/*/*/ex/c.*"))) == 4


@pytest.mark.parametrize("keep", ["draws", "summary"])
def test_a_forecast_cut_into_blocks_has_the_same_statistics(kept, tmp_path, monkeypatch, keep):
    monkeypatch.setitem(launch.HELD_BYTES, "cpu", 4000)
    tables = with_output(RICH, keep=keep) | {"models": {"apc": {}}}
    tables["forecast"] = tables["forecast"] | {"chunk_size": 64}
    cut = mortdask.run(tables, tmp_path, cluster={"kind": "threads", "workers": 2})
    assert cut.query(["ex", "median"]).equals(kept.query(["ex", "median"], model="apc"))


def test_shards_of_many_ages_are_read_by_xarray_and_by_band(tmp_path):
    results = mortdask.run(
        job(output={"ages": "all"}, forecast={"chunk_size": 70}), tmp_path, workers=1
    )
    plain = xr.open_zarr(tmp_path, group=results.forecasts()[0].path, consolidated=False)["ex"]
    made = mortdask.fit("sample", "lee-carter", "USA", "female", years=[1980, 2010]).simulate(
        2030, 200, 1, ages="all"
    )
    assert np.array_equal(plain, made["ex"])
    assert np.array_equal(results.draws(age=[3, 50, 110]), plain.sel(age=[3, 50, 110]))


@pytest.mark.parametrize("count", [1, 2, 31, 1000, 70_001])
def test_statistics_by_selection_equal_those_of_numpy(count):
    draws = np.random.default_rng(0).normal(80, 2, (3, count)).astype(np.float32).round(2)
    draws[2, -1], levels = np.nan, [0, 0.025, 0.1, 0.5, 0.5001, 0.995, 1]
    exact, found = draws.astype(float), reduced(draws.copy(), levels)
    assert np.allclose(found[:, 2:], np.quantile(exact, levels, axis=1).T, 1e-15, equal_nan=True)
    assert np.allclose(found[:, 0], exact.mean(axis=1), 1e-13, equal_nan=True)
    assert count == 1 or np.allclose(found[:, 1], exact.std(axis=1, ddof=1), 1e-11, equal_nan=True)


def test_a_notebook_and_a_job_give_the_same_results_for_a_joint_model(tmp_path):
    scenarios = {"slow": {"pace": 0.5}}
    stored = mortdask.run(
        job({"li-lee": {}}, data={"sexes": None}, scenarios=scenarios), tmp_path, workers=1
    )
    model = mortdask.fit(mortdask.read("sample", "USA"), "li-lee", years=[1980, 2010])
    results = model.forecast(2030, 200, 1, scenarios=scenarios)
    assert results.query(versus="male").equals(stored.query(versus="male"))
    assert results.fitted().equals(stored.fitted())
    assert set(results.status(verify=True)["state"]) == {"done"}
    assert mortdask.plot.fan(results).get_title().startswith("USA, female")
    mortdask.write_report(results, tmp_path / "report.html")
    assert "li-lee" in (tmp_path / "report.html").read_text()


def test_simulate_takes_a_measures_options():
    model = mortdask.fit("sample", "lee-carter", "USA", "male", years=[1980, 2010])
    made = model.simulate(
        2012, 5, measures=["annuity_due", "mx"], ages="all", interest=0.03, term=20
    )
    alive = survivors_by_loop(
        made["mx"].sel(year=2012, age=slice(65, 83), draw=3).values.astype(float)
    )
    assert made["annuity_due"].sel(year=2012, age=65, draw=3) == pytest.approx(
        alive @ 1.03 ** -np.arange(20)
    )


@pytest.mark.parametrize("kind", ["apc", "ch", "lee-carter"])
@pytest.mark.parametrize(("year", "age"), [(2012, 60), (2005, 70), (2011, 108)])
def test_cohort_measures_in_the_kernel_equal_a_loop_over_each_draws_rates(kind, year, age):
    results = mortdask.fit(counts(1e8), kind, sex="male").forecast(2065, 3)
    rates = results.draws("mx", age=f"{age}:110").isel(draw=2).load()
    past = results.observed("mx", age=f"{age}:110").set_index(["year", "age"])["value"]
    cells = zip(range(year, 2200), range(age, 111), strict=False)
    mx = [past[y, a] if y <= 2010 else float(rates.sel(year=y, age=a)) for y, a in cells]
    alive, times = survivors_by_loop(mx + mx[-1:] * 150), np.arange(0, 140, 1 / 12)
    monthly = np.interp(times, np.arange(len(alive)), alive)
    expected = {
        ("annuity_due", 1): alive @ 1.03 ** -np.arange(len(alive)),
        ("annuity_immediate", 12): monthly[1:] @ 1.03 ** -times[1:] / 12,
        ("assurance", 12): -np.diff(monthly) @ 1.03 ** -times[1:],
    }
    cell = {"year": year, "age": age, "basis": "cohort"}
    for (name, frequency), value in expected.items():
        assert results.draws(name, interest=0.03, frequency=frequency, **cell)[
            0, 0, 2
        ] == pytest.approx(value, 1e-5)
    closed = alive[: len(mx)]
    ex = (closed[1:] + closed[:-1]).sum() / 2 + closed[-1] / mx[-1]
    assert results.draws("ex", **cell)[0, 0, 2] == pytest.approx(ex, 1e-5)


def test_a_query_is_the_same_in_parts_and_on_a_cluster(kept, monkeypatch):
    asked = {"year": "2012:2014", "age": [65, 70], "interest": 0.02, "quantiles": 0.995}
    whole = kept.query("cohort_annuity_due", **asked)
    monkeypatch.setattr(statistics_table, "_DRAWS_PER_TASK", 70)
    with local_cluster(n_workers=1) as cluster:
        assert kept.query(
            "cohort_annuity_due", scheduler=cluster.scheduler_address, **asked
        ).equals(whole)
        assert cluster.scheduler.n_tasks >= 4 * 4
