"""The ensemble's backtests A to D, and its forecasts to 2100 beside the UN's."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

import mortdask
from benchmarks.common import DATA, HMD, example, report, scratch

WPP = DATA / "wpp"
TWENTY = example("backtest", HMD)["data"]["populations"]
LONG = ["AUS", "BEL", "DNK", "ESP", "FRATNP", "GBR_NP", "ISL", "ITA", "NLD", "SWE"]
LARGE = ["DEUTW", "ESP", "FRATNP", "GBR_NP", "ITA", "JPN", "POL", "USA"]
KEYS = ["population", "sex", "year"]
DRAWS = 2000


@contextmanager
def _results(data: dict[str, Any], **tables: Any) -> Iterator[mortdask.Results]:
    job = {"data": data, "models": {"ensemble": {}}, "output": {"ages": [0, 65], "keep": "summary"}}
    job |= tables | {"forecast": {"draws": DRAWS, "seed": 1} | tables.get("forecast", {})}
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        yield (mortdask.backtest if "backtest" in job else mortdask.run)(job, folder / "s.zarr")


def _backtest(populations: list[str], first: int, origins: Sequence[int], horizon: int) -> Any:
    data = {"source": str(HMD), "populations": populations, "years": [first, 2019]}
    return _results(data, backtest={"origins": [*origins], "horizon": horizon})


def _scores(results: mortdask.Results, of: Any = "ex") -> pd.DataFrame:
    return results.scores(of).query("year <= 2019")


def fifty_years() -> None:
    with _backtest(TWENTY, 1950, [*range(1970, 2000, 5), 1999], 49) as results:
        scores, mean, gap, rates = (_scores(results, of) for of in ("ex", "mean", "gap", "rates"))
    far = scores.query("horizon > 30")
    report("A: e0 beyond 30 years, MAE", far.query("age == 0")["error"].abs().mean(), most=1.95)
    for age, most in ((0, 1.4), (65, 1.05)):
        report(f"A: e{age} beyond 30 years, CRPS", far[far["age"] == age]["crps"].mean(), most=most)
        report(f"A: e{age} beyond 30 years, bias", far[far["age"] == age]["error"].mean())
    decade = (scores["horizon"] - 1) // 10
    for (age, band), share in scores.groupby(["age", decade])["covered80"].mean().items():
        report(f"A: e{age}, 80% coverage in decade {band + 1}", share, 0.74, 0.86)
    covered = mean.query("age == 0")["covered80"].mean()
    report("A: mean e0 of all 20, 80% coverage", covered, 0.72, 0.9)
    gap = gap.query("age == 0 and horizon > 30")
    report("A: sex gap beyond 30 years, bias", gap["error"].mean(), -1.3, 1.3)
    report("A: sex gap beyond 30 years, 80% coverage", gap["covered80"].mean(), 0.65)
    rates = rates[rates["population"].isin(LARGE) & (rates["horizon"] <= 10)]
    for age, share in rates.groupby("age")["covered95"].mean().items():
        report(f"A: m{age}, large populations, 95% coverage to 10 years", share, 0.9, 0.98)


def long_series() -> None:
    with _backtest(LONG, 1921, [1955, 1960, 1965], 64) as results:
        far = _scores(results).query("horizon > 30 and age == 0")
    report("B: e0 beyond 30 years, MAE", far["error"].abs().mean(), most=3.0)
    report("B: e0 beyond 30 years, 80% coverage", far["covered80"].mean())


def _published(kind: str, revision: int, column: str) -> pd.Series:
    """A five-year period stands at its middle year, as it does in a forecast."""
    table = pd.read_csv(WPP / f"e0-{kind}.csv.gz", dtype={"population": str})
    table = table[table["vintage"] == revision]
    return table.assign(year=table["period"].str[:4].astype(int) + 3).set_index(KEYS)[column]


def _change(values: pd.Series, start: pd.Series, year: int) -> pd.Series:
    return (values - start.xs(year, level="year")).reorder_levels(KEYS).dropna()


def un_revisions() -> None:
    truth, ratios = _published("estimates", 2024, "e0"), []
    for revision, last in ((2010, 2008), (2012, 2008), (2015, 2013)):
        source = WPP / f"mx-{revision}.csv.gz"
        with _results({"source": str(source)}, forecast={"until": 2018, "draws": 10}) as results:
            ours = results.query("ex", age=0).set_index(KEYS)["central"]
        own = mortdask.life_table(source).query("age == 0").set_index(KEYS)["ex"]
        projected = _published("projections", revision, "median")
        changes = {
            "ours": _change(ours, own, last),
            "UN": _change(projected, _published("estimates", revision, "e0"), last),
            "true": _change(truth, truth, last),
        }
        table = pd.concat(changes, axis=1, join="inner")
        errors = table[["ours", "UN"]].sub(table["true"], axis=0).abs().mean()
        ratios.append(errors["ours"] / errors["UN"])
        report(f"C: revision {revision}, MAE over the UN's ({errors['UN']:.2f})", ratios[-1])
    report("C: mean of the three", float(np.mean(ratios)), most=1.0)
    data = {"source": str(WPP / "mx-2019.csv.gz")}
    with _results(data, backtest={"origins": [1978, 1988, 1998], "horizon": 40}) as results:
        last = _scores(results).query("age == 0 and year == 2018")
    for origin, rows in last.groupby("origin"):
        what = f"C: revision 2019, from {origin - 3}-{origin + 2} to 2015-2020"
        report(f"{what}, MAE", rows["error"].abs().mean(), most=2.3 if origin == 1988 else None)
        report(f"{what}, 80% coverage", rows["covered80"].mean())


def ten_years() -> None:
    with _backtest(TWENTY, 1960, range(1989, 2010, 5), 10) as results:
        scores = _scores(results).query("age == 0")
    report("D: e0, MAE", scores["error"].abs().mean(), most=0.51)
    report("D: e0, 80% coverage", scores["covered80"].mean())
    report("D: e0, 95% coverage", scores["covered95"].mean(), 0.92, 0.98)


def beside_the_un() -> None:
    data = {"source": str(WPP / "mx-2019.csv.gz")}
    with _results(data, forecast={"until": 2100}) as results:
        ours = results.query("ex", age=0, year=2098).set_index(KEYS)
        drawn = results.draws("ex", age=0, year=[2019, 2030, 2060, 2100]).compute()
        reversed_gap = results.query("ex", age=0, year=2100, sex="male", versus="female", above=0)
    report("to 2100: lowest e0 drawn", float(drawn.min()), least=25)
    report("to 2100: highest e0 drawn", float(drawn.max()), most=115)
    report("to 2100: most draws in which men outlive women", reversed_gap["p_above"].max())
    report("to 2100: the same, in the mean", reversed_gap["p_above"].mean())
    un = _published("projections", 2019, "median").reindex(ours.index)
    names = pd.read_csv(WPP / "names.csv", dtype=str).set_index("population")["name"]
    above = (ours["central"] - un).rename(names, level="population").sort_values()
    report("2095-2100: mean difference from the UN's median", above.mean())
    report(
        "2095-2100: the UN's median lies in our 80% interval",
        un.between(ours["q0.1"], ours["q0.9"]).mean(),
    )
    print(above.groupby("sex").mean().round(1).to_string())
    print(above.iloc[np.r_[:5, -5:0]].round(1).to_string())


def run() -> None:
    for part in (fifty_years, long_series, un_revisions, ten_years, beside_the_un):
        part()
