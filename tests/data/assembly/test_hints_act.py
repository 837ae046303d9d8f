"""Every hint selects, labels or is refused. None is ignored, and none overrules the file."""

import io

import numpy as np
import pandas as pd
import pytest

import mortdask
from tests.support import cli, counts, job

BOTH = counts(1e8).query("year > 2007")
RATES = BOTH.assign(mx=BOTH["deaths"] / BOTH["exposure"]).drop(columns=["deaths", "exposure"])


def schedule(sex="female", year=2010):
    return RATES[(RATES["sex"] == sex) & (RATES["year"] == year)][["age", "mx"]]


def write(path, frame, title=""):
    path.write_text(title + frame.to_csv(index=False))
    return path


def labels_of(data):
    return [data[name].to_numpy().tolist() for name in ("population", "sex", "year")]


def rates(source, **hints):
    return mortdask.read(source, **hints)["mx"].to_numpy().ravel()


@pytest.mark.parametrize("sex", ["female", "total"])
def test_singular_keywords_select_as_the_plural_ones_do(sex):
    # The sexes share a slope past the last age, and a missing cell borrows from other years.
    short = BOTH.query("age < 85 and not (age == 50 and year == 2009)")
    expected = mortdask.life_table(short, "USA", sex, 2009)
    assert mortdask.life_table(short, population="USA", sex=sex, year=2009).equals(expected)


def test_hints_select_in_read_on_the_command_line_and_in_a_job(tmp_path):
    data = mortdask.read("sample", population="JPN", sex="male", year=2000)
    assert labels_of(data) == [["JPN"], ["male"], [2000]]
    assert labels_of(mortdask.read(mortdask.read(BOTH), sex="male"))[1] == ["male"]
    path = write(tmp_path / "a.csv", BOTH)
    for command in ("data", "lifetable"):
        done = cli(command, path, "--set", "sex=male", "--set", "year=2009", "--format", "csv")
        table = pd.read_csv(io.StringIO(done.stdout))
        assert (set(table["sex"]), set(table["year"])) == ({"male"}, {2009})
    tables = job(data={"populations": None, "sexes": None, "population": "USA", "sex": "male"})
    results = mortdask.run(tables, tmp_path / "store.zarr", workers=1)
    assert (results.names("population"), results.names("sex")) == (["USA"], ["male"])


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"sex": "male"}, "no sex male"),
        ({"year": 1999}, "no year 1999"),
        ({"population": "JPN"}, "unknown population 'JPN'"),
        ({"sex": "female", "sexes": "male"}, "give one"),
        ({"quantity": "qx"}, "holds deaths and exposure, not qx"),
        ({"scale": 1000}, "`scale` is for mx or qx"),
        ({"sheets": "Females"}, "has no sheets"),
        ({"labels": {"100": "hundred up"}}, "no sex, year, or age"),
    ],
)
def test_a_hint_that_the_file_contradicts_is_refused(hints, message):
    with pytest.raises(mortdask.InputError, match=message):
        mortdask.read(BOTH.query("sex == 'female'"), **hints)


@pytest.mark.parametrize(
    "hints",
    [
        {"sex": "female", "year": 2010, "population": "USA"},
        {"quantity": "deaths"},
        {"quantity": "mx"},
        {"scale": 1},
        {"labels": {"1": "male", "2": "female", "W": "female"}},
        {"columns": {"deaths": "deaths"}, "exposure_basis": "central", "age_basis": "exact"},
    ],
    ids=str,
)
def test_a_hint_that_repeats_the_file_is_harmless(hints):
    table = BOTH.query("sex == 'female' and year == 2010")
    assert mortdask.read(table, **hints).equals(mortdask.read(table))


def test_a_file_that_names_nothing_is_labelled():
    data = mortdask.read(schedule(), population="Fund", sex="male", year=1999)
    assert labels_of(data) == [["Fund"], ["male"], [1999]]


def test_a_hint_that_labels_one_source_leaves_the_others_whole(tmp_path):
    history = write(tmp_path / "history.csv", RATES.query("year < 2010"))
    latest = write(tmp_path / "latest.csv", schedule())
    data = mortdask.read([history, latest], population="USA", sex="female", year=2010)
    assert labels_of(data) == [["USA"], ["female", "male"], [2008, 2009, 2010]]
    assert "keeps its own sex" in " ".join(data.attrs["notes"])


def test_an_items_own_hint_selects_from_that_item_alone(tmp_path):
    ours = write(tmp_path / "a.csv", RATES)
    doubled = write(tmp_path / "b.csv", RATES.assign(mx=2 * RATES["mx"]))
    sources = [{"path": ours, "sex": "female"}, {"path": doubled, "sex": "male", "year": 2010}]
    mx = mortdask.read(sources)["mx"].sel(population="USA")
    assert np.allclose(mx.sel(sex="female", year=2010), schedule()["mx"])
    assert np.allclose(mx.sel(sex="male", year=2010), 2 * schedule("male")["mx"])
    assert mx.sel(sex="male", year=2009).isnull().all()


def test_files_and_sheets_that_are_named_for_their_content_are_selected(tmp_path):
    (folder := tmp_path / "tables").mkdir()
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        for (sex, year), _ in RATES.groupby(["sex", "year"]):
            schedule(sex, year).to_excel(writer, sheet_name=f"{sex} {year}", index=False)
            write(folder / f"North_{sex[0]}_{year}.csv", schedule(sex, year))
    write(folder / "South_m_2001.csv", schedule())
    expected = schedule("male", 2009)["mx"]
    assert np.allclose(rates(folder, population="North", sex="male", year=2009), expected)
    assert np.allclose(rates(tmp_path / "book.xlsx", sex="male", year=2009), expected)
    assert mortdask.read(folder, population="North")["year"].min() == 2008
    for source in (folder, tmp_path / "book.xlsx"):
        with pytest.raises(mortdask.InputError, match="no year 2015"):
            mortdask.read(source, year=2015)


