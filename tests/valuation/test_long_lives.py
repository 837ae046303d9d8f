"""Draws on which lives far outlast the central path are followed to their end."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from tests.support import counts, job

ASKED = {"year": 2015, "scenario": "wild"}
BOOK = pd.DataFrame({"sex": ["female"], "age": [70], "amount": [1.0]})


@pytest.fixture(scope="module")
def wild(tmp_path_factory):
    tables = job(
        {"gompertz": {}},
        data={"source": counts(5e6)},
        scenarios={"wild": {"volatility": 5}},
        forecast={"until": 2060, "draws": 600},
    )
    return mortdask.run(tables, tmp_path_factory.mktemp("wild"), workers=1)


@pytest.fixture(scope="module")
def alive(wild):
    """The share alive at 70, 71, ... by draw, with the rate at 110 going on for ever."""
    mx = wild.draws("mx", age="70:110", year="2015:2055", scenario="wild").squeeze().values
    on_diagonal = np.einsum("iid->id", mx).astype(float)
    met = np.vstack([on_diagonal, on_diagonal[-1:].repeat(1000, axis=0)])
    survives = np.clip((2 - met) / (2 + met), 0, 1)
    shares = np.vstack([np.ones(mx.shape[2]), np.cumprod(survives, axis=0)])
    assert shares[121].max() > 0.01
    return shares


def test_cash_flows_go_on_while_any_draw_pays(wild, alive):
    flows = wild.value(BOOK, show="cash-flows", **ASKED)
    assert flows["mean"][:150].to_numpy() == pytest.approx(alive[:150].mean(axis=1), rel=1e-3)


def test_an_annuity_goes_on_while_it_is_worth_anything(wild, alive):
    expected = 1.04 ** -np.arange(len(alive)) @ alive
    annuities = wild.draws("cohort_annuity_due", interest=0.04, age=70, **ASKED)
    assert annuities.values.ravel() == pytest.approx(expected, rel=1e-4)


def test_simulated_lives_are_paid_as_long(wild, alive):
    flows = wild.value(BOOK.assign(count=100), show="cash-flows", lives=True, **ASKED)
    expected = 100 * alive[80:150].mean(axis=1).sum()
    assert flows["mean"][80:150].sum() == pytest.approx(expected, rel=0.1)
