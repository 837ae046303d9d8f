"""A base table covers the ages that its file does, and an abridged one is interpolated."""

import re

import numpy as np
import pytest

from mortdask import InputError
from mortdask.data.by_age import BaseTable
from tests.data.by_age.base_tables import ADULT, LX, frame, read
from tests.data.by_age.rate_tables import AGES, Q, force, hazard


def test_the_last_q_goes_on_only_from_about_age_100():
    assert BaseTable(2020, 20, np.full(51, 0.01)).oldest_age == 70
    assert BaseTable(2020, 20, np.full(81, 0.01)).oldest_age > 1000
    assert BaseTable(2020, 90, np.array([0.3, 0.5, 1])).oldest_age > 1000


def test_the_open_group_of_an_abridged_life_table_is_not_a_group_of_five_years():
    ages = np.array([0, 1, *range(5, 90, 5)])
    assert read(frame(ages, mx=force(ages + 2.5))).oldest_age == 84


def test_tables_that_continue_each_other_are_joined():
    parts = [frame(AGES[:30], qx=Q[:30]), frame(AGES[30:], qx=Q[30:])]
    assert read(parts).qx.tolist() == Q.tolist()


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
