"""The functional, spline, multi-population and compositional models and the laws, against R."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.models import registry
from tests.support import counts, job

pytestmark = pytest.mark.filterwarnings("ignore::mortdask.ResultWarning")
FRANCE = {"years": [1950, 2019]}


@pytest.fixture(scope="module")
def table(shared):
    return lambda name: pd.read_csv(shared / "reference" / f"{name}.csv")


@pytest.fixture(scope="module")
def hmd(shared):
    return mortdask.read(shared / "data/hmd", ["FRATNP", "ITA", "NLD", "SWE"])


@pytest.fixture(scope="module")
def england(shared):
    return mortdask.read(shared / "data/ew-male.csv")


def at(array, rows):
    """The cells of these rows' years and ages."""
    return array.to_series().loc[list(zip(rows["year"], rows["age"], strict=True))].to_numpy()


def central(fit, until, measure="mx", **labels):
    rows = fit.forecast(until, draws=2).query(measure, age="all", **labels)
    return rows.set_index(["year", "age"])["central"].to_xarray()


def e0_as_demography(mx, sex):
    mx = np.asarray(mx)[:101]
    ax = np.append(0.053 + 2.8 * mx[0] if sex == "female" else 0.045 + 2.684 * mx[0], [0.5] * 99)
    qx = mx[:-1] / (1 + (1 - ax) * mx[:-1])
    lx = np.append(1, np.cumprod(1 - qx))
    return (lx[:-1] * (1 - (1 - ax) * qx)).sum() + lx[-1] / mx[-1]


@pytest.mark.parametrize("sex", ["female", "male"])
def test_functional_smooths_and_forecasts_as_demography(hmd, table, sex):
    fit = mortdask.fit(hmd, "functional", "FRATNP", sex, **FRANCE)
    theirs, ours = (
        table(f"demography/fdm_smoothed_{sex}").to_numpy()[:, 1:].T,
        fit.dataset["smoothed"].values,
    )
    assert np.sqrt(np.mean(np.log(ours / theirs) ** 2)) < 0.03
    assert (
        max(
            abs(e0_as_demography(a, sex) - e0_as_demography(b, sex))
            for a, b in zip(ours, theirs, strict=True)
        )
        < 0.03
    )
    assert (np.diff(ours[:, 68:]) >= 0).all()
    expected = (
        table("demography/fdm_life_expectancy")
        .query("sex == @sex and year == 2049")
        .set_index("series")["e0"]
    )
    for name, model, tolerance in (
        ("fdm_arima", fit, 0.5),
        (
            "fdm_rwdrift",
            mortdask.fit(hmd, "functional", "FRATNP", sex, dynamics="random-walk", **FRANCE),
            0.25,
        ),
        ("coherent", mortdask.fit(hmd, "product-ratio", "FRATNP", sex, **FRANCE), 0.3),
    ):
        found = e0_as_demography(central(model, 2049, sex=sex).sel(year=2049), sex)
        assert found == pytest.approx(expected[name], abs=tolerance), name


def test_apci_has_the_fit_of_gnm(england, table):
    found = mortdask.fit(england, "apci").dataset
    assert float(found["deviance"]) == pytest.approx(3067.372364, abs=1e-4)
    assert int(found["n_parameters"]) == 201
    rows, parameters = (
        table("gnm/apci_fitted"),
        table("gnm/apci_params").groupby("parameter")["value"],
    )
    assert at(found["fitted"], rows) == pytest.approx(rows["rate"], rel=1e-6)
    for name in "abgk":
        ours = found["parameters"].values[:, 0] if name == "k" else found[name].values
        assert ours == pytest.approx(parameters.get_group(name), abs=1e-5)


