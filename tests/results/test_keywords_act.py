"""Each public keyword changes the answer, or is refused. A new keyword must be tried here."""

import inspect
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import QuadMesh

import mortdask
from tests.support import cli, job

# They say where to work, draw or keep, or concern damage, and other tests hold them to that.
NEUTRAL = {"workers", "scheduler", "backend", "cluster", "ax", "remarks", "verify", "keep"}
NAMES = {"population": "USA", "sex": "male", "model": "old", "scenario": "stress"}
# A fit and the data are the same in every scenario, so only an unknown one can matter.
OF_A_FIT = NAMES | {"scenario": "unknown"}
FEW = {"population": "JPN", "model": "lc", "scenario": "baseline"}
CELL = FEW | {"year": 2012, "age": 65}
OPTIONS = {
    "basis": "cohort",
    "interest": 0.05,
    "term": 3,
    "deferred": 2,
    "frequency": 12,
    "second_age": 60,
    "second_sex": "male",
    "status": "last",
    "to_age": 80,
    "share": 0.9,
    "from_age": 55,
    "band_width": 5,
    "since": 2000,
    "working_ages": (25, 65),
}
ANNUITY = CELL | {"measure": "annuity_due", "interest": 0.02, "term": 2}
DRAWN = NAMES | OPTIONS | {"measure": "assurance", "year": 2013, "age": 70, "cohort": 1948}
DRAWN |= {"across": "sex", "weights": {"female": 3, "male": 1}}
STATISTICS = {"quantiles": 0.995, "above": 1.9, "below": 1.9, "standard_error": True}
STATISTICS |= {"versus": "baseline", "correct_bias": True}
PLOTTED = NAMES | {"measure": "qx", "age": 80, "year": "2012:2013", "across": "sex"}

