import io
import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import mortdask
from mortdask.store.shards import DrawArray
from tests.support import ROOT, cli, contents, expectancy_by_loop, start, survivors_by_loop

ONE = {"sex": "male", "model": "lc", "scenario": "baseline"}
COLUMNS = (
    "population,sex,model,scenario,measure,year,age,central,mean,sd,q0.025,q0.1,q0.5,q0.9,q0.975"
)


def ask(results, *arguments):
    return cli("query", results.store.location, *arguments)


def test_a_summary_query_has_the_fixed_columns_and_reads_no_draws(results, monkeypatch):
    monkeypatch.setattr(DrawArray, "read_into", None)
    done = ask(
        results,
        "--sex",
        "F",
        "--model",
        "lc",
        "--scenario",
        "same,solvency",
        "--year",
        "2030:2050:10",
        "--age",
        0,
        "--age",
        65,
        "--format",
        "csv",
    )
    table = pd.read_csv(io.StringIO(done.stdout))
    assert done.stdout.startswith(COLUMNS + "\n")
    assert (len(table), set(table["year"])) == (12, {2030, 2040, 2050})


@pytest.mark.parametrize("model", ["lc", "differences"])
def test_draws_are_lazy_labelled_and_the_same_whether_kept_or_not(results, model):
    where = {"sex": "male", "model": model, "scenario": "solvency", "year": "2040:2042"}
    computed, kept = results.draws(age="64:66", **where), results.draws(age=65, **where)
    assert computed.chunks
    assert (computed.dims, computed.attrs["units"]) == (("year", "age", "draw"), "years")
    assert computed.sel(age=[65]).equals(kept)
    assert np.allclose(
        results.draws("mx", age=67, **where),
        0.8 * results.draws("mx", age=67, **where | {"scenario": "baseline"}),
    )


def test_several_forecasts_become_dimensions(results):
    cube = results.draws(model="lc", year=2030, age=0)
    assert dict(cube.sizes) == {"sex": 2, "scenario": 3, "year": 1, "age": 1, "draw": 600}
    assert cube.sel(sex="male", scenario="baseline").equals(results.draws(year=2030, age=0, **ONE))


def test_quantiles_thresholds_and_errors_equal_numpys(results):
    draws = results.draws(year=2050, age=65, **ONE).values.ravel().astype(float)
    row = results.query(
        year=2050, age=65, quantiles=0.995, above=20, below=19, standard_error=True, **ONE
    ).iloc[0]
    expected = [
        np.quantile(draws, 0.995),
        (draws > 20).mean(),
        (draws < 19).mean(),
        draws.std(ddof=1) / 600**0.5,
    ]
    assert row[["q0.995", "p_above", "p_below", "se_mean"]].tolist() == pytest.approx(expected)
    assert np.array_equal(results.draw_table(year=2050, age=65, **ONE)["value"], draws)


def test_differences_are_draw_by_draw_and_say_when_they_are_independent(results):
    table = results.query(sex="male", model="lc", year=2050, age=0, versus="baseline").set_index(
        "scenario"
    )
    cube = results.draws(sex="male", model="lc", year=2050, age=0)
    assert table.loc["same", ["central", "sd", "q0.025", "q0.975"]].tolist() == [0] * 4
    assert table["q0.1"]["solvency"] == pytest.approx(
        np.quantile(cube.sel(scenario="solvency") - cube.sel(scenario="baseline"), 0.1)
    )
    with pytest.warns(mortdask.ResultWarning, match="lc: .* independently"):
        sexes = results.query(scenario="baseline", year=2050, age=0, versus="male").set_index(
            "model"
        )
    assert sexes["draws"].to_dict() == {"lc": "independent", "differences": "paired"}
    assert abs(sexes["correlation"]["lc"]) < 0.15 < 0.6 < sexes["correlation"]["differences"]


def test_a_cohort_joins_observed_and_projected_rates(results):
    observed = mortdask.life_table("sample", "USA", "male").set_index(["year", "age"])["mx"]
    future = results.draws("mx", age="all", **ONE).isel(draw=7).load()
    mx = np.array(
        [
            observed[1940 + age, age] if age <= 70 else future.sel(year=1940 + age, age=age).item()
            for age in range(65, 111)
        ]
    )
    where = {"cohort": 1940, "age": 65, **ONE}
    assert results.draws("ex", **where)[0, 0, 7].values == pytest.approx(
        expectancy_by_loop(mx), abs=1e-4
    )
    annuity = results.draws("annuity_due", interest=0.02, term=20, **where)[0, 0, 7].values
    assert annuity == pytest.approx(survivors_by_loop(mx)[:20] @ 1.02 ** -np.arange(20.0), abs=1e-4)
    table = results.life_table(cohort=1940, **ONE).set_index("age")
    assert table["mx"][30] == observed[1970, 30]
    assert table["ex"][65] == pytest.approx(results.query(**where)["central"].item())


def test_a_cohort_that_outlives_the_forecast_is_told_the_until_that_it_needs(results):
    with pytest.raises(mortdask.InputError, match="until = 2085"):
        results.query("cohort_ex", year=2040, age=65, **ONE)
    with pytest.raises(mortdask.InputError, match="until = 2110"):
        results.life_table(cohort=2000, **ONE)
    assert (
        len(results.query("cohort_annuity_due", year=2040, age=65, term=32, interest=0, **ONE)) == 1
    )
    assert results.query("cohort_ex", age=80, **ONE)["year"].max() == 2040


