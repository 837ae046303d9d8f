"""Improvement scales are read as yearly falls, or refused for the true cause."""

import numpy as np
import pandas as pd
import pytest

from mortdask import InputError
from mortdask.data.by_age import read_scales
from tests.data.by_age.rate_tables import AGES, Q, soa_csv, xtbml

FALLS = np.interp(AGES, [20, 85, 110], [0.02, 0.01, 0])
BY_YEAR = {year: FALLS * (1 - (year - 2020) / 40) for year in range(2020, 2031)}
SURFACE = np.array(list(BY_YEAR.values()))


def read(source, sex="male", **hints):
    return read_scales(source, [sex], hints=hints)[sex]


def frame(columns, ages=AGES):
    return pd.DataFrame({"age": ages} | columns)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("qx_improvement", FALLS),
        ("CMI [1.5%]", FALLS),
        ("Improvement (%)", 100 * FALLS),
        ("Improvement (%)", [f"{100 * fall}%" for fall in FALLS]),
        ("Improvement (%)", FALLS),
        ("Annual change in q", -FALLS),
    ],
)
def test_a_heading_gives_the_unit_and_the_sign(heading, values):
    assert read(frame({heading: values})).rates[0] == pytest.approx(FALLS)


@pytest.mark.parametrize(
    ("values", "key", "value"), [(1 - FALLS, "quantity", "factor"), (100 * FALLS, "scale", 100)]
)
def test_factors_and_per_cent_are_refused_with_the_hint_that_reads_them(values, key, value):
    with pytest.raises(InputError, match=f"--set scale:{key}={value}"):
        read(frame({"rate": values}))
    assert read(frame({"rate": values}), **{key: value}).rates[0] == pytest.approx(FALLS)


@pytest.mark.parametrize("as_ratios", [True, False])
def test_cumulative_values_are_not_yearly_falls(as_ratios):
    ratios = np.cumprod(1 - SURFACE, axis=0)
    table = frame(dict(zip(BY_YEAR, ratios if as_ratios else 1 - ratios, strict=True)))
    with pytest.raises(InputError, match="quantity=cumulative"):
        read(table)
    scale = read(table, quantity="cumulative")
    assert scale.first_year == 2021
    assert scale.rates == pytest.approx(SURFACE[1:])


def test_a_few_years_of_cumulative_falls_are_told_from_a_rise_to_a_long_term_rate():
    years = range(2020, 2026)
    with pytest.raises(InputError, match="quantity=cumulative"):
        read(frame({year: 1 - 0.99 ** (year - 2020) for year in years}))
    assert read(frame({year: 0.003 * (year - 2020) for year in years})).rates[-1, 0] == 0.015


def test_death_probabilities_are_no_scale(tmp_path):
    with pytest.raises(InputError, match="like a table of death probabilities"):
        read(frame({"rate": Q[:51]}, AGES[:51]))
    (tmp_path / "t1.xml").write_text(xtbml([{"values": Q / 10}]))
    with pytest.raises(InputError, match="'Annuitant Mortality', not a projection scale"):
        read(tmp_path / "t1.xml")


def test_a_scale_of_rising_mortality_is_kept_with_a_warning():
    scale = read(frame({"rate": -FALLS}))
    assert scale.rates[0].tolist() == (-FALLS).tolist()
    assert "mortality rises" in scale.warnings[0]


@pytest.mark.parametrize("write", [xtbml, soa_csv])
def test_a_librarys_scale_keeps_every_bit_and_its_sex(tmp_path, write):
    path = tmp_path / "t1"
    parts = [{"axis": "Year", "values": BY_YEAR}]
    path.write_text(write(parts, name="Scale Male", content="Projection Scale"))
    scale = read(path)
    assert (scale.first_year, scale.first_age) == (2020, 20)
    assert scale.rates.tobytes() == SURFACE.tobytes()
    assert "years 2020-2030" in scale.notes[0]
    with pytest.raises(InputError, match="no female rates"):
        read(path, "female")


