"""Input that could be misread in silence is read rightly, with a note, or is refused."""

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


def e0(source, year=2010, sex=None, **hints):
    return mortdask.life_table(source, sexes=sex, years=year, **hints)["ex"].iloc[0]


def notes(source, **hints):
    return " | ".join(mortdask.read(source, **hints).attrs["notes"])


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


def test_deaths_are_joined_to_head_counts_in_other_age_groups(tmp_path):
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


def test_an_open_group_without_an_age_is_placed_and_summed_groups_are_dropped():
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