def test_apci_converges_to_its_long_term_rate_and_passes_over_a_year_of_no_weight():
    calm = counts(1e8)
    struck = calm.assign(deaths=calm["deaths"] * np.where(calm["year"] == 2009, 1.3, 1))
    one, other = (
        central(
            mortdask.fit(frame, "apci", sex="male", long_term_rate=0.015, year_weights=[[2009, 0]]),
            2060,
        )
        for frame in (calm, struck)
    )
    assert one.values == pytest.approx(other.values, rel=1e-6)
    falls = 1 - one.sel(year=2060) / one.sel(year=2059)
    assert falls.sel(age=[60, 85, 89]).values == pytest.approx(
        [0.015, 0.015, 0.015 * 21 / 25], abs=1e-6
    )


@pytest.mark.parametrize("terms", [1, 2])
def test_common_age_effect_has_the_fit_of_gnm(hmd, table, terms):
    four, expected = (
        hmd.sel(population=["FRATNP", "ITA", "NLD", "SWE"]),
        table("gnm/cae_summary").iloc[terms - 1],
    )
    for name, rows in table("gnm/cae_fitted").groupby("population"):
        found = mortdask.fit(
            four, "common-age-effect", name, "male", terms=terms, years=[1970, 2019], ages=[60, 89]
        ).dataset
        assert float(found["deviance"]) == pytest.approx(expected[f"deviance_{name}"], abs=0.01)
        assert at(found["fitted"], rows) == pytest.approx(rows[f"rate_{terms}term"], rel=1e-5)


@pytest.mark.parametrize("row", range(3))
def test_p_splines_have_the_fit_and_forecast_of_mortalitysmooth(england, table, row):
    case = table("mortalitysmooth/summary").iloc[row]
    given = {"penalties": [case["lambda_age"], case["lambda_year"]]} if row < 2 else {}
    fit = mortdask.fit(england, "p-splines", **given)
    for name in ("deviance", "effective_dimension", "bic"):
        assert float(fit.dataset[name]) == pytest.approx(
            case[name], abs=1e-2 if name == "bic" else 1e-3
        )
    past, future = (
        table(f"mortalitysmooth/{name}").set_index("case").loc[case["case"]]
        for name in ("fitted", "forecast")
    )
    assert at(fit.dataset["fitted"], past) == pytest.approx(past["rate"], rel=1e-6)
    assert at(fit.dataset["log_standard_error"], past) == pytest.approx(past["se_log"], rel=1e-4)
    future, results = future.query("year > 2011"), fit.forecast(2031, draws=4000)
    assert at(central(fit, 2031), future) == pytest.approx(
        future["rate"], rel=0.01 if row else 0.0017
    )
    spread = np.log(results.draws("mx", age="55:89")).std("draw").compute()
    assert at(spread, future) == pytest.approx(
        future["se_log"] * case["dispersion"] ** 0.5, rel=0.06
    )


def test_poisson_li_lee_has_the_belgian_figures_of_multimomo(table):
    frame = pd.concat(
        table(f"multimomo/input_{sex}")
        .rename(columns={f"deaths_{name}": "deaths", f"exposure_{name}": "exposure"})[
            ["year", "age", "deaths", "exposure"]
        ]
        .assign(sex=sex, population=name)
        for sex in ("female", "male")
        for name in ("europe", "belgium")
    )
    for sex, by_age in table("multimomo/age_params").groupby("sex"):
        fit = mortdask.fit(frame, "poisson-li-lee", "belgium", sex, common="europe")
        for ours, theirs in (("common_a", "A"), ("b1", "B"), ("b2", "beta")):
            assert fit.dataset[ours].values == pytest.approx(by_age[theirs], abs=1e-6)
        rows = table("multimomo/rates").query("spec == 'ar1' and sex == @sex and year > 2018")
        assert rows["age"].max() == 120
        found = central(fit, int(rows["year"].max()), sex=sex, population="belgium")
        assert at(found, rows) == pytest.approx(rows["mu"], rel=1e-4)
    both = mortdask.fit(frame, "poisson-li-lee", "belgium", common="europe").forecast(
        2019, draws=4000
    )
    women, men = both.draws("ex", age=0, population="belgium").values.reshape(2, -1)
    assert np.corrcoef(women, men)[0, 1] > 0.5


