"""Scenarios as they act on the forecasts of fitted models."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.models import registry
from tests.support import counts, job
from tests.warned import CALM, warnings_of


@pytest.mark.parametrize(
    ("kind", "ages"), [(k, a) for k in ("lee-carter", "ch", "apc") for a in (None, [65, 110])]
)
def test_volatility_scales_later_shocks_only(kind, ages):
    scenario = {"volatility": 2, "start": 2025} | ({"ages": ages} if ages else {})
    model = mortdask.fit(counts(1e8), kind, sex="male", drift_uncertainty=False)
    drawn = model.forecast(2030, 2000, scenarios={"wild": scenario}).draws("mx", age=[60, 70])
    wild, base = (np.log(drawn.sel(scenario=name)) for name in ("wild", "baseline"))
    assert np.allclose(wild.sel(year=2024), base.sel(year=2024), atol=2e-4)
    ratio = (wild.diff("year").std("draw") / base.diff("year").std("draw")).sel(year=2025)
    # In the other models, part of a year's change is from earlier shocks.
    least = 1.99 if kind == "lee-carter" else 1.5
    assert least < ratio.sel(age=70) < 2.01
    assert (abs(ratio.sel(age=60) - 1) < 0.01) == bool(ages)


def test_the_long_term_rate_tapers():
    scenario = {"long_term_rate": 0.02, "convergence_years": 1, "taper": [85, 105]}
    results = mortdask.fit(CALM, "lee-carter").forecast(2030, 10, scenarios={"s": scenario})
    falls = results.query("improvement", scenario="s", year=2030, age=[60, 85, 95, 110])["central"]
    assert np.allclose(falls, [0.02, 0.02, 0.01, 0], atol=1e-9)


def test_a_notebook_names_a_scenario_that_starts_outside_the_forecast():
    model = mortdask.fit(CALM, "lee-carter")
    with pytest.raises(mortdask.InputError, match="the forecast ends before it"):
        model.simulate(2030, 10, scenario={"shock": 0.2, "start": 2040})
    assert "starts in 2015" in warnings_of(
        lambda: model.simulate(2030, 10, scenario={"shock": 1, "start": 2015})
    )


def test_a_target_path_is_met_along_the_models_own_pattern(tmp_path):
    scenarios = {"un": {"target_ex": {"2020": 83, "2025": 84.5}}}
    results = mortdask.run(job(scenarios=scenarios, forecast={"draws": 2000}), tmp_path / "s")
    table = results.query("ex", age=0).set_index(["scenario", "year"])
    assert table["central"]["un"][[2020, 2023, 2025]].tolist() == pytest.approx(
        [83, 83.9, 84.5], abs=1e-4
    )
    spread = np.log(results.draws("mx", age=70, year=2025)).std("draw").values.ravel()
    assert spread[0] == pytest.approx(spread[1], rel=1e-4)
    logs = np.log(results.query("mx", age="0:90").set_index(["scenario", "year", "age"])["central"])
    ratio = (logs["un", 2025] - logs["baseline", 2025]) / (
        logs["baseline", 2030] - logs["baseline", 2011]
    )
    assert np.ptp(ratio) < 1e-3


def test_brazil_follows_the_uns_path_as_in_mortcast(shared, tmp_path, monkeypatch):
    folder = shared / "reference/mortcast"
    by_age = pd.read_csv(folder / "lc_age_params.csv")[:22]
    indices = pd.read_csv(folder / "lc_kt.csv")

    def theirs(series, options):
        """Their Lee-Carter, whose sexes share one b."""
        k = {"k": indices[f"kt_{series.sex}"].to_numpy()}
        law = mortdask.Law.of(lambda v: np.exp(v.a + v.b * v.k), "mx", ["k"])
        terms = {"a": by_age[f"ax_{series.sex}"].to_numpy(), "b": by_age["bx"].to_numpy()}
        return mortdask.Fit(series, law, k, mortdask.dynamics_of(series.years, k, options), terms)

    monkeypatch.setattr(registry, "_registered", {"theirs": mortdask.Model(theirs)})
    data = {
        "source": str(folder / "input_rates.csv"),
        "quantity": "mx",
        "populations": None,
        "sexes": None,
        "years": None,
    }
    scenarios = {"un": {"target_ex": str(folder / "input_target_e0.csv")}}
    results = mortdask.run(
        job({"theirs": {}}, data=data, scenarios=scenarios, forecast={"until": 2098}),
        tmp_path / "s",
        workers=1,
    )
    ours = results.query("ex", scenario="un").set_index(["age", "sex", "year"])["central"]
    expected = pd.read_csv(folder / "life_expectancy.csv").query("method == 'lc_unrotated'")
    cells = list(zip(expected["sex"], expected["period"].str[:4].astype(int) + 3, strict=True))
    assert ours[0][cells].to_numpy() == pytest.approx(expected["target_e0"], abs=0.01)
    assert ours[65][cells].to_numpy() == pytest.approx(expected["e65"], abs=0.1)


def test_a_scale_replaces_the_trend_and_a_changed_file_is_another_scenario(tmp_path):
    scale = pd.DataFrame({"age": [60, 61], "2011": [0.01, 0.02], "2012": [0.03, 0.04]})
    scale.to_csv(tmp_path / "scale.csv", index=False)
    tables = job(scenarios={"mp": {"improvement_scale": str(tmp_path / "scale.csv")}})
    q = mortdask.run(tables, tmp_path / "s").query(
        "qx", scenario="mp", age=[50, 61, 80], year=[2011, 2020]
    )
    q = q.set_index(["year", "age"])["central"]
    assert (q[2020] / q[2011]).tolist() == pytest.approx([0.97**9, 0.96**9, 0.96**9])
    scale.replace(0.04, 0.05).to_csv(tmp_path / "scale.csv", index=False)
    with pytest.raises(mortdask.InputError, match="improvement_scale"):
        mortdask.run(tables, tmp_path / "s")
