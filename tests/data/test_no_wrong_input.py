"""Inputs that once gave a wrong answer in silence."""

import gzip
import io
import shlex

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.data.containers import unpacking
from tests.support import cli, counts, gompertz

CLEAN = counts().query("year > 2004 and sex == 'male'")
RATES = CLEAN.assign(mx=CLEAN["deaths"] / CLEAN["exposure"]).drop(columns=["deaths", "exposure"])


def e0(source, year=2010, sex=None, **hints):
    return mortdask.life_table(source, sexes=sex, years=year, **hints)["ex"].iloc[0]


def notes(source, **hints):
    return " | ".join(mortdask.read(source, **hints).attrs["notes"])


IMPLAUSIBLE = {
    "exposures in other units.*thousands": CLEAN.assign(exposure=CLEAN["exposure"] / 1000),
    "deaths in other units.*thousands": CLEAN.assign(deaths=CLEAN["deaths"] / 1000),
    "swapped": CLEAN.rename(columns={"deaths": "exposure", "exposure": "deaths"}),
    "in percent, set scale = 100 ": RATES.assign(mx=RATES["mx"] * 100).query("age < 70"),
    "per 1,000, set scale = 1000 ": RATES.assign(mx=RATES["mx"] * 1000),
    "in 2008 are too high": RATES.assign(mx=RATES["mx"] * np.where(RATES["year"] == 2008, 1000, 1)),
    "in 2008 are 0.0.* times": RATES.assign(
        mx=RATES["mx"] * np.where(RATES["year"] == 2008, 0.08, 1)
    ),
}


@pytest.mark.parametrize("cause", IMPLAUSIBLE)
def test_impossible_rates_are_refused_with_their_cause_unless_overruled(cause):
    with pytest.raises(mortdask.InputError, match=cause):
        mortdask.read(IMPLAUSIBLE[cause])
    assert mortdask.read(mortdask.read(IMPLAUSIBLE[cause], check_rates=False)).sizes["year"] == 6


@pytest.mark.parametrize(
    "table",
    [
        RATES.assign(mx=np.minimum(RATES["mx"] * 5 + 0.1, 1.5)),
        RATES.assign(mx=RATES["mx"] * 0.2),
        RATES.query("age >= 95"),
        RATES.query("5 <= age <= 12"),
        counts(3000),
    ],
    ids=["impaired", "select", "old", "children", "village"],
)
def test_real_extremes_pass(table):
    assert mortdask.read(table)["mx"].max() > 0


def test_wars_and_famines_pass(shared):
    data = mortdask.read(shared / "data/hmd", ["SWE", "FRATNP", "ISL"])
    assert (
        mortdask.read(data.sel(age=slice(18, 30))).sel(population="SWE", year=1773)["mx"].min()
        > 0.01
    )


def test_the_faults_have_their_right_values(shared):
    folder = shared / "faults"
    assert e0(folder / "age-reached-in-year.csv", 2019) == pytest.approx(78.16, abs=0.01)
    assert e0(folder / "own-ax.csv", 2019, columns={"ax": "ax"}) == pytest.approx(71.44, abs=0.015)
    assert e0(folder / "wrapped-heading.csv", 2011) == pytest.approx(79.05, abs=0.01)
    assert e0(folder / "small-zeros-left-out.csv", 2011, absent="zero") == pytest.approx(
        79.8, abs=0.05
    )
    assert 'absent = "zero"' in cli("lifetable", folder / "small-zeros-left-out.csv").stderr
    assert "own ax is not used" in notes(folder / "own-ax.csv")
    assert mortdask.read(folder / "years-and-their-total.csv")["year"].values.tolist() == [
        1995,
        2000,
        2005,
        2010,
    ]
    percent, clean = (
        mortdask.read(folder / f"{n}.csv")["mx"] for n in ("rates-in-percent", "clean")
    )
    assert np.allclose(percent, clean.sel(age=percent["age"]), rtol=1e-5)


