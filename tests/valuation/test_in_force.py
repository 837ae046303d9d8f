"""Contracts that began before the valuation date, on a constant q that gives closed forms."""

import numpy as np
import pandas as pd
import pytest

Q = 0.02
P = 1 - Q
TABLE = pd.DataFrame({"age": range(121), "qx": Q})


def value(store, show="summary", lives=False, **contract):
    book = pd.DataFrame([{"sex": "male", "amount": 1000.0} | contract])
    return store.value(
        book, year=2025, interest=0, base_table=TABLE, base_year=2025, scale=0, show=show,
        lives=lives,
    )  # fmt: skip


def central(store, **contract):
    return value(store, **contract)["central"].item()


def test_a_term_counts_from_a_start_in_the_past(store):
    assert central(store, age=67, start_age=60, term=10) == pytest.approx(1000 * (1 + P + P**2))


@pytest.mark.parametrize("contract", [{}, {"in_arrears": True}, {"benefit": "assurance"}])
@pytest.mark.parametrize("age", [65, 72])
def test_a_contract_that_has_ended_is_worth_nothing(store, age, contract):
    ended = {"age": age, "start_age": 60, "term": 5} | contract
    assert central(store, **ended) == 0
    assert value(store, lives=True, **ended)["mean"].item() == 0
    assert value(store, show="cash-flows", **ended)["central"].tolist() == [0]


def test_cover_in_force_pays_for_the_deaths_that_are_left(store):
    cover = central(store, age=55.25, start_age=40, term=20, benefit="assurance")
    assert cover == pytest.approx(1000 * (1 - P**5 / (1 - 0.25 * Q)))


def test_payments_fall_on_the_contracts_own_dates(store):
    assert central(store, age=68.5, start_age=60, term=10) == pytest.approx(1000 * P / (1 - Q / 2))
    in_arrears = central(store, age=68.5, start_age=60, term=10, in_arrears=True)
    assert in_arrears == pytest.approx(1000 * (P + P**2) / (1 - Q / 2))


def test_a_pension_rises_on_the_anniversary_of_its_start(store):
    pension = central(store, age=68.5, start_age=60, term=10, frequency=2, escalation=0.1)
    alive = np.array([1 - Q / 2, P, P * (1 - Q / 2)]) / (1 - Q / 2)
    assert pension == pytest.approx(alive @ [500, 550, 550])


def test_a_term_that_ends_inside_a_period_meets_the_rates_of_its_last_payment(store):
    table = pd.DataFrame({"age": range(60, 121), "qx": np.linspace(0.01, 0.61, 61)})
    book = pd.DataFrame([{"sex": "male", "amount": 1, "age": 60.25, "term": 1.5}])
    valued = store.value(book, year=2025, interest=0, base_table=table, base_year=2025, scale=0)
    expected = 1 + 0.99 * (1 - 0.25 * 0.02) / (1 - 0.25 * 0.01)
    assert valued["central"].item() == pytest.approx(expected)
