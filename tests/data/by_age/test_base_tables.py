"""Base tables are read for what they hold, or refused for the true cause."""

import shlex

import numpy as np
import pandas as pd
import pytest

from mortdask import InputError
from tests.data.by_age.base_tables import ADULT, LX, frame, read, saved, titled
from tests.data.by_age.rate_tables import AGES, Q, force, hazard, soa_csv, xtbml


def expectancies():
    return np.cumsum(LX[::-1])[::-1] / LX - 0.5


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("qx", Q),
        ("Contingent survivors", Q),
        ("qx, 80% male", Q),
        ("px", 1 - Q),
        ("Probability of survival", 1 - Q),
        ("p(x) %", 100 * (1 - Q)),
        ("mx", Q / (1 - Q / 2)),
        ("mu_x", force(AGES)),
        ("μx", force(AGES)),
        ("hazard", hazard(AGES, AGES + 1)),
        ("lx", LX),
        ("Male", LX),
        ("Survival probability", LX / LX[0]),
        ("dx", LX - np.append(LX[1:], 0)),
        ("ex", expectancies()),
        ("1000 qx", 1000 * Q),
        ("1,000q(x)", 1000 * Q),
        ("Deaths per 100,000", 100_000 * Q),
        ("qx ‰", 1000 * Q),
        ("qx (%)", 100 * Q),
        ("qx (%)", [f"{100 * q}%" for q in Q]),
        ("qx (%)", Q),
    ],
)
def test_a_heading_says_what_a_column_holds(heading, values):
    assert read(frame(**{heading: values})).qx[ADULT] == pytest.approx(Q[ADULT], rel=1e-6)


@pytest.mark.parametrize("heading", ["qx", "rate"])
@pytest.mark.parametrize("values", [1 - Q, 1000 * Q, 100 * Q, expectancies()])
def test_values_that_are_not_q_are_refused_with_the_hint_that_reads_them(heading, values):
    table = frame(**{heading: values})
    with pytest.raises(InputError, match="--set base_table:") as refusal:
        read(table)
    flags = shlex.split(str(refusal.value).split(", say ")[1])[1::2]
    hints = dict(flag.removeprefix("base_table:").split("=") for flag in flags)
    assert read(table, **hints).qx[ADULT] == pytest.approx(Q[ADULT])


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("rate", np.interp(AGES, [20, 85, 110], [0.02, 0.01, 0])),
        ("improvement", np.full(len(AGES), 0.015)),
        ("rate", np.interp(AGES, [20, 110], [0.5, 0.95])),
        ("rate", Q / 50),
        ("Accidental death", Q / 3),
        ("Lx", LX),
    ],
)
def test_scales_factors_and_single_causes_are_no_base_table(heading, values):
    with pytest.raises(InputError, match=heading):
        read(frame(**{heading: values}))


def test_a_life_table_gives_its_q_and_the_note_says_so():
    table = read(frame(lx=LX, Lx=LX * 0.99, qx=Q, ex=expectancies()))
    assert table.qx.tolist() == Q.tolist()
    assert "'qx': death probabilities q for 2020, ages 20-110; it names no sex" in table.notes[0]
    assert not table.warnings


def test_hints_name_columns_and_are_checked():
    table = pd.DataFrame({"code": AGES + 500, "Lebensjahr": AGES, "a": 1 - Q, "b": Q / 2})
    assert read(table, columns={"age": "Lebensjahr", "px": "C"}).qx == pytest.approx(Q)
    with pytest.raises(InputError, match="Did you mean 'quantity'"):
        read(table, quantiy="px")


def test_merged_headings_and_tables_side_by_side_are_read(tmp_path):
    rows = frame(a=LX, b=Q, c=LX, d=Q / 2).to_csv(index=False, header=False)
    path = saved(tmp_path, f"Life table\n,Males,,Females,\nAge,lx,qx,lx,qx\n{rows}")
    assert read(path, "female").qx.tolist() == (Q / 2).tolist()
    rows = frame(a=Q, b=AGES + 3, c=Q).to_csv(index=False, header=False)
    assert read(saved(tmp_path, f"Age,Male,Age,Female\n{rows}"), "female").first_age == 23


