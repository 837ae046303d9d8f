"""Base tables are read for what they hold, or refused for the true cause."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from mortdask import InputError
from mortdask.data.by_age import BaseTable, read_base_tables
from tests.data.rate_tables import AGES, Q, force, hazard, soa_csv, xtbml

LX = 100_000 * np.exp(-hazard(20, AGES))
ADULT = slice(0, 80)


def read(source, sex="male", column=None, year=2020, **hints):
    return read_base_tables(source, [sex], year, column, hints)[sex]


def frame(ages=AGES, **columns):
    return pd.DataFrame({"age": ages, **columns})


def saved(tmp_path, text, name="table.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def expectancies():
    return np.cumsum(LX[::-1])[::-1] / LX - 0.5


def test_the_last_q_goes_on_only_from_about_age_100():
    assert BaseTable(2020, 20, np.full(51, 0.01)).oldest_age == 70
    assert BaseTable(2020, 20, np.full(81, 0.01)).oldest_age > 1000
    assert BaseTable(2020, 90, np.array([0.3, 0.5, 1])).oldest_age > 1000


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


@pytest.mark.parametrize(
    ("name", "sex"),
    [
        *[(name, "male") for name in ("S1PMA", "am92", "PNML00", "Hommes", "TH 00-02", "t_M")],
        *[(name, "female") for name in ("S3PFA_H", "PFA92C10", "WL00", "GBV 1985", "Total Female")],
    ],
)
def test_a_table_of_one_sex_serves_the_other_only_when_asked(tmp_path, name, sex):
    path = saved(tmp_path, frame(qx=Q).to_csv(index=False), f"{name}.csv")
    other = "female" if sex == "male" else "male"
    assert f"; {sex} by its file name" in read(path, sex).notes[0]
    for source in (path, {"total": path}):
        with pytest.raises(InputError, match=f"no {other} rates.*{other}=FILE"):
            read(source, other)
    assert "as you asked" in read({other: path}, other).warnings[0]


@pytest.mark.parametrize(
    "about",
    [
        {"name": "Table 7", "description": "Pensioners, males, amounts"},
        {"name": "RP Rates-Total Dataset", "description": "RP Rates-Total Dataset Male"},
        {"name": "VBT RR50", "description": "Male 50%, Non-Smoker"},
        {"keyword": "Male"},
        {"comments": "Study Data: the experience of male lives in 1970."},
    ],
)
def test_a_woman_is_not_valued_on_a_table_whose_small_print_says_men(tmp_path, about):
    path = saved(tmp_path, xtbml([{"values": Q}], **about), "t1.xml")
    assert read(path).qx.tolist() == Q.tolist()
    with pytest.raises(InputError, match="no female rates, only male"):
        read(path, "female")


@pytest.mark.parametrize("name", ["Table B (80% Male Blend)", "Unisex", "Male and Female Combined"])
def test_a_blend_serves_any_sex_with_a_note(tmp_path, name):
    path = saved(tmp_path, xtbml([{"values": Q}], name=name), "t1.xml")
    assert "unisex by its name" in read(path, "female").notes[0]


def test_a_name_outranks_a_description_that_contradicts_it(tmp_path):
    path = saved(tmp_path, xtbml([{"values": Q}], name="AFC00", description="Males"), "t1.xml")
    assert "name says female and its description male" in read(path, "female").warnings[0]


@pytest.mark.parametrize("headings", [("qx", "qy"), ("H", "M"), ("M", "F"), ("PMA92", "PFA92")])
def test_each_sex_gets_its_own_column(headings):
    table = frame(**{headings[0]: Q, headings[1]: Q / 2})
    assert read(table).qx.tolist() == Q.tolist()
    assert read({"female": table}, "female").qx.tolist() == (Q / 2).tolist()


def test_merged_headings_and_tables_side_by_side_are_read(tmp_path):
    rows = frame(a=LX, b=Q, c=LX, d=Q / 2).to_csv(index=False, header=False)
    path = saved(tmp_path, f"Life table\n,Males,,Females,\nAge,lx,qx,lx,qx\n{rows}")
    assert read(path, "female").qx.tolist() == (Q / 2).tolist()
    rows = frame(a=Q, b=AGES + 3, c=Q).to_csv(index=False, header=False)
    assert read(saved(tmp_path, f"Age,Male,Age,Female\n{rows}"), "female").first_age == 23


def test_a_line_among_the_ages_begins_the_other_sexs_table(tmp_path):
    men, women = (frame(qx=qx).to_csv(index=False) for qx in (Q, Q / 2))
    path = saved(tmp_path, f"Males\n{men}\nFemales\n{women}")
    assert read(path).qx.tolist() == Q.tolist()
    assert read(path, "female").qx.tolist() == (Q / 2).tolist()


def test_a_share_of_a_mens_table_is_no_blend():
    with pytest.raises(InputError, match="no female rates"):
        read(frame(**{"95% male annuitants": Q}), "female")


def test_a_first_column_of_years_has_the_ages():
    assert read(pd.DataFrame({"Years": AGES, "qx": Q})).first_age == 20


def test_the_open_group_of_an_abridged_life_table_is_not_a_group_of_five_years():
    ages = np.array([0, 1, *range(5, 90, 5)])
    assert read(frame(ages, mx=force(ages + 2.5))).oldest_age == 84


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


def select_rates(period):
    """Return rates by duration for issue ages 20-79, with a selection that wears off."""
    return {
        duration: Q[duration - 1 :][:60] * (0.5 + 0.5 * duration / period)
        for duration in range(1, period + 1)
    }


@pytest.mark.parametrize("write", [xtbml, soa_csv])
@pytest.mark.parametrize("by_issue_age", [False, True])
def test_a_library_select_table_gives_its_ultimate_rates(tmp_path, write, by_issue_age):
    ultimate = {"ages": AGES[15:75] - 15 * by_issue_age, "values": Q[15:75]}
    select = {"ages": AGES[:60], "axis": "Duration", "values": select_rates(15)}
    table = read(saved(tmp_path, write([select, ultimate], name="Basic, Male")))
    assert (table.first_age, table.qx.tolist()) == (35, Q[15:75].tolist())
    assert "select table" in table.notes[0]
    with pytest.raises(InputError, match="only select rates"):
        read(saved(tmp_path, write([select])))


@pytest.mark.parametrize(
    ("header", "shift"),
    [
        ("x,q[x],q[x]+1,qx+2", 2),
        ("x,q[x],q[x-1]+1,qx", 0),
        ("Age x,Duration 0,Duration 1,Durations 2+", 0),
        ("Issue age,1,2,Ultimate", 2),
    ],
)
def test_the_ultimate_column_of_a_sheet_stands_at_attained_ages(tmp_path, header, shift):
    rows = frame(AGES - shift, a=Q / 2, b=Q * 0.8, c=Q).to_csv(index=False, header=False)
    table = read(saved(tmp_path, f"{header}\n{rows}"))
    assert (table.first_age, table.qx.tolist()) == (20, Q.tolist())


def test_a_select_table_that_does_not_say_what_its_ages_are_needs_a_hint():
    table = frame(**{"1": Q / 2, "2": Q * 0.8, "Ult.": Q})
    with pytest.raises(InputError, match="select_ages=issue"):
        read(table)
    assert read(table, select_ages="issue").first_age == 22
    assert read(table.assign(**{"Att. age": AGES + 2})).first_age == 22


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


def test_tables_that_continue_each_other_are_joined():
    parts = [frame(AGES[:30], qx=Q[:30]), frame(AGES[30:], qx=Q[30:])]
    assert read(parts).qx.tolist() == Q.tolist()


def test_a_table_by_year_gives_the_base_year_and_one_by_generation_its_diagonal(tmp_path):
    years = {year: Q * 0.995 ** (year - 1900) for year in range(1900, 2001)}
    part = {"axis": "Year", "values": years}
    path = saved(tmp_path, xtbml([part]), "t1.xml")
    assert read(path, year=1950).qx.tolist() == years[1950].tolist()
    with pytest.raises(InputError, match="1900-2000, and none for the base year 2020"):
        read(path)
    path = saved(tmp_path, xtbml([part], name="Generation table"), "t1.xml")
    assert read(path).qx == pytest.approx(Q * 0.995 ** (2020 - AGES - 1900))


@pytest.mark.parametrize("bands", [False, True])
def test_q_of_age_groups_is_spread_over_single_ages(bands):
    starts = np.arange(20, 100, 5)
    groups = 1 - np.exp(-hazard(starts, starts + 5))
    labels = [f"{age}-{age + 4}" for age in starts] if bands else starts
    table = read(frame(labels, qx=groups))
    assert table.qx == pytest.approx(Q[ADULT], rel=1e-4)
    assert 1 - (1 - table.qx).reshape(-1, 5).prod(axis=1) == pytest.approx(groups, rel=1e-12)
    assert "whole age groups" in table.notes[0]


def test_q_at_pivot_ages_is_interpolated_and_a_doubtful_table_needs_a_hint():
    table = read(frame(AGES[::5], qx=Q[::5]))
    assert table.qx == pytest.approx(Q)
    assert "pivot ages" in table.notes[0]
    young = frame(AGES[:41:5], qx=Q[:41:5] * 3)
    with pytest.raises(InputError, match="age_groups=whole"):
        read(young)
    assert read(young, age_groups="single").qx[::5] == pytest.approx(young["qx"])


def test_a_missing_age_is_not_taken_for_an_abridged_table():
    with pytest.raises(InputError, match=re.escape("20-59, 61-110")):
        read(frame(qx=np.where(AGES == 60, np.nan, Q)))


@pytest.mark.parametrize("filler", [0, 1, np.nan])
def test_padding_and_an_early_close_do_not_make_a_table_longer(filler):
    padded = np.where((AGES >= 30) & (AGES <= 70), Q, filler)
    padded[-1] = 1 if filler == 0 else filler
    table = read(frame(qx=padded))
    assert (table.first_age, table.oldest_age) == (30, 70)


def test_survivors_that_stop_early_and_an_open_group_do_not_close_a_table():
    assert read(frame(AGES[:51], lx=LX[:51])).oldest_age == 69
    assert read(frame([*AGES[:70], "90+"], qx=[*Q[:70], 1])).oldest_age == 89


def test_a_mistyped_q_is_named():
    assert "ages 64" in read(frame(qx=np.where(AGES == 64, 10 * Q, Q))).warnings[0]


def test_a_letter_after_a_tables_code_is_no_sex():
    table = frame(S3PMA_M=Q, S3PMA_H=1.2 * Q)
    assert read(table, column="S3PMA_M").qx.tolist() == Q.tolist()
    with pytest.raises(InputError, match="no female rates, only male"):
        read(table, "female")


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("headings", ["L M H", "qx_L qx_M", "C D E F"])
def test_letters_that_name_variants_are_no_sexes(headings, sex):
    table = frame(**dict.fromkeys(headings.split(), Q))
    with pytest.raises(InputError, match="--base-column"):
        read(table, sex)
    assert "names no sex" in read(table, sex, headings.split()[-1]).notes[0]


def test_h_and_m_are_sexes_with_a_warning_unless_the_title_names_one(tmp_path):
    table = frame(M=Q, H=1.2 * Q)
    assert "hombres and mujeres" in read(table, "female").warnings[0]
    path = saved(tmp_path, "Female pensioners\n" + table.to_csv(index=False))
    assert read(path, "female", "H").qx == pytest.approx(1.2 * Q)
    with pytest.raises(InputError, match="no male rates"):
        read(path)


def titled(tmp_path, title, table):
    return saved(tmp_path, f'"{title}"\n{table.to_csv(index=False)}')


def test_a_mens_table_that_mentions_a_blend_is_none(tmp_path):
    with pytest.raises(InputError, match="no female rates"):
        read(titled(tmp_path, "Males, before unisex blending", frame(qx=Q)), "female")


BY_YEAR = frame(**{str(year): Q * 0.995 ** (year - 1900) for year in range(1900, 2001)})
DIAGONAL = Q * 0.995 ** (2020 - AGES - 1900)


@pytest.mark.parametrize(
    "title",
    [
        "Period mortality rates, for use in cohort projections",
        "Rates (not by year of birth)",
        "Cohort of pensioners",
        "Derived from the generation table",
    ],
)
def test_a_passing_word_on_cohorts_leaves_calendar_years_with_a_warning(tmp_path, title):
    path = titled(tmp_path, title, BY_YEAR)
    table = read(path, year=2000)
    assert table.qx == pytest.approx(BY_YEAR["2000"])
    assert "years=birth" in table.warnings[0]
    assert not read(path, year=2000, years="calendar").warnings
    assert read(path, years="birth").qx == pytest.approx(DIAGONAL)


@pytest.mark.parametrize("title", ["q by age and year of birth", "Cohort life table", "Cohort"])
def test_a_title_may_say_that_the_years_are_of_birth(tmp_path, title):
    assert read(titled(tmp_path, title, BY_YEAR)).qx == pytest.approx(DIAGONAL)


def test_a_column_of_cohorts_has_years_of_birth():
    table = BY_YEAR.melt("age", var_name="cohort", value_name="qx")
    assert read(table).qx == pytest.approx(DIAGONAL)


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
