"""Life tables keep their identities, and agree with closed forms and with HMD's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mortdask
from mortdask.lifetable.completion import complete, expectancy_of_groups, mx_of_group_qx
from mortdask.lifetable.table import (
    abridged_table,
    group_rates,
    life_table,
    mx_of_qx,
    qx_of_mx,
    with_own_ax,
)
from tests.support import expectancy_by_loop, gompertz

RATES = arrays(float, st.integers(2, 111), elements=st.floats(1e-6, 3.0))
HMD_TABLES = [
    ("USA", "female"),
    ("USA", "male"),
    ("FRATNP", "female"),
    ("FRATNP", "male"),
    ("BEL", "total"),
]


@given(RATES, st.sampled_from([0, 55]), st.sampled_from(["female", "male", "total"]))
def test_identities_hold_for_any_rates(mx, first_age, sex):
    table = life_table(mx, first_age, sex)
    assert ((table["qx"] >= 0) & (table["qx"] <= 1)).all()
    assert (np.diff(table["lx"]) <= 0).all()
    assert table["dx"].sum() == pytest.approx(100_000)
    assert np.allclose(table["dx"], table["Lx"] * mx)
    assert np.allclose(table["Tx"], table["Lx"][::-1].cumsum()[::-1])


@given(arrays(float, 20, elements=st.floats(1e-6, 0.5)))
def test_rates_and_probabilities_invert_each_other(mx):
    assert np.allclose(mx_of_qx(qx_of_mx(mx, 0, "male"), 0, "male"), mx, rtol=1e-4)


def test_constant_hazard_gives_its_reciprocal_at_every_age():
    assert np.allclose(life_table(np.full(60, 0.04), 50, "total")["ex"], 25)


def test_expectancy_equals_a_plain_loop():
    mx = np.exp(-9 + 0.08 * np.arange(30, 111))
    assert life_table(mx, 30, "male")["ex"][0] == pytest.approx(expectancy_by_loop(mx))


@pytest.mark.parametrize(
    ("m0", "a0"),
    [(0.01, 0.14929 - 1.99545 * 0.01), (0.05, 0.02832 + 3.26021 * 0.05), (0.2, 0.29915)],
)
def test_infants_follow_andreev_and_kingkade(m0, a0):
    assert life_table(np.array([m0, 0.1]), 0, "male")["ax"][0] == pytest.approx(a0)


def test_graduation_keeps_each_groups_rate():
    ages = np.array([0, 1, *range(5, 90, 5)])
    mx = group_rates(np.exp(-9 + 0.085 * np.arange(111))[None], 0, "male", ages)[0]
    single = complete(mx, ages, np.append(np.diff(ages), np.inf), "male")
    assert np.allclose(group_rates(single, 0, "male", ages)[0], mx)


@pytest.mark.parametrize(
    ("starts", "end"),
    [
        ([0, 1, *range(5, 90, 5)], np.inf),
        ([0, 15, 25, 45, 65], np.inf),
        (range(91), np.inf),
        (range(30, 85, 5), 85),
        (range(0, 110, 5), 111),
    ],
)
def test_graduation_keeps_noisy_rates_in_groups_of_any_widths(starts, end):
    ages = np.array(starts)
    widths = np.diff(ages, append=end).astype(float)
    noise = np.random.default_rng(0).lognormal(0, 0.2, (4, len(ages)))
    mx = np.exp(-9 + 0.08 * (ages + np.minimum(widths, 20) / 2)) * noise
    mx[0, 1] = 0.0
    single = complete(mx, ages, widths, "female")
    assert single.shape == (4, 111 - ages[0])
    table = life_table(single, int(ages[0]), "female")
    for group, (age, width) in enumerate(zip(ages - ages[0], widths, strict=True)):
        within = np.s_[:, age : int(min(age + width, 111))]
        rates = table["dx"][within].sum(axis=1) / table["Lx"][within].sum(axis=1)
        assert rates == pytest.approx(mx[:, group], rel=1e-8)


def test_a_constant_rate_is_recovered_from_the_q_of_age_groups_and_a_gap_stays_one():
    survival_of_a_year = (1 - 0.02 / 2) / (1 + 0.02 / 2)
    qx = np.full((1, 6), 1 - survival_of_a_year**5)
    qx[0, 2] = np.nan
    mx = mx_of_group_qx(qx, np.arange(50, 80, 5), np.full(6, 5.0), "male")
    assert mx[0] == pytest.approx([0.02, 0.02, np.nan, 0.02, 0.02, 0.02], nan_ok=True)


def test_extension_is_smooth_in_the_rates():
    ages = np.arange(55, 90)
    mx = np.exp(-10 + 0.09 * ages) * np.linspace(0.2, 3, 2000)[:, None]
    steps = np.diff(expectancy_of_groups(mx, ages, np.ones(35), "female"))
    assert (steps < 0).all()
    assert np.abs(steps[1:] / steps[:-1] - 1).max() < 0.02


def test_high_rates_in_five_year_groups_leave_survivors():
    frame = gompertz([2000], range(60, 105, 5)).assign(mx=np.linspace(0.6, 0.7, 9))
    table = mortdask.life_table(frame)
    assert table["qx"].max() <= 1
    assert table["lx"].min() > 0
    assert table["ex"].iloc[0] == pytest.approx(1 / 0.6, rel=0.01)


def test_a_files_own_ax_changes_the_years_lived_and_not_the_survivors():
    starts = np.array([60, 65, 70])
    table = abridged_table(np.full((1, 30), 0.04), 60, "male", starts)
    revised = with_own_ax(table, np.array([[1.0, np.nan]]), np.diff(starts))
    assert revised["lx"].tolist() == table["lx"].tolist()
    years_lived = 5 * table["lx"][0, 1] + 1.0 * table["dx"][0, 0]
    assert revised["Lx"][0] == pytest.approx([years_lived, *table["Lx"][0, 1:]])
    assert revised["ex"][0, 0] == pytest.approx(revised["Lx"].sum() / 100_000)


def _hmd_table(shared, population, sex):
    letter = {"female": "f", "male": "m", "total": "b"}[sex]
    path = shared / "data/hmd-lifetables" / population / f"{letter}ltper_1x1.txt"
    return (
        pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")
        .query("Age in ('0', '65')")
        .dropna()
    )


@pytest.mark.parametrize(("population", "sex"), HMD_TABLES)
@pytest.mark.parametrize(
    ("folder", "years", "tolerance"),
    [("hmd-lifetables", (0, 3000), 0.01), ("hmd", (1960, 2009), 0.03)],
)
def test_life_expectancy_agrees_with_hmds(shared, population, sex, folder, years, tolerance):
    printed = _hmd_table(shared, population, sex).query(f"{years[0]} <= Year <= {years[1]}")
    ours = mortdask.life_table(shared / "data" / folder, population, sex, set(printed["Year"]))
    differences = ours.query("age in (0, 65)")["ex"].to_numpy() - printed["ex"].to_numpy()
    assert np.abs(differences).max() <= tolerance