def test_a_first_column_of_years_has_the_ages():
    assert read(pd.DataFrame({"Years": AGES, "qx": Q})).first_age == 20


@pytest.mark.parametrize(("units", "per"), [("-,-,", 1), ("years,per 1000,per 1000", 1000)])
def test_a_row_of_units_does_not_hide_the_header(tmp_path, units, per):
    rows = frame(men=per * Q, women=per * Q / 2).to_csv(index=False, header=False)
    path = saved(tmp_path, f"Age,Male,Female\n{units}\n{rows}")
    assert read(path, "female").qx == pytest.approx(Q / 2)


def test_the_first_row_is_never_taken_for_a_header(tmp_path):
    rows = frame(qx=Q).to_csv(index=False, header=False)
    assert read(saved(tmp_path, rows)).qx.tolist() == Q.tolist()
    with pytest.raises(InputError, match="row 2: '2O' is not an age"):
        read(saved(tmp_path, "age,qx\n2O" + rows[2:]))


@pytest.mark.parametrize("content", ["Disability Recovery", "ADB, AD&amp;D", "Projection Scale"])
def test_only_mortality_is_a_base_table(tmp_path, content):
    with pytest.raises(InputError, match=f"it holds '{content[:3]}"):
        read(saved(tmp_path, xtbml([{"values": Q}], content=content), "t1.xml"))


def test_a_scaling_factor_is_a_power_of_ten(tmp_path):
    path = saved(tmp_path, xtbml([{"values": 1000 * Q, "scaling": 3}]), "t1.xml")
    assert read(path).qx == pytest.approx(Q)


def test_death_rates_in_a_librarys_name_are_q(tmp_path):
    path = saved(tmp_path, xtbml([{"values": Q}], name="Pension Death Rates"), "t1.xml")
    assert read(path).qx.tolist() == Q.tolist()


@pytest.mark.parametrize("write", [xtbml, soa_csv])
def test_words_choose_among_the_tables_of_a_file(tmp_path, write):
    parts = [
        {"description": "Total Dataset-Non-Annuitant-Male", "ages": AGES[:61], "values": Q[:61]},
        {"description": "Total Dataset-Annuitant-Male", "ages": AGES[30:], "values": Q[30:]},
    ]
    path = saved(tmp_path, write(parts, name="Total Dataset"))
    with pytest.raises(InputError, match=r"Non-Annuitant-Male, Total.*--base-column"):
        read(path)
    assert read(path, column="annuitant").first_age == 50
    assert read(path, column="non-annuitant").oldest_age == 80


def test_a_mistyped_q_is_named():
    assert "ages 64" in read(frame(qx=np.where(AGES == 64, 10 * Q, Q))).warnings[0]


@pytest.mark.parametrize("title", ["Graduated from central death rates", "Gompertz hazard model"])
def test_a_titles_source_or_method_is_not_what_the_table_holds(tmp_path, title):
    table = read(titled(tmp_path, title, frame(Male=Q)))
    assert table.qx == pytest.approx(Q)
    assert "quantity=" in table.warnings[0]


def test_cells_with_and_without_a_per_cent_sign_are_each_divided_once():
    cells = [f"{100 * q}%" if age % 2 else str(100 * q) for age, q in zip(AGES, Q, strict=True)]
    assert read(frame(**{"qx (%)": cells})).qx == pytest.approx(Q)


def test_rates_that_are_passed_over_for_a_heading_with_qx_are_named():
    table = frame(**{"Scheme": Q, "Population qx": 1.3 * Q})
    assert "Scheme may hold rates too" in read(table).warnings[0]
    assert not read(table, column="population").warnings