def test_decompositions_add_up(results):
    e0, e60 = (
        results.query(year=2050, age=age, **ONE)["central"].item()
        - results.observed(year=2000, age=age, sex="male")["value"].item()
        for age in (0, 60)
    )
    assert results.arriaga([2000, 2050], **ONE)["contribution"].sum() == pytest.approx(e0)
    assert results.bands([2000, 2050], **ONE)["added"].sum() == pytest.approx(e60, abs=0.001)


def test_lee_carters_improvement_is_its_drift_from_the_first_year_on(results):
    fit = results.fit(**ONE)
    drift = float(fit["parameters"][-1, 0] - fit["parameters"][0, 0]) / 60
    rates = results.query("improvement", year=[2011, 2040], age=70, **ONE)["central"]
    assert np.allclose(rates, 1 - np.exp(float(fit["b1"][70]) * drift))


def test_errors_and_the_bias_correction(results):
    errors = results.errors(65, **ONE).set_index("sample")
    observed = results.observed(age=65, sex="male").set_index("year")["value"]
    fitted = results.fit(**ONE)["fitted"].sel(age=slice(65, None))
    within = np.array([expectancy_by_loop(mx) for mx in fitted.values]) - observed.loc[1950:2010]
    later = (
        results.query(year="2011:2017", age=65, **ONE).set_index("year")["central"]
        - observed.loc[2011:]
    )
    assert errors["mae"].to_dict() == pytest.approx(
        {"within": within.abs().mean(), "holdout": later.abs().mean()}, abs=1e-4
    )
    plain, corrected = (
        results.query(year=2030, age=65, correct_bias=flag, **ONE)["q0.5"].item()
        for flag in (False, True)
    )
    assert plain - corrected == pytest.approx(within.mean(), abs=1e-4)


@pytest.mark.parametrize(
    ("what", "expected"),
    [
        ("parameters", "k1"),
        ("diagnostics", "phillips_perron_p"),
        ("observed", "1900"),
        ("fitted", "residuals"),
        ("errors", "holdout"),
        ("life-table", "Tx"),
        ("arriaga", "contribution"),
        ("bands", "available"),
    ],
)
def test_every_table_is_one_command_and_none_writes(results, what, expected):
    before = contents(results.store.location)
    done = ask(results, "--show", what, "--sex", "male", "--model", "lc", "--format", "json")
    assert expected in done.stdout
    assert json.loads(done.stdout)[0]["sex"] == "male"
    assert contents(results.store.location) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "lcc"], "Valid: lc, differences"),
        (["--year", 2200], "has no year 2200; it holds 2011-2070"),
        (["--year", "2050:2030"], "empty"),
        (["--year", "soon"], "expected a whole year"),
        (["--age", 150], "has no age 150"),
        (["--quantile", 99.5], "from 0 to 1"),
        (["--versus", "basline"], "Did you mean 'baseline'"),
        (["--show", "parameters", "--age", 5], "--age has no meaning"),
        (["--show", "observed", "--year", 1800], "empty"),
        (["--out", "table.doc"], "file ending"),
    ],
)
def test_a_wrong_query_is_a_clear_error(results, arguments, message):
    done = ask(results, *arguments)
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


def test_a_path_that_is_not_a_store(tmp_path):
    for command in ("query", "status", "report"):
        assert "not a mortdask store" in cli(command, tmp_path / "absent").stderr


def _read_netcdf(path):
    return xr.load_dataset(path).to_dataframe().reset_index()


@pytest.mark.parametrize(
    ("ending", "read"),
    [
        ("csv", pd.read_csv),
        ("json", pd.read_json),
        ("parquet", pd.read_parquet),
        ("xlsx", lambda path: pd.read_excel(path, engine="openpyxl")),
        ("nc", _read_netcdf),
    ],
)
def test_exports_read_back(results, tmp_path, ending, read):
    assert ask(results, "--year", 2050, "--out", tmp_path / f"table.{ending}").exit_code == 0
    keys = ["sex", "model", "scenario", "age"]
    back, table = (
        frame.set_index(keys).sort_index()["q0.975"]
        for frame in (read(tmp_path / f"table.{ending}"), results.query(year=2050))
    )
    assert np.allclose(back, table, rtol=1e-12)


def test_labels_never_become_formulas(tmp_path):
    frame = pd.DataFrame({"population": ["=1+1"], "central": [-1.0]})
    for name in ("a.xlsx", "a.csv"):
        mortdask.export(frame, tmp_path / name)
    cell = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert (tmp_path / "a.csv").read_text().endswith("'=1+1,-1.0\n")


def test_closing_the_pipe_early_is_no_error(results):
    process = start("query", results.store.location, "--format", "csv")
    assert process.stdout.readline().startswith("population")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mortdask", "--help"],
        capture_output=True,
        text=True,
        check=True,
        cwd=ROOT,
    )
    assert "query" in done.stdout
    assert not {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()} & {
        "dask",
        "xarray",
        "numpy",
    }


def test_a_notebook_shows_the_store(results):
    assert all(text in results._repr_html_() for text in ("solvency", "12 done", "q0.975"))


def test_a_control_character_in_a_label_is_written_out_in_a_workbook(results, tmp_path):
    mortdask.export(results.query(year=2050).assign(population="a\x07b"), tmp_path / "table.xlsx")
    label = pd.read_excel(tmp_path / "table.xlsx", engine="calamine")["population"][0]
    assert (label[0], label[-1]) == ("a", "b")
