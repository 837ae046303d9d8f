"""A backtest sees no later data, and its scores and ranks equal direct calculations."""

import io

import numpy as np
import pandas as pd
import pytest

import mortdask
from tests.support import cli, counts, job, write_job

MODELS = {"lee-carter": {"jump_off": "observed"}, "ensemble": {}, "poisson-lee-carter": {}}
TABLES = {
    "backtest": {"origins": [1995, 2000], "horizon": 5},
    "output": {"ages": [0, 65]},
    "forecast": {"draws": 40},
}


def backtest(source, store):
    tables = job(MODELS, data={"source": source, "sexes": ["female", "male"]}, **TABLES)
    return mortdask.backtest(tables, store, workers=1)


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    return backtest(counts(3e5), tmp_path_factory.mktemp("backtest"))


def test_data_after_an_origin_cannot_change_its_forecast(scored, tmp_path):
    data = counts(3e5)
    other = backtest(
        data.assign(deaths=data["deaths"] * np.where(data["year"] > 1995, 3, 1)), tmp_path
    )
    for model in MODELS:
        assert np.array_equal(
            scored.draws(model=f"{model}@1995"), other.draws(model=f"{model}@1995")
        )
        assert not np.array_equal(
            scored.draws(model=f"{model}@2000"), other.draws(model=f"{model}@2000")
        )


def test_scores_equal_a_direct_calculation(scored):
    cell = "model == 'ensemble' and sex == 'male' and origin == 1995 and horizon == 3 and age == 65"
    row = scored.scores().query(cell).iloc[0]
    where = {"model": "ensemble@1995", "sex": "male", "year": 1998}
    draws = scored.draws(age=65, **where).values.ravel().astype(float)
    central = scored.query(age=65, **where)["central"].item()
    table = mortdask.life_table(counts(3e5), sexes="male", years=1998)
    observed = table["ex"][65]
    crps = np.abs(draws - observed).mean() - np.abs(draws - draws[:, None]).mean() / 2
    log_ratios = np.log(scored.life_table(**where)["mx"][65:101] / table["mx"][65:101])

    assert row["error"] == pytest.approx(central - observed)
    assert row["crps"] == pytest.approx(crps)
    assert row["covered80"] == (np.quantile(draws, 0.1) <= observed <= np.quantile(draws, 0.9))
    assert row["log_rate_error"] == pytest.approx(np.abs(log_ratios)[table["mx"] > 0].mean())


def test_the_error_of_the_gap_is_womens_error_less_mens(scored):
    cell = ["model", "origin", "year", "age"]
    errors = scored.scores().pivot_table("error", cell, "sex")
    gap = scored.scores("gap").set_index(cell)["error"].sort_index()
    assert np.allclose(gap, errors["female"] - errors["male"], atol=1e-4)


def test_rates_are_scored_against_deaths_over_exposure(scored):
    cell = "sex == 'male' and year == 1998 and age == 65"
    data = counts(3e5).query(cell)
    row = scored.scores("rates").query(f"{cell} and model == 'ensemble'")
    central = scored.query("mx", model="ensemble@1995", sex="male", year=1998, age=65)["central"]
    observed = (data["deaths"] / data["exposure"]).item()
    assert row["error"].item() == pytest.approx(central.item() - observed)


def test_a_mean_of_one_population_is_not_scored(scored):
    with pytest.raises(mortdask.InputError, match="need a backtest of several populations"):
        scored.scores("mean")


def test_the_ranking_orders_models_within_each_group(scored):
    table = scored.ranking(["age", "horizon"])
    assert table["rank"].tolist() == [1, 2, 3] * 10
    assert (table.groupby(["age", "horizon"])["mae"].diff().dropna() >= 0).all()
    errors = scored.scores().query("model == 'ensemble' and age == 0 and horizon == 5")["error"]
    assert table.query("model == 'ensemble' and age == 0 and horizon == 5")[
        "mae"
    ].item() == pytest.approx(errors.abs().mean())


def test_a_backtest_shares_its_jobs_store_and_stays_out_of_its_queries(tmp_path):
    path = write_job(tmp_path / "job.toml", job(**TABLES))
    table = pd.read_csv(
        io.StringIO(
            cli("backtest", path, "--format", "csv", "--by", "population", "--workers", 1).stdout
        )
    )
    assert {"mae", "mape", "bias", "log_rate_mae", "coverage80", "coverage95", "crps"} <= {*table}
    results = mortdask.run(path, workers=1)
    assert set(results.query()["model"]) == {"lee-carter"}
    assert results.ranking()["n"].tolist() == [10, 10]


def test_a_backtests_weights_fall_with_the_square_of_the_crps(tmp_path):
    tables = job(
        {"observed": MODELS["lee-carter"] | {"kind": "lee-carter"}, "lee-carter": {}}, **TABLES
    )
    mortdask.run(tables, tmp_path / "store.zarr", workers=1)
    results = mortdask.backtest(tables, tmp_path / "store.zarr", workers=1)
    weights = results.scores().groupby("model")["crps"].mean() ** -2
    central = results.query(year=2030, age=65).set_index("model")["central"]
    mixture = results.query(year=2030, age=65, across="model", weights="backtest")
    assert mixture["central"].item() == pytest.approx((weights * central).sum() / weights.sum())