def test_ages_reached_in_the_year_are_converted():
    def hazard(age):  # Cumulative, of Gompertz mortality.
        return np.exp(-9.5) / 0.09 * np.expm1(0.09 * np.maximum(age, 0))

    ages = np.arange(101)
    exact, reached = (
        -np.expm1(hazard(ages + shift) - hazard(ages + shift + 1)) for shift in (0, -0.5)
    )
    right = e0(pd.DataFrame({"year": 2010, "age": ages, "qx": exact}))
    table = pd.DataFrame({"year": 2010, "age": ages, "qx": reached})
    assert e0(table) > right + 0.45
    assert e0(table, age_basis="reached") == pytest.approx(right, abs=0.02)
    assert e0(table.rename(columns={"age": "Age reached in the year"})) == pytest.approx(
        right, abs=0.02
    )


def test_initial_exposures_are_made_central():
    initial = CLEAN.assign(exposure=CLEAN["exposure"] + CLEAN["deaths"] / 2)
    assert e0(initial, exposure_basis="initial") == pytest.approx(e0(CLEAN))
    assert e0(initial.rename(columns={"exposure": "Initial Exposure"})) == pytest.approx(e0(CLEAN))


def test_deaths_and_a_population_on_1_january_in_other_age_groups(tmp_path):
    people = pd.DataFrame(
        [(y, a, 1000 * (y - 2000)) for y in (2009, 2010, 2011) for a in range(60, 70)]
    )
    people.to_csv(tmp_path / "heads.csv", header=["year", "age", "v"], index=False)
    (tmp_path / "gone.csv").write_text("year,age,deaths\n2010,60-64,525\n2010,65-69,1050")
    hints = ["quantity=exposure", "exposure_basis=1 January"]
    done = cli(
        "data",
        tmp_path / "gone.csv",
        tmp_path / "heads.csv",
        *(f"--set=heads.csv:{h}" for h in hints),
        "--format",
        "json",
    )
    assert pd.read_json(io.StringIO(done.stdout))["mx"].tolist() == [0.01, 0.02]
    assert "means of the populations on 1 January" in done.stderr


