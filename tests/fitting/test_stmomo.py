"""The age-period-cohort models against the results of R's StMoMo, for England and Wales."""

import numpy as np
import pandas as pd
import pytest

import mortdask

# Each reference has the model and the options that reproduce it.
REFERENCES = {
    "lc": ("poisson-lee-carter", {}),
    "lc_0_100": ("poisson-lee-carter", {"ages": [0, 100]}),
    "apc": ("apc", {}),
    "rh": ("renshaw-haberman", {}),
    "cbd": ("cbd", {}),
    "m6": ("m6", {}),
    "m7": ("m7", {}),
    "plat2": ("plat", {}),
    "plat3": ("plat", {"period_terms": 3}),
}
STMOMO_NAMES = {"deviance": "deviance", "log_likelihood": "loglik", "aic": "AIC", "bic": "BIC"}


@pytest.fixture(scope="module")
def men(shared):
    return mortdask.read(shared / "data/ew-male.csv")


def fit_as_stmomo(men, kind, **options):
    options = {"ages": [55, 89], "years": [1961, 2011]} | options
    return mortdask.fit(men, kind, **options)


def reference_table(shared, name):
    table = pd.read_csv(shared / "reference/stmomo" / f"{name}.csv")
    return table.set_index(["year", "age"]).to_xarray()


@pytest.mark.parametrize("name", REFERENCES)
def test_statistics_rates_and_forecast_agree_with_stmomo(shared, men, name):
    summary = pd.read_csv(shared / "reference/stmomo/summary.csv", index_col="model").loc[name]
    kind, options = REFERENCES[name]
    model = fit_as_stmomo(men, kind, **options)
    fit = model.dataset
    assert fit["converged"]
    assert fit["n_parameters"] == summary["npar"]
    assert fit["n_observations"] == summary["nobs"]
    for our_name, their_name in STMOMO_NAMES.items():
        assert float(fit[our_name]) == pytest.approx(summary[their_name], abs=0.01)

    rates = fit["fitted"]
    if summary["link"] != "log":
        rates = rates / (1 + rates / 2)
    theirs = reference_table(shared, f"{name}_fitted")
    assert abs(rates / theirs["rate"] - 1).where(theirs["weight"] > 0).max() < 1e-4

    measure = f"{summary['rate_type']}x"
    forecast = model.simulate(2031, 2, measures=measure, ages="all")[f"{measure}_central"]
    assert abs(forecast / reference_table(shared, f"{name}_forecast")["rate"] - 1).max() < 0.005


def test_simulated_quantiles_agree_with_stmomo(shared, men):
    theirs = reference_table(shared, "lc_0_100_sim10000_quantiles")
    model = fit_as_stmomo(men, "poisson-lee-carter", ages=[0, 100], drift_uncertainty=False)
    ages = theirs["age"].values.tolist()
    simulated = model.simulate(int(theirs["year"][-1]), 10_000, measures="mx", ages=ages)
    draws = np.log(simulated["mx"].sel(year=theirs["year"]))
    for column, level in (("q025", 0.025), ("q500", 0.5), ("q975", 0.975)):
        gap_in_sds = abs(draws.quantile(level, "draw") - np.log(theirs[column])) / draws.std("draw")
        # A tail quantile of 10,000 normal draws has a standard error of 0.027 SD, here twice over.
        assert gap_in_sds.max() < 4 * 0.038