def test_years_may_run_across_or_down_and_edges_may_be_open():
    wide = frame(BY_YEAR)
    layouts = [
        wide.melt("age", var_name="year"),
        wide.set_index("age").T.rename_axis("year").reset_index(),
        frame({f"MI {year}": falls for year, falls in BY_YEAR.items()}),
        frame(BY_YEAR, ["≤ 20", *AGES[1:]]).rename(columns={2030: "2030+"}),
    ]
    for layout in layouts:
        scale = read(layout)
        assert (scale.first_year, scale.first_age) == (2020, 20)
        assert scale.rates.tolist() == SURFACE.tolist()


def test_bands_hold_for_their_ages_and_pivots_are_joined():
    bands = read(frame({"rate": [0.02, 0.01, 0.005]}, ["20-59", "60-84", "85+"]))
    assert bands.at(np.array(2020), np.array([59, 60, 99])).tolist() == [0.02, 0.01, 0.005]
    assert read(frame({"rate": FALLS[::5]}, AGES[::5])).rates[0] == pytest.approx(FALLS)


def test_one_of_several_scales_is_chosen_by_a_hint():
    table = frame({"low": FALLS / 2, "high": FALLS})
    with pytest.raises(InputError, match=r"low, high; .*columns\.value=low"):
        read(table)
    assert read(table, columns={"value": "high"}).rates[0].tolist() == FALLS.tolist()


def test_per_cent_is_applied_once_to_each_cell():
    cells, ages = ["1.5%", "0.25", "0.2"], [60, 61, 62]
    falls = [0.015, 0.0025, 0.002]
    assert read(frame({"improvement (%)": cells}, ages)).rates[0] == pytest.approx(falls)
    assert read(frame({"improvement": cells}, ages), scale=100).rates[0] == pytest.approx(falls)
    with pytest.raises(InputError, match=r"age 61 has no %.*scale=100"):
        read(frame({"improvement": cells}, ages))


def test_small_bare_cells_beside_per_cent_signs_are_fractions_or_have_a_warning():
    cells, ages = ["1.5%", "0.012"], [60, 61]
    assert read(frame({"improvement": cells}, ages)).rates[0] == pytest.approx([0.015, 0.012])
    assert "scale=1" in read(frame({"improvement (%)": cells}, ages)).warnings[0]


@pytest.mark.parametrize(
    "rows",
    [
        "age,2020,2021\n60,1.5%,0.25\n61,1.5%,0.25",
        "age,2020,2021\n60,1.5,0.25%\n61,1.5,0.25%",
        "year,60,61\n2020,1.5%,1.5\n2021,0.25,0.25%",
    ],
)
def test_years_may_differ_in_their_per_cent_signs(tmp_path, rows):
    (tmp_path / "scale.csv").write_text(f"Improvement in %\n{rows}\n")
    expected = np.array([[0.015, 0.015], [0.0025, 0.0025]])
    assert read(tmp_path / "scale.csv").rates == pytest.approx(expected)


@pytest.mark.parametrize(("title", "sign"), [("Annual change", 1), ("Climate change stress", -1)])
def test_only_a_title_that_calls_the_values_changes_turns_their_sign(tmp_path, title, sign):
    path = tmp_path / "scale.csv"
    path.write_text(f"{title}\n" + frame({"rate": -FALLS}).to_csv(index=False))
    assert read(path).rates[0] == pytest.approx(sign * FALLS)


def test_a_scale_by_cohort_is_refused():
    with pytest.raises(InputError, match="not by year of birth"):
        read(frame(BY_YEAR).melt("age", var_name="cohort"))


def test_a_function_called_f_is_not_the_female_sex():
    assert read(frame({"Trend F(x)": FALLS}), quantity="improvement").rates[0] == pytest.approx(
        FALLS
    )


def test_each_sex_can_have_a_rate_of_its_own():
    scales = read_scales({"male": 0.01, "female": 0.02}, ["female", "male"])
    assert {sex: scale.rates.item() for sex, scale in scales.items()} == {
        "female": 0.02,
        "male": 0.01,
    }
    with pytest.raises(InputError, match="no rate for female"):
        read_scales({"male": 0.01}, ["female"])
