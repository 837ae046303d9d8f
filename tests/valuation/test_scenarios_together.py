"""A model's scenarios are simulated together, and none depends on the others."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.kernels import fused
from tests.support import counts
from tests.valuation.by_hand import random_book

SCENARIOS = {
    "lighter": {"stress": -0.2},
    "wilder": {"volatility": 2},
    "slower": {"pace": 0.5},
    "struck": {"shock": 0.4, "half_life": 3},
}
AGES = np.arange(40, 121)
TABLE = pd.DataFrame({"age": AGES, "qx": 1 - np.exp(-np.exp(-10.4 + 0.095 * AGES))})
ASKED = {"year": 2012, "interest": 0.03}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenarios")
    counts(2e7).to_csv(folder / "counts.csv", index=False)
    tables = {
        "data": {"source": str(folder / "counts.csv"), "years": [1985, 2010]},
        "models": {"ensemble": {}},
        "scenarios": SCENARIOS,
        "forecast": {"until": 2085, "draws": 40, "seed": 5},
    }
    return mortdask.run(tables, folder / "store.zarr", workers=1)


@pytest.mark.parametrize(
    ("book", "options"),
    [
        (random_book(12), {"lives": True}),
        (random_book(12), {"base_table": TABLE, "base_year": 2005, "year": 2008}),
        (random_book(2100, youngest=84, oldest=86), {}),
    ],
    ids=["lives", "base table", "grouped"],
)
def test_a_scenario_has_the_same_values_beside_any_others_and_on_any_workers(
    results, monkeypatch, book, options
):
    asked = ASKED | {"show": "draws"} | options
    together = results.value(book, workers=1, **asked)
    assert together["scenario"].nunique() == 5
    for scenario, values in together.groupby("scenario")["value"]:
        alone = results.value(book, scenario=scenario, workers=1, **asked)
        np.testing.assert_array_equal(alone["value"], values)

    monkeypatch.setattr("mortdask.results.book.tasks._SCENARIOS_PER_TASK", 2)
    pd.testing.assert_frame_equal(
        results.value(book, workers=2, **asked), together, check_exact=True
    )


@pytest.mark.parametrize("options", [{}, {"versus": "baseline"}])
def test_the_kernel_is_given_all_scenarios_at_once(results, monkeypatch, options):
    sizes = []
    run = fused.run

    def counting(launches, backend):
        sizes.append(len(launches))
        return run(launches, backend)

    monkeypatch.setattr(fused, "run", counting)
    results.value(random_book(12), **ASKED, **options)
    # Each sex has its own launches.
    assert sizes.count(5) == 2