# For each function: the keywords of a plain call, and another value for every keyword.
METHODS = {
    "names": ({"coordinate": "sex"}, {"coordinate": "model"}),
    "forecasts": ({}, NAMES),
    "query": (ANNUITY, DRAWN | STATISTICS),
    "draws": (ANNUITY, DRAWN),
    "draw_table": (ANNUITY, DRAWN),
    "life_table": (FEW, NAMES | {"year": 2012, "cohort": 1902, "from_age": 60}),
    "arriaga": (FEW, NAMES | {"year": "2000,2012", "from_age": 60}),
    "bands": (FEW, NAMES | {"year": "2000,2012", "from_age": 70, "band_width": 5}),
    "errors": (FEW, NAMES | {"age": 70}),
    "parameters": ({}, OF_A_FIT | {"year": 2000}),
    "fitted": ({}, OF_A_FIT | {"year": 2000, "age": 65}),
    "diagnostics": ({"population": "JPN", "sex": "female", "model": "lc"}, OF_A_FIT),
    "fit": ({"population": "JPN", "sex": "female", "model": "lc"}, OF_A_FIT),
    "observed": (
        ANNUITY | {"year": 2005},
        OF_A_FIT | OPTIONS | {"model": "unknown", "measure": "assurance", "year": 2000, "age": 70},
    ),
    "scores": ({}, {"of": "gap"}),
    "ranking": ({}, {"by": "sex", "of": "gap"}),
}
PLOTS = {
    "fan": ({}, PLOTTED | {"versus": "baseline", "basis": "cohort", "interest": 0.02}),
    "compare": ({"age": 65}, PLOTTED | {"by": "sex"}),
    "countries": ({"age": 65}, PLOTTED),
    "fitted": ({}, OF_A_FIT | {"year": 2000, "age": 65}),
    "parameters": ({}, OF_A_FIT | {"parameter": "k2", "year": 2000}),
    "residuals": ({}, OF_A_FIT | {"year": 2000}),
    "survival": ({}, NAMES | {"year": 2000, "cohort": 1902, "from_age": 60}),
    "jam_jar": ({}, NAMES | {"year": "2000,2012", "band_width": 5}),
    "calibration": ({}, {"age": 65}),
    "schedules": ({}, NAMES | {"year": 2012, "age": 65}),
    "improvement": ({}, NAMES | {"age": 65}),
    "cohorts": ({"age": 100}, NAMES | {"age": 101, "year": 2012}),
}
RUN = {"until": 2012, "draws": 20}
OTHER_RUN = {"until": 2013, "draws": 30, "seed": 1, "measures": "qx", "ages": [70]}
OF_A_MODEL = {
    "forecast": (RUN, OTHER_RUN | {"scenarios": {"stress": {"stress": -0.2}}}),
    "simulate": (
        RUN | {"measures": "annuity_due", "interest": 0.02, "ages": [65]},
        OTHER_RUN | OPTIONS | {"scenario": {"stress": -0.2}},
    ),
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    tables = job(
        models={"lc": {"kind": "lee-carter"}, "old": {"kind": "lee-carter", "ages": [50, 99]}},
        scenarios={"stress": {"stress": -0.2}},
        data={"populations": ["JPN", "USA"], "sexes": ["female", "male"], "years": [1990, 2010]},
        forecast={"until": 2025, "draws": 20},
        backtest={"origins": [2005], "horizon": 2},
    )
    path = tmp_path_factory.mktemp("keywords") / "store.zarr"
    mortdask.run(tables, path, workers=1)
    return mortdask.backtest(tables, path, workers=1)


def content_of(answer):
    """Return all that an answer says, as something that can be compared."""
    if isinstance(answer, plt.Axes):
        numbers = [np.asarray(line.get_xydata()).tobytes() for line in answer.lines]
        numbers += [np.asarray(mesh.get_array()).tobytes() for mesh in answer.findobj(QuadMesh)]
        numbers += [bar.get_height() for bar in answer.patches]
        plt.close(answer.figure)
        return numbers
    if isinstance(answer, mortdask.Results):
        return content_of(answer.query())
    if isinstance(answer, pd.DataFrame):
        return answer.to_json()
    if isinstance(answer, list):
        return [str(getattr(item, "entry", item)) for item in answer]
    return str(answer.compute().to_dict())


def ignored_keywords(function, plain, others):
    parameters = inspect.signature(function).parameters.values()
    named = {keyword.name for keyword in parameters if keyword.kind != keyword.VAR_KEYWORD}
    assert named - NEUTRAL <= others.keys()
    before, ignored = content_of(function(**plain)), []
    for keyword, value in others.items():
        try:
            after = content_of(function(**plain | {keyword: value}))
        except mortdask.InputError:
            continue
        if after == before:
            ignored.append(keyword)
    plt.close("all")
    return ignored


def test_every_method_and_plot_with_keywords_is_tried():
    methods = inspect.getmembers(mortdask.Results, inspect.isfunction)
    with_keywords = {
        name
        for name, method in methods
        if name[0] != "_" and inspect.signature(method).parameters.keys() - NEUTRAL - {"self"}
    }
    assert with_keywords - {"value"} == METHODS.keys()
    assert set(mortdask.plot.__all__) - {"cash_flows"} == PLOTS.keys()


@pytest.mark.parametrize("name", METHODS)
def test_no_keyword_of_a_method_is_ignored(store, name):
    assert ignored_keywords(getattr(store, name), *METHODS[name]) == []


@pytest.mark.parametrize("name", PLOTS)
def test_no_keyword_of_a_plot_is_ignored(store, name):
    plot = partial(getattr(mortdask.plot, name), store)
    assert ignored_keywords(plot, *PLOTS[name]) == []


@pytest.mark.parametrize("name", OF_A_MODEL)
def test_no_keyword_of_a_fitted_model_is_ignored(name):
    model = mortdask.fit("sample", "lee-carter", "USA", "female", years=[1990, 2010])
    assert ignored_keywords(getattr(model, name), *OF_A_MODEL[name]) == []


@pytest.mark.parametrize("keyword", ["year", "age", "populations", "quantity"])
def test_fit_refuses_a_keyword_that_is_no_option_of_the_model(keyword):
    with pytest.raises(mortdask.InputError, match=f"unknown key '{keyword}'"):
        mortdask.fit("sample", "lee-carter", "USA", "female", **{keyword: 2000})


def test_errors_are_those_of_the_scenario_asked_for(store):
    names = {"population": "USA", "sex": "male", "model": "lc", "age": 65}
    errors = store.errors(scenario="stress", **names).set_index("sample")
    observed = store.observed("ex", "2011:2025", **names)
    central = store.query(scenario="stress", year=observed["year"].tolist(), **names)["central"]
    assert errors.loc["holdout", "bias"] == pytest.approx((central - observed["value"]).mean())
    assert store.errors(scenario="baseline", **names).equals(store.errors(**names))


def test_a_fan_across_the_sexes_shows_their_mean(store):
    names = {"population": "USA", "model": "lc", "scenario": "baseline", "age": 65}
    ax = mortdask.plot.fan(store, across="sex", **names)
    expected = store.query(**names).groupby("year")["central"].mean()
    assert np.allclose(ax.lines[-1].get_ydata(), expected)
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("method", "keywords", "message"),
    [
        ("query", {"cohort": 1950, "age": 100, "basis": "period"}, "`basis` is period"),
        ("observed", {"measure": "cohort_ex", "basis": "period"}, "`basis` is period"),
        ("query", {"weights": "exposure"}, "without `across`"),
        ("draws", {"measure": "ex,qx"}, "one measure"),
    ],
)
def test_keywords_that_cannot_all_hold_are_refused(store, method, keywords, message):
    with pytest.raises(mortdask.InputError, match=message):
        getattr(store, method)(**keywords)


def test_status_lists_warnings_and_notes_together(store):
    done = cli("status", store.store.location, "--warnings", "--notes", "--format", "csv")
    assert done.stdout.splitlines()[0].endswith("warning,note")
