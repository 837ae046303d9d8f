"""A fitted model and its results survive copying, and the way to another process."""

import copy
import os
import pickle
import subprocess
import sys

import pytest

import mortdask
from tests.support import ROOT, counts

QUICK = {
    "ensemble": {},
    "li-lee": {},
    "differences": {},
    "product-ratio": {},
    "lee-carter": {"pandemic_years": [2009, 2010]},
    "cbd": {"bootstrap": 3},
}
CASES = [
    kind if kind in QUICK else pytest.param(kind, marks=pytest.mark.slow)
    for kind in mortdask.model_names()
]
USERS_MODEL = """
import functools, pickle, sys
import numpy as np
import mortdask

class Options(mortdask.DynamicOptions):
    centre: float = 80

@functools.cache
def law(centre):
    return mortdask.Law.of(lambda v: np.exp(v.a + v.b * (v.x - centre)), "mx", ["a", "b"])

def fit(series, options):
    b, a = np.polyfit(series.middles - options.centre, np.log(series.positive.mx).T, 1)
    parameters = {"a": a, "b": b}
    dynamics = mortdask.dynamics_of(series.years, parameters, options)
    ages = np.arange(60, 111)
    return mortdask.Fit(series, law(options.centre), parameters, dynamics, law_ages=ages)

mortdask.register("mine", mortdask.Model(fit, Options, ages=(60, 95)))
models = [
    mortdask.fit("sample", "mine", "USA", "male", years=[1990, 2010], centre=70),
    mortdask.fit("sample", "product-ratio", "USA", "male", years=[1990, 2010]),
]
with open(sys.argv[1], "wb") as file:
    pickle.dump([(model, model.dataset, model.simulate(2015, 20)) for model in models], file)
"""


def through_pickle(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("kind", CASES)
def test_a_copy_of_a_fitted_model_gives_the_same_fit_and_draws(kind):
    options = {"years": [1995, 2010]} | QUICK.get(kind, {})
    model = mortdask.fit(counts(1e8), kind, sex="female", **options)
    copied = copy.deepcopy(through_pickle(model))
    assert copied.dataset.identical(model.dataset)
    assert copied.simulate(2015, 20).identical(model.simulate(2015, 20))


def test_a_model_of_a_users_script_works_in_a_process_that_never_registered_it(tmp_path):
    path = tmp_path / "models.pickle"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", USERS_MODEL, path], check=True, env=environment)
    assert "mine" not in mortdask.model_names()
    for model, dataset, draws in pickle.loads(path.read_bytes()):
        assert model.dataset.identical(dataset)
        assert model.simulate(2015, 20).identical(draws)


@pytest.mark.parametrize("duplicate", [through_pickle, copy.deepcopy])
def test_copies_of_results_on_disk_and_in_memory_give_the_same_answers(results, duplicate):
    in_memory = mortdask.fit(counts(1e8), "li-lee").forecast(2015, 20)
    for original in (results, in_memory):
        expected = original.query("median", year=2015, age=65)
        assert duplicate(original).query("median", year=2015, age=65).equals(expected)
