"""Files as offices publish them give the figures that those print. All need ../shared."""

import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.data import reading
from tests.support import cli


@pytest.fixture
def formats(shared):
    return shared / "data/formats"


def ex(source, population=None, sex="female", year=None):
    return mortdask.life_table(source, population, sex, year).set_index("age")["ex"]


def test_ons_agrees_with_its_printed_life_expectancy(formats):
    path = formats / "ons/nationallifetables3yearuk.xlsx"
    sheet = pd.read_excel(path, "2015-2017", header=None, engine="openpyxl")
    header = sheet.index[(sheet == "ex").any(axis=1)][0]
    printed = sheet.loc[header + 1 : header + 91, sheet.loc[header] == "ex"].to_numpy(float)
    for column, sex in enumerate(("male", "female")):
        assert np.abs(ex(path, sex=sex, year=2016)[:91] - printed[:, column]).max() < 0.05


def test_ssa_agrees_with_its_printed_life_expectancy(formats):
    path = formats / "ssa/PerLifeTables_F_Hist_TR2020.csv"
    printed = pd.read_csv(path, skiprows=4).query("x <= 100")["e(x)"].to_numpy()
    assert np.abs(mortdask.life_table(path).query("age <= 100")["ex"] - printed).max() < 0.05


def test_wpp_agrees_with_its_printed_life_expectancy(formats):
    path = formats / "un-wpp/life-table-abridged.csv.gz"
    printed = pd.read_csv(path).assign(sex=lambda f: f["Sex"].str.lower())
    keys = {
        "left_on": ["population", "sex", "year", "age"],
        "right_on": ["Location", "sex", "Time", "AgeGrpStart"],
    }
    both = mortdask.life_table(path).merge(printed, **keys).query("age in (0, 65)")
    assert len(both) == 54
    assert (both["ex_x"] - both["ex_y"]).abs().max() < 0.05


def test_destatis_agrees_with_its_printed_life_expectancy(formats):
    path = formats / "destatis/Sterbetafel2016-2018.csv"
    assert [ex(path, sex=sex)[0] for sex in ("male", "female")] == pytest.approx(
        [78.48, 83.27], abs=0.05
    )


def test_wonder_gives_its_counts(formats):
    path = formats / "cdc-wonder/us_annual_deaths.txt"
    printed = pd.read_csv(path, sep="\t", on_bad_lines="skip").dropna(subset="Deaths")
    printed = printed[printed["Notes"].isna() & (printed["Single-Year Ages"] == "50 years")]
    assert mortdask.read(path)["deaths"].sel(age=50).sum() == printed["Deaths"].sum()


def test_abridged_rates_give_the_single_ages_life_expectancy(shared, formats):
    abridged, single = (
        ex(source, "USA", year=2000) for source in (formats / "hmd-abridged", shared / "data/hmd")
    )
    assert abridged[[0, 65]].tolist() == pytest.approx(single[[0, 65]].tolist(), abs=0.05)


@pytest.mark.parametrize(
    ("population", "other"),
    [("USA", "hmd-lexis/USA/Exposures_lexis.txt"), ("BEL", "hmd-population/BEL/Population.txt")],
)
def test_triangles_and_populations_stand_in_for_exposures(
    shared, formats, tmp_path, population, other
):
    for path in (shared / "data/hmd" / population / "Deaths_1x1.txt", formats / other):
        (tmp_path / population).mkdir(exist_ok=True)
        shutil.copy(path, tmp_path / population)
    assert ex(tmp_path, year=2000)[0] == pytest.approx(
        ex(shared / "data/hmd", population, year=2000)[0], abs=0.05
    )


def test_a_zip_by_statistic_equals_the_folder(shared, tmp_path):
    with zipfile.ZipFile(tmp_path / "hmd.zip", "w") as archive:
        for name in ("Deaths_1x1", "Exposures_1x1"):
            archive.write(shared / "data/hmd/LUX" / f"{name}.txt", f"{name}/LUX.{name}.txt")
    assert mortdask.read(tmp_path / "hmd.zip").equals(mortdask.read(shared / "data/hmd", "LUX"))


def test_untitled_and_wide_files_are_read(formats):
    printed = pd.read_csv(formats / "hmd-untitled/RUS/Deaths_1x1.txt", sep=r"\s+")
    assert mortdask.read(formats / "hmd-untitled")["deaths"].sel(sex="male").sum() == pytest.approx(
        printed["Male"].sum()
    )
    path = formats / "ssa/DeathProbsE_F_Alt2_TR2025.csv"
    assert np.allclose(mortdask.life_table(path).query("age == 65")["qx"], pd.read_csv(path)["65"])


@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        ("eurostat", "life expectancies only"),
        ("hmd-cohort", "cohort data"),
        ("hmd-by-statistic", "deaths without exposures"),
    ],
)
def test_unusable_downloads_are_refused_with_file_row_and_cause(formats, folder, cause):
    done = cli("data", formats / folder)
    assert done.exit_code == 2
    assert all(part in done.stderr for part in (folder, "row", cause))


def test_only_the_populations_asked_for_are_parsed(shared, monkeypatch):
    parsed, grids_of = [], reading.grids_of
    monkeypatch.setattr(
        reading, "grids_of", lambda file, *rest: parsed.append(file) or grids_of(file, *rest)
    )
    mortdask.read(shared / "data/hmd", "LUX")
    assert len(parsed) == 2


def test_data_tells_gaps_zeros_and_assumptions(shared):
    done = cli("data", shared / "data/hmd", "--population", "BEL,ISL", "--sex", "male")
    assert all(
        part in done.stdout for part in ("1914-1918", "zero_cells", "deaths and exposure", "0-110+")
    )


def e0(source, year, sex=None, **hints):
    return mortdask.life_table(source, sexes=sex, years=year, **hints)["ex"].iloc[0]


def test_the_faults_have_their_right_values(shared):
    folder = shared / "faults"
    assert e0(folder / "age-reached-in-year.csv", 2019) == pytest.approx(78.16, abs=0.01)
    assert e0(folder / "own-ax.csv", 2019, columns={"ax": "ax"}) == pytest.approx(71.44, abs=0.015)
    assert e0(folder / "wrapped-heading.csv", 2011) == pytest.approx(79.05, abs=0.01)
    assert e0(folder / "small-zeros-left-out.csv", 2011, absent="zero") == pytest.approx(
        79.8, abs=0.05
    )
    assert 'absent = "zero"' in cli("lifetable", folder / "small-zeros-left-out.csv").stderr
    assert "own ax is not used" in " ".join(mortdask.read(folder / "own-ax.csv").attrs["notes"])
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
def test_offices_tables_give_their_printed_life_expectancy(
    shared, name, hints, population, year, expected, within
):
    life_expectancy = e0(
        shared / "data/formats" / name, year, "female", populations=population, **hints
    )
    assert life_expectancy == pytest.approx(expected, abs=within)


def test_offices_counts_and_r_objects_give_their_known_values(shared):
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