@pytest.mark.parametrize(
    ("jump_off", "series", "lag"), [("observed", "actual", 0), ("fitted", "fit", 1)]
)
def test_compositional_has_the_rates_of_mortalityforecast(hmd, table, jump_off, series, lag):
    """R labels its forecast from the fit one year early."""
    fit = mortdask.fit(hmd, "compositional", "FRATNP", "female", jump_off=jump_off, **FRANCE)
    rows = table("mortalityforecast/oeppen_dx_and_rates").query("age < 100")
    past, future = rows.query("series == 'fitted'"), rows[rows["series"] == f"forecast_{series}"]
    assert at(fit.dataset["fitted"], past) == pytest.approx(past["rate"], rel=1e-6)
    assert at(central(fit, 2050), future.assign(year=future["year"] + lag)) == pytest.approx(
        future["rate"], rel=1e-6
    )


def test_a_compositional_draw_has_the_rates_of_its_own_deaths():
    fit = mortdask.fit("sample", "compositional", "USA", "male", years=[1950, 2010])
    drawn = fit.simulate(2080, 500, measures=["mx"], ages=[0, 30, 80, 99]).sel(year=2080)
    k = drawn["parameters"].values.ravel()
    deaths = fit.dataset["a"].values * np.exp(k[:, None] * fit.dataset["b"].values)
    exact = -np.log1p(-(deaths / np.cumsum(deaths[:, ::-1], axis=1)[:, ::-1])[:, [0, 30, 80, 99]])
    assert pytest.approx(exact, rel=2e-4) == drawn["mx"].values.T


@pytest.mark.parametrize("law", ["gompertz", "kannisto", "beard", "perks", "siler"])
@pytest.mark.parametrize("year", [1961, 2011])
def test_a_law_graduates_one_year_to_the_best_known_deviance(england, table, law, year):
    best, rows, parameters = (
        table(f"mortalitylaws/{name}").query(
            "law == @law and year == @year and fit == 'polished'",
            local_dict={"law": law, "year": year},
        )
        for name in ("summary", "fitted", "params")
    )
    ages = [int(best["age_min"].item()), int(best["age_max"].item())]
    found = mortdask.fit(england, law, years=[year, year], ages=ages).dataset
    assert float(found["deviance"]) < best["deviance"].item() + 0.01
    assert at(found["fitted"], rows) == pytest.approx(rows["rate"], rel=1e-3)
    inside = parameters.query("value > 1e-9")
    assert found["parameters"].sel(parameter=[*inside["parameter"]]).values[0] == pytest.approx(
        inside["value"], rel=5e-3
    )


def test_a_users_model_wins_over_a_newer_built_in_name(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    mortdask.register("kannisto", registry.find_model("lee-carter"))
    assert "k1" in mortdask.fit("sample", "kannisto", "USA", "male").dataset["parameter"]
    with pytest.raises(mortdask.InputError, match="built-in"):
        mortdask.register("cbd", registry.find_model("lee-carter"))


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


def test_brazil_follows_the_uns_path_as_in_mortcast(shared, table, tmp_path, monkeypatch):
    by_age, indices = table("mortcast/lc_age_params")[:22], table("mortcast/lc_kt")

    def theirs(series, options):
        """Their Lee-Carter, whose sexes share one b."""
        k = {"k": indices[f"kt_{series.sex}"].to_numpy()}
        law = mortdask.Law.of(lambda v: np.exp(v.a + v.b * v.k), "mx", ["k"])
        terms = {"a": by_age[f"ax_{series.sex}"].to_numpy(), "b": by_age["bx"].to_numpy()}
        return mortdask.Fit(series, law, k, mortdask.dynamics_of(series.years, k, options), terms)

    monkeypatch.setattr(registry, "_registered", {"theirs": mortdask.Model(theirs)})
    folder = shared / "reference/mortcast"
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
    expected = table("mortcast/life_expectancy").query("method == 'lc_unrotated'")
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
