"""A store takes a changed job only if no results are mixed or lost, and names what it refuses."""

from dataclasses import replace

import numpy as np
import pytest

import mortdask
from mortdask.models import registry
from tests.store.cuts import copy_of
from tests.support import (
    contents,
    counts,
    job,
)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    mortdask.run(job(), folder, workers=1)
    return folder


@pytest.mark.parametrize(
    ("changed", "named"),
    [
        (job(forecast={"seed": 2}), "forecast.seed was 1 and is now 2"),
        (job(forecast={"until": 2025}), "forecast.until was 2030"),
        (job(forecast={"draws": 100}), "forecast.draws was 200"),
        (job({"lee-carter": {"adjust": "e0"}}), "models.lee-carter.adjust"),
        (job(data={"years": [1985, 2010]}), "years was"),
        (job(data={"source": counts()}), "the data of USA/female have changed"),
        (job({"jam-jar": {}}), "in common"),
    ],
)
def test_changes_are_named_and_never_mixed_in(finished, tmp_path, changed, named):
    store = copy_of(finished, tmp_path / "store")
    before = contents(store)
    with pytest.raises(mortdask.InputError, match=named):
        mortdask.run(changed, store, workers=1)
    assert contents(store) == before
    assert (
        mortdask.run(changed, store, workers=1, overwrite=True).status()["state"] == "done"
    ).all()


def test_a_pool_cannot_grow_under_its_old_results(tmp_path):
    mortdask.run(job({"ensemble": {}}), tmp_path, workers=1)
    with pytest.raises(mortdask.InputError, match=r"jointly, and USA/male"):
        mortdask.run(job({"ensemble": {}}, data={"sexes": ["female", "male"]}), tmp_path)


@pytest.mark.parametrize("name", ["thesis.txt", "zarr.json"])
def test_what_is_not_a_store_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text('{"zarr_format": 3, "node_type": "group"}')
    for target in (tmp_path, tmp_path / name):
        with pytest.raises(mortdask.InputError, match="not a mortdask store"):
            mortdask.run(job(), target, overwrite=True)
    assert list(contents(tmp_path)) == [name]


def test_until_measures_and_ages_grow(tmp_path):
    small = job(scenarios={"old": {"pace": 2}}, output={"ages": [65]})
    before = mortdask.run(small, tmp_path / "grown", workers=1).draws().load()
    large = job(forecast={"until": 2085}, output={"ages": [0, 65], "measures": ["ex", "qx"]})
    grown, fresh = (mortdask.run(large, tmp_path / name, workers=1) for name in ("grown", "fresh"))
    assert grown.query(["ex", "qx"], scenario="baseline").equals(fresh.query(["ex", "qx"]))
    assert np.array_equal(grown.draws(year="2011:2030", age=65), before)
    assert set(grown.status(verify=True)["state"]) == {"done"}
    with pytest.raises(mortdask.InputError, match="can only grow"):
        mortdask.run(large | {"output": large["output"] | {"ages": [65]}}, tmp_path / "grown")


def test_new_years_of_data_are_taken_unless_they_would_be_fitted(tmp_path):
    def tables(last, years):
        data = {"source": counts().query(f"year <= {last}"), "years": years}
        return job(data=data, backtest={"origins": [2000], "horizon": 10})

    for name, years in (("bounded", [1980, 2005]), ("open", None)):
        before = mortdask.run(tables(2005, years), tmp_path / name, workers=1).query()
    with pytest.raises(mortdask.InputError, match="names no `years`"):
        mortdask.run(tables(2010, None), tmp_path / "open")
    store = tmp_path / "bounded"
    before = mortdask.backtest(tables(2005, [1980, 2005]), store, workers=1).query()
    after = mortdask.backtest(tables(2010, [1980, 2005]), store, workers=1)
    assert after.query().equals(before)
    assert after.observed()["year"].max() == after.scores()["year"].max() == 2010


def test_two_revisions_of_a_model_are_never_mixed(tmp_path, monkeypatch):
    model = registry.find_model("lee-carter")
    monkeypatch.setattr(registry, "_registered", {"mine": model})
    before = mortdask.run(job({"mine": {}}), tmp_path, workers=1).query()
    registry._registered["mine"] = replace(model, revision=2)
    for change in ({"forecast": {"until": 2040}}, {"data": {"sexes": ["female", "male"]}}):
        with pytest.raises(mortdask.InputError, match=r"revision 1 .* revision 2"):
            mortdask.run(job({"mine": {}}, **change), tmp_path)
    results = mortdask.run(job({"mine": {}}, scenarios={"same": {"pace": 1}}), tmp_path, workers=1)
    assert results.query(scenario="same")["mean"].equals(before["mean"])
    assert results.fit().attrs["revision"] == 1