def test_a_further_dimension_is_named_and_its_advice_works(tmp_path):
    both = pd.concat(
        [CLEAN.assign(kind="Cancer", deaths=CLEAN["deaths"] // 3), CLEAN.assign(kind="All causes")]
    )
    both.to_csv(path := tmp_path / "a.csv", index=False)
    refusal = cli("data", path).stderr
    assert "the column 'kind' tells apart" in refusal
    choose, split = (
        shlex.split(part.partition(")")[0])[0] for part in refusal.split("(--set ")[1:]
    )
    assert (
        cli("lifetable", path, "--set", choose).stdout
        == cli("lifetable", path, "--set", choose.lower()).stdout
    )
    assert e0(path, where={"kind": "All causes"}) == pytest.approx(e0(CLEAN))
    assert "USA, Cancer" in cli("data", path, "--set", split).stdout
    with pytest.raises(mortdask.InputError, match="'cause' changes within a series"):
        mortdask.read(CLEAN.assign(cause=np.where(CLEAN["year"] > 2009, "Cancer", "All")))


def test_every_guess_gets_a_note():
    assert "'status' varies" in notes(
        CLEAN.assign(status=np.where(CLEAN["year"] > 2009, "provisional", "final"))
    )
    assert "2005-2006 at 2006" in notes(
        CLEAN.assign(year=[f"{y}/{y - 1999:02}" for y in CLEAN["year"]])
    )
    assert "If it is open" in notes(CLEAN.query("age <= 90"))
    assert "6 cells have no row" in notes(CLEAN.query("age != 9"))


@pytest.mark.parametrize(
    "names", [["004", "040"], ["Rating A+", "Rating A-"], ["1.11", "11.1"], ["NA", "4"]]
)
def test_labels_stay_as_they_are(tmp_path, names):
    heading = "population" if names[0] == "004" else "country"
    tables = (CLEAN.drop(columns="population").assign(**{heading: name}) for name in names)
    pd.concat(tables).to_csv(tmp_path / "a.csv", index=False)
    assert mortdask.read(tmp_path / "a.csv")["population"].values.tolist() == names


def test_an_open_group_that_has_no_age_and_groups_that_sum_others():
    table = gompertz([2010], range(91)).astype({"age": str})
    expected = e0(table.replace({"age": {"90": "90+"}}))
    sums = pd.DataFrame(
        {"year": 2010, "sex": "female", "age": ["Y_GE85", "Y_LT5"], "mx": [0.2, 0.001]}
    )
    assert e0(pd.concat([table.replace({"age": {"90": "Y_OPEN"}}), sums])) == expected


def test_the_total_is_made_from_counts():
    total = mortdask.read(counts(), sexes="total").sel(year=2000, age=70)
    cells = counts().query("year == 2000 and age == 70")
    assert total["mx"].item() == pytest.approx(cells["deaths"].sum() / cells["exposure"].sum())
    with pytest.raises(mortdask.InputError, match="needs women's and men's deaths"):
        mortdask.read("sample", "USA", "total")


def test_a_large_file_gets_less_room_to_expand(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "_LARGE", 2**25)
    lines = b"".join(b"%d" % n + b" " * 600 + b"\n" for n in range(10**5))
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(lines))
    with pytest.raises(mortdask.InputError, match="over 40 times its size"):
        mortdask.read(tmp_path / "a.csv.gz")


# File, hints, population, year, and women's life expectancy as the publisher prints it, or HMD's.
PUBLISHED = [
    ("abs", {}, "Australia", 2012, 84.3, 0.06),
    ("insee/fm_t68.xlsx", {}, None, 2019, 85.4767, 0.02),
    ("insee/fm_t69qmort.xlsx", {}, None, 2019, 85.61, 0.03),
    ("statcan", {}, "Canada", 2017, 84.1, 0.06),
    ("statistik-austria", {}, None, 2022, 83.78, 0.02),
    ("who-gho", {}, None, 2019, 64.10, 0.15),
    ("imitations/13100837.csv", {}, None, 2019, 84.73, 0.02),
    ("imitations/27153.csv", {"scale": 1000}, None, 2019, 84.73, 0.02),
    ("imitations/datiregionalicompleti2019.csv", {}, "Piemonte", 2019, 84.73, 0.02),
    ("imitations/demo_mlifetable_q.csv", {}, None, 2019, 84.73, 0.1),
    ("imitations/hld.csv", {}, None, 2019, 84.73, 0.02),
    ("imitations/insurer_initial.csv", {}, None, 2019, 84.73, 0.02),
]


@pytest.mark.parametrize(("name", "hints", "population", "year", "expected", "within"), PUBLISHED)
def test_offices_tables(shared, name, hints, population, year, expected, within):
    found = e0(shared / "data/formats" / name, year, "female", populations=population, **hints)
    assert found == pytest.approx(expected, abs=within)


def test_offices_counts_and_r_objects(shared):
    folder, woman = shared / "data/formats", {"sex": "female", "age": 65}
    iceland = mortdask.read(folder / "statistics-iceland").sel(year=2022, **woman)
    assert (iceland["deaths"].item(), iceland["exposure"].item()) == (16, 1970)
    assert e0(sorted(folder.glob("scb/BE*")), 2019, "female") == pytest.approx(84.73, abs=0.08)
    eurostat = sorted(folder.glob("imitations/estat*"))
    assert e0(eurostat, 2018, "female") == pytest.approx(
        e0(shared / "data/hmd/SWE", 2018, "female"), abs=0.07
    )
    assert mortdask.read(folder / "r-data/france.rda")["mx"].sel(
        year=2006, **woman
    ).item() == pytest.approx(0.006037)
    ours, theirs = (
        mortdask.read(path)
        for path in (folder / "r-data/EWMaleData.rda", shared / "data/ew-male.csv")
    )
    assert np.allclose(ours["mx"], theirs["mx"])
    assert mortdask.read(folder / "statistik-austria")["mx"].sel(**woman).notnull().sum() == 76
