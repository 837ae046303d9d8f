"""Populations and sexes can be added, whatever the scenarios, and stored ones cannot change."""

from dataclasses import replace

import pytest

import mortdask
from mortdask.engine import projecting
from mortdask.scenarios.change import Change
from mortdask.store.store import Store
from tests.store.cuts import run
from tests.support import contents, job

pytestmark = pytest.mark.filterwarnings("ignore::mortdask.ResultWarning")
TRENDS = {"path": {"target_ex": [[2014, 84.0]]}, "scale": {"improvement_scale": 0.01}}
BOTH = ["USA", "JPN"]


def tables(populations=("USA",), sexes=("female",), scenarios=TRENDS, models=None, **forecast):
    return job(
        models,
        data={"populations": list(populations), "sexes": list(sexes), "years": [1990, 2010]},
        scenarios=scenarios,
        forecast={"draws": 20, "until": 2014} | forecast,
        output={"ages": [0]},
    )


def with_one_digest_for_all(store):
    """Leave the manifest as it is where no `reach` was written."""
    Store(store).write_manifest(replace(Store(store).manifest(), reach={}))


def paths(folder, **values):
    rows = [f"{population},2014,{value}" for population, value in values.items()]
    (folder / "paths.csv").write_text("\n".join(["population,year,ex", *rows]))
    return {"path": {"target_ex": str(folder / "paths.csv")}}


@pytest.mark.parametrize("one_digest", [False, True])
def test_new_populations_and_sexes_get_the_results_of_a_fresh_store(tmp_path, one_digest):
    store, whole = tmp_path / "grown", tables(BOTH, ["female", "male"])
    run(tables(), store)
    if one_digest:
        with_one_digest_for_all(store)
    for addition in (tables(["JPN"]), tables(sexes=["male"]), whole):
        grown = run(addition, store)
    fresh = run(whole, tmp_path / "fresh")
    assert sorted(grown.query().to_csv(index=False).split()) == sorted(
        fresh.query().to_csv(index=False).split()
    )
    assert set(grown.status(verify=True)["state"]) == {"done"}


@pytest.mark.parametrize("one_digest", [False, True])
def test_a_changed_path_or_scale_of_a_stored_forecast_is_refused_by_name(tmp_path, one_digest):
    store = tmp_path / "store"
    run(tables(BOTH, scenarios=TRENDS | paths(tmp_path, USA=82, JPN=87)), store)
    if one_digest:
        with_one_digest_for_all(store)
    run(tables(["USA"], ["male"], TRENDS | paths(tmp_path, USA=78)), store)
    before = contents(store)
    with pytest.raises(mortdask.InputError, match=r"path\.target_ex has changed for .*USA/female"):
        run(tables(scenarios=paths(tmp_path, USA=83, JPN=87)), store)
    with pytest.raises(mortdask.InputError, match=r"scale\.improvement_scale has changed for"):
        run(tables(scenarios={"scale": {"improvement_scale": 0.02}}), store)
    with pytest.raises(mortdask.InputError, match=r"scale\.improvement_scale was"):
        run(tables(scenarios={"scale": TRENDS["path"]}), store)
    assert contents(store) == before
    results = run(tables(scenarios=paths(tmp_path, USA=82, JPN=87)), store)
    central = results.query(scenario="path", year=2014)["central"]
    assert sorted(central) == pytest.approx([78, 82, 87], abs=0.01)


def test_a_scenario_may_name_new_populations_but_not_change_its_stored_ones(tmp_path):
    def stress(*populations):
        return {"stress": {"stress": -0.2, "populations": list(populations)}}

    run(tables(scenarios=stress("USA")), tmp_path)
    with_one_digest_for_all(tmp_path)
    run(tables(["JPN"], scenarios=stress("JPN")), tmp_path)
    run(tables(BOTH, scenarios=stress(*BOTH)), tmp_path)
    with pytest.raises(mortdask.InputError, match="would leave out JPN/female"):
        run(tables(BOTH, scenarios=stress("USA")), tmp_path)


def test_a_joint_model_says_that_it_fits_new_populations_apart(tmp_path):
    joint = {"scenarios": {}, "models": {"li-lee": {"joint": "all"}}, "sexes": ["female", "male"]}
    before = run(tables(**joint), tmp_path).query()
    with pytest.warns(mortdask.ResultWarning, match="JPN/male apart from the store's USA/female"):
        results = mortdask.run(tables(["JPN"], **joint), tmp_path, workers=1)
    assert results.query(population="USA").equals(before)
    with pytest.raises(mortdask.InputError, match="jointly"):
        run(tables(BOTH, **joint), tmp_path)


def test_a_forecast_never_mixes_two_ways_of_working_out_its_scenario(tmp_path, monkeypatch):
    """More draws follow the stored change. A later `until` makes every draw with a new one."""
    path = {"path": TRENDS["path"]}
    before = run(tables(scenarios=path, chunk_size=10), tmp_path).draws(scenario="path").load()
    monkeypatch.setattr(projecting, "change_of", lambda *arguments: Change())
    more = run(tables(scenarios=path, draws=40), tmp_path)
    assert (more.draws(scenario="path").isel(draw=slice(20)) == before).all()
    assert (more.draws(scenario="path").values != more.draws(scenario="baseline").values).all()
    longer = run(tables(scenarios=path, draws=40, until=2016), tmp_path)
    assert (longer.draws(scenario="path").values == longer.draws(scenario="baseline").values).all()