def test_a_title_is_believed_and_a_guess_is_overruled(tmp_path):
    titled = write(tmp_path / "a.csv", schedule(), "Life table of males 2017-2019\n")
    for hints in ({"sex": "female"}, {"year": 2010}):
        with pytest.raises(mortdask.InputError, match="they say that they hold"):
            mortdask.read(titled, **hints)
    assert labels_of(mortdask.read(titled, year=2019))[1:] == [["male"], [2019]]
    guessed = mortdask.read(write(tmp_path / "m_2024.csv", schedule()), sex="female", year=2010)
    assert labels_of(guessed)[1:] == [["female"], [2010]]
    assert "seems to be of year 2024" in " ".join(guessed.attrs["notes"])


def test_files_that_are_parts_of_one_population_take_its_name(tmp_path):
    table = RATES.drop(columns="population")
    write(tmp_path / "young.csv", table.query("age < 50"))
    write(tmp_path / "old.csv", table.query("age >= 50"))
    assert mortdask.read(tmp_path, population="USA").equals(mortdask.read(RATES))


def test_a_misspelt_population_does_not_merge_the_others():
    with pytest.raises(mortdask.InputError, match="Did you mean 'USA'"):
        mortdask.read("sample", population="US")


@pytest.mark.parametrize("hints", [{"quantity": "qx"}, {"columns": {"qx": "qx"}}], ids=str)
def test_a_quantity_that_is_asked_for_is_the_one_read(hints):
    table = BOTH.query("sex == 'male' and year == 2010 and age > 0").assign(qx=0.02, mx=0.03)
    assert np.allclose(rates(table, **hints), 0.02 / 0.99)


def test_a_quantity_selects_among_rows_too():
    wide = schedule().query("age > 0").assign(qx=0.02, year=2010)
    long = wide.melt(["year", "age"], var_name="quantity")
    assert np.allclose(rates(long, quantity="qx"), 0.02 / 0.99)


def test_hmds_rates_are_not_taken_for_probabilities(tmp_path):
    matrix = RATES.pivot_table("mx", ["year", "age"], "sex").reset_index()
    with pytest.raises(mortdask.InputError, match="holds mx, not qx"):
        mortdask.read(write(tmp_path / "Mx_1x1.txt", matrix), quantity="qx")


def test_labels_hold_in_any_case_and_unused_ones_are_noted():
    coded = RATES.assign(sex=RATES["sex"].map({"female": "M", "male": "H"}))
    data = mortdask.read(coded, labels={"m": "female", "h": "male", "z": "total"})
    assert data.equals(mortdask.read(RATES))
    assert "'z', which no label" in " ".join(data.attrs["notes"])


def test_initial_exposures_beside_rates_give_the_true_deaths():
    initial = RATES.assign(exposure=BOTH["exposure"] + BOTH["deaths"] / 2)
    deaths = mortdask.read(initial, exposure_basis="initial")["deaths"]
    assert np.allclose(deaths, mortdask.read(BOTH)["deaths"])


def test_hints_select_from_hmds_folders(shared):
    tables = shared / "data/hmd-lifetables"
    chosen = mortdask.life_table(tables / "USA", sex="female", year=2010)
    assert chosen.equals(mortdask.life_table(tables / "USA", sexes="female", years=2010))
    with pytest.raises(mortdask.InputError, match="they hold total"):
        mortdask.read(tables / "BEL", sex="female")
    data = mortdask.read(shared / "data/hmd", population="SWE", sex="female", year=2019)
    assert labels_of(data) == [["SWE"], ["female"], [2019]]


def test_a_listed_file_of_later_years_joins_the_population_that_the_first_names(tmp_path):
    women = RATES[RATES["sex"] == "female"][["year", "age", "mx"]]
    scheme = write(tmp_path / "scheme.csv", women[women["year"] < 2010])
    update = write(tmp_path / "update.csv", women[women["year"] == 2010])
    data = mortdask.read([scheme, update], population="scheme")
    assert data["year"].to_numpy().tolist() == [2008, 2009, 2010]
    assert any("update.csv is read as a part of scheme" in note for note in data.attrs["notes"])


def test_listed_files_take_one_population_before_their_own_years(tmp_path):
    items = [
        {"path": write(tmp_path / f"{name}_2020.csv", schedule(year=year)), "year": year}
        for name, year in (("first", 2009), ("second", 2010))
    ]
    assert labels_of(mortdask.read(items, population="X")) == [["X"], ["total"], [2009, 2010]]


def test_a_job_whose_data_name_their_years_fits_them_all_and_warns_of_year(tmp_path):
    with pytest.warns(mortdask.ResultWarning, match="data.year = 2010 has no effect"):
        results = mortdask.run(job(data={"year": 2010}), tmp_path / "store", workers=1)
    assert results.parameters()["year"].unique().tolist() == list(range(1980, 2011))


def test_a_title_that_names_both_sexes_in_another_language_is_believed(tmp_path):
    both = write(tmp_path / "tabua.csv", schedule(), "Tábua para Ambos os Sexos - 2010\n")
    with pytest.raises(mortdask.InputError, match="no sex male"):
        mortdask.read(both, sex="male")
