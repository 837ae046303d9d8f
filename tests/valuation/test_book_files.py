"""Books as they are saved, and the rows that are refused."""

import numpy as np
import pandas as pd
import pytest

import mortdask

ASKED = {"year": 2015, "interest": 0.03, "model": "ensemble", "scenario": "baseline"}
BOOK = pd.DataFrame(
    {"sex": ["male", "female"], "age": [65, 70 + 184 / 365], "amount": [1200.5, 800]}
)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("sex,birth_date,amount\nM,1950-01-01,1200.5\nF,1944-07-01,800\n", "utf-8-sig"),
        (
            "Rentner März\n\nGeschlecht;Geburtsdatum;Amount\nmännlich;01.01.1950;1.200,50\n"
            "weiblich;01.07.1944;800,00\n\nStand: heute und morgen\n",
            "cp1252",
        ),
        (
            "Sex\tDate of birth\tAmount\nMale\t1 Jan 1950\t1200.5\nFemale\tJuly 1, 1944\t800\n",
            "utf-16",
        ),
    ],
)
def test_a_book_is_read_however_it_was_saved(store, tmp_path, text, encoding):
    (tmp_path / "book.csv").write_text(text, encoding)
    expected = store.value(BOOK, **ASKED)["central"][0]
    assert store.value(tmp_path / "book.csv", **ASKED)["central"][0] == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_dates_keep_their_type_in_workbooks_and_parquet(store, tmp_path, ending):
    dated = BOOK.drop(columns="age").assign(birth_date=pd.to_datetime(["1950-01-01", "1944-07-01"]))
    path = tmp_path / f"book.{ending}"
    (dated.to_excel if ending == "xlsx" else dated.to_parquet)(path, index=False)
    expected = store.value(BOOK, **ASKED)["central"][0]
    assert store.value(path, **ASKED)["central"][0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"sex": ["male", "k"]}, "row 3: sex 'k' is not a sex"),
        ({"amount": [1, np.nan]}, "row 3: it has no amount"),
        ({"amount": ["1", "many"]}, "row 3: .*many"),
        ({"amount": [1, -5]}, "row 3: amount '-5'"),
        ({"age": [65, 170]}, "row 3: age '170'"),
        ({"age": [65, 20]}, "row 3: a life aged 20 needs rates up to 2105.*until = 2105"),
        ({"escalation": [0, 3]}, "row 3: escalation '3' is not a yearly rate"),
        ({"frequency": [1, 2.5]}, "row 3: frequency"),
        ({"spouse_share": [0, 0.5]}, "row 3: it needs spouse_age"),
        ({"spouse_age": [np.nan, 60]}, "row 3: it has a spouse and no spouse_share"),
        ({"benefit": ["annuity", "pension"]}, "row 3: benefit 'pension'"),
        ({"population": ["USA", "FRA"]}, "row 3: .*FRA"),
        ({"birth_date": ["01/01/1950", "01/07/1944"]}, "row [23]: .*(ambiguous|day)"),
        ({"escalaton": [0, 0.02]}, "Did you mean escalation"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(store, tmp_path, columns, cause):
    BOOK.assign(**columns).to_csv(tmp_path / "book.csv", index=False)
    with pytest.raises(mortdask.InputError, match=cause):
        store.value(tmp_path / "book.csv", **ASKED)


def test_a_young_life_with_a_short_term_needs_few_years(store):
    young = BOOK.assign(age=[0, 20.5], term=10)
    certain = young["amount"].sum() * (1.03 ** -np.arange(10)).sum()
    assert 0.99 * certain < store.value(young, **ASKED)["mean"][0] < certain
    with pytest.warns(mortdask.ResultWarning, match="poisson-lee-carter is left out: .* age 40"):
        store.value(young, year=2015, interest=0.03)


def test_a_curve_loses_no_row_and_may_have_its_columns_in_any_order(store):
    asked = {key: value for key, value in ASKED.items() if key != "interest"}
    curve = pd.DataFrame({"rate": 0.03, "maturity": [1, 2, 150], "remark": "checked"})
    expected = store.value(BOOK, **ASKED)["central"][0]
    assert store.value(BOOK, curve=curve, **asked)["central"][0] == pytest.approx(expected)
    broken = pd.DataFrame({"maturity": [1, 2, 3], "rate": ["#DIV/0!", 0.03, 0.03]})
    with pytest.raises(mortdask.InputError, match="DIV"):
        store.value(BOOK, curve=broken, **asked)
