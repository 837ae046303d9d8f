"""A store that grows keeps its answers wherever the run is killed, and can go on or go back."""

import pickle
import shutil
import sys
import uuid

import numpy as np
import pytest
import xarray as xr

import mortdask
from mortdask.kernels import launch
from mortdask.results.remarks import Remarks
from mortdask.store.files import Files
from mortdask.store.stage import GROWTH
from mortdask.store.store import Store
from tests.store.cuts import (
    Asker,
    after_each_change,
    answers,
    copy_of,
    cuts_of,
    files_of,
    run,
    summary_group,
)
from tests.support import ROOT, cli, contents, counts, job, write_job

pytestmark = pytest.mark.filterwarnings("ignore::mortdask.ResultWarning")
MODEL = {"lee-carter": {"ages": [60, 90]}}
BOOTSTRAP = {"lee-carter": {"ages": [60, 90], "bootstrap": 2}}
SLOW = {"slow": {"pace": 0.5}}
BACKTEST = {"origins": [2008], "horizon": 2}


def small(models=MODEL, **tables):
    base = {
        "data": {"years": [2003, 2010]},
        "forecast": {"draws": 30, "chunk_size": 20, "until": 2014},
        "output": {"ages": [65]},
    }
    return job(
        models, **{name: base.get(name, {}) | tables.get(name, {}) for name in base | tables}
    )


def data_from(first):
    return {"source": counts().query(f"year >= {first}")}


LIGHT = {"keep": "summary"}
FORMAT_1 = small(
    MODEL | {"jam-jar": {}},
    data={"years": [2000, 2010]},
    scenarios={"lower": {"stress": -0.2}},
    forecast={"until": 2013, "draws": 12, "chunk_size": None},
)
GROWTHS = {
    "until": (small(scenarios=SLOW), small(scenarios=SLOW, forecast={"until": 2016})),
    "draws": (small(scenarios=SLOW), small(scenarios=SLOW, forecast={"draws": 70})),
    "until, no draws kept": (small(output=LIGHT), small(output=LIGHT, forecast={"until": 2016})),
    "draws, none kept": (small(output=LIGHT), small(output=LIGHT, forecast={"draws": 70})),
    "measures and ages": (
        small(),
        small(output={"ages": [65, 80], "measures": ["ex", "qx"]}, forecast={"chunk_size": 30}),
    ),
    "keep": (small(output=LIGHT), small()),
    "scenarios": (small(), small(scenarios=SLOW)),
    "a second scenario": (
        small(scenarios=SLOW, output=LIGHT),
        small(scenarios=SLOW | {"lower": {"stress": -0.2}}, output=LIGHT),
    ),
    "models": (small(), small(MODEL | {"other": {"kind": "lee-carter", "ages": [50, 90]}})),
    "populations": (
        small(data={"years": [1990, 2010]}),
        small(data={"years": [1990, 2010], "populations": ["JPN"]}),
    ),
    "years of data": (small(data=data_from(2000)), small(data=data_from(1995))),
    "bootstrap": (
        small(BOOTSTRAP, data=data_from(2000)),
        small(BOOTSTRAP, data=data_from(1995), forecast={"until": 2016}),
    ),
    "backtest": (small(), small(backtest=BACKTEST)),
    "format 1": (FORMAT_1, FORMAT_1 | {"forecast": FORMAT_1["forecast"] | {"until": 2015}}),
}


class Growth:
    """A store before a growth and after it, and after each change in between."""

    def __init__(self, kind, folder):
        self.earlier, self.larger = GROWTHS[kind]
        self.folder, self.before = folder, folder / "before"
        if kind == "format 1":
            shutil.copytree(ROOT / "tests/fixtures/format-1.zarr", self.before)
        else:
            run(self.earlier, self.before)
        self.after = copy_of(self.before, folder / "after")
        # The last change ends the growth.
        self.cuts = cuts_of(self.larger, self.after, folder)[:-1]
        self.old_answers = answers(mortdask.open(self.before))
        self.new_answers = answers(mortdask.open(self.after))
        self.summaries = [summary_group(self.before), summary_group(self.after)]
        self.summary_files = [files_of(self.before, "summary"), files_of(self.after, "summary")]
        self.old_forecasts = mortdask.open(self.before).manifest.forecasts
        self.grown_files = files_of(self.after)
        repeated = self.copy(self.before)
        run(self.earlier, repeated)
        self.repeated_files = files_of(repeated)
        self.asker = Asker()

    def copy(self, store):
        return copy_of(store, self.folder / uuid.uuid4().hex)

    def cut_after(self, ending, nth=0):
        return self.copy([store for key, store in self.cuts if key.endswith(ending)][nth])


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    return Growth("until", tmp_path_factory.mktemp("until"))


def states(store):
    return set(mortdask.open(store).status(verify=True)["state"])


def check_what_readers_see(growth, cut, landing):
    assert growth.asker.answers(cut) == (growth.new_answers if landing else growth.old_answers)
    assert states(cut) <= {"done", "pending"}
    if sys.platform == "linux" and files_of(cut, "summary") not in growth.summary_files:
        assert any(map(summary_group(cut).identical, growth.summaries))


def check_resuming(growth, cut):
    run(growth.larger, cut)
    assert files_of(cut) == growth.grown_files


def check_abandoning(growth, cut, landing):
    manifest = run(growth.earlier, cut).manifest
    assert states(cut) == {"done"}
    left = files_of(cut)
    assert left.keys() <= growth.repeated_files.keys() | growth.grown_files.keys()
    if manifest.forecasts == growth.old_forecasts and not landing:
        assert left == growth.repeated_files


def check_cut(growth, cut):
    """Check a store that a kill has left, and use it up."""
    landing = mortdask.open(cut).manifest.landing
    check_what_readers_see(growth, cut, landing)
    twin = growth.copy(cut)
    check_resuming(growth, cut)
    check_abandoning(growth, twin, landing)
    shutil.rmtree(cut)
    shutil.rmtree(twin)


@pytest.mark.slow
@pytest.mark.parametrize("kind", GROWTHS)
def test_a_growth_killed_after_any_change_answers_resumes_and_can_be_abandoned(kind, tmp_path):
    growth = Growth(kind, tmp_path)
    for key, cut in growth.cuts:
        print(key)
        check_cut(growth, cut)


@pytest.mark.parametrize(
    ("ending", "nth"), [(",projection", 0), ("baseline/zarr.json", 1), ("slow/ex/c.0.0.1", 1)]
)
def test_a_later_until_survives_a_kill_at_the_fit_between_forecasts_and_in_landing(
    later, ending, nth
):
    check_cut(later, later.cut_after(ending, nth))


def test_a_grown_store_has_the_groups_of_a_fresh_one(later, tmp_path):
    run(later.larger, tmp_path)
    grown = contents(later.after)
    assert contents(tmp_path).items() <= grown.items()
    assert all(",2014," in name for name in grown.keys() - contents(tmp_path).keys())


def test_a_fit_that_warns_of_an_earlier_horizon_is_found_and_mended(later):
    store, name = later.copy(later.after), "fits/USA/female/lee-carter/zarr.json"
    (store / name).unlink()
    shutil.copy(later.before / name, store / name)
    checked = cli("status", store, "--verify")
    assert checked.exit_code == 1
    assert "warnings are of a forecast to 2014" in checked.stdout
    run(later.larger, store)
    assert contents(store) == contents(later.after)


def stopped(tables, store, ending):
    """Run a job until it has changed a file whose key has this ending."""

    def stop(key):
        if key.endswith(ending):
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        after_each_change(patch, stop)
        run(tables, store)


@pytest.mark.parametrize(
    ("keep", "ending"), [("draws", "ex/c.0.0.2"), ("summary", "goal/zarr.json")]
)
def test_a_mistaken_growth_is_told_of_and_undone(tmp_path, keep, ending):
    store = tmp_path / "job.zarr"
    tables = small(output={"keep": keep}, forecast={"chunk_size": None})
    expected, whole = answers(run(tables, store)), contents(store)
    mortdask.write_report(store, tmp_path / "before.html")
    stopped(tables | {"forecast": tables["forecast"] | {"draws": 10**7}}, store, ending)
    assert answers(mortdask.open(store)) == expected
    mortdask.write_report(store, tmp_path / "during.html")
    assert (tmp_path / "during.html").read_text() == (tmp_path / "before.html").read_text()
    status = cli("status", store, "--verify")
    assert status.exit_code == 0
    assert "growing to 10,000,000 draws" in status.stdout
    assert "the earlier job to abandon it" in status.stderr
    path, during = write_job(tmp_path / "job.toml", tables), contents(store)
    assert "is abandoned" in cli("run", path, "--dry-run").stderr
    assert contents(store) == during
    done = cli("run", path, "--workers", 1)
    assert (done.exit_code, "is abandoned" in done.stderr) == (0, True)
    assert contents(store) == whole


def test_abandoning_keeps_what_had_finished_growing_and_the_earlier_job_goes_on_working(later):
    store = later.cut_after("baseline/zarr.json", 1)
    with pytest.warns(mortdask.ResultWarning, match="is kept: USA/female/lee-carter/baseline"):
        results = mortdask.run(later.earlier, store, workers=1)
    assert results.query().groupby("scenario")["year"].max().to_dict() == {
        "baseline": 2016,
        "slow": 2014,
    }
    whole = contents(store)
    with pytest.warns(mortdask.ResultWarning, match="keep more draws, years"):
        mortdask.run(later.earlier, store, workers=1)
    assert contents(store) == whole
    with pytest.raises(mortdask.InputError, match="until was 2016"):
        run(small(forecast={"until": 2013}), store)
    run(small(scenarios=SLOW, forecast={"until": 2015}), store)
    assert states(store) == {"done"}
    assert answers(run(later.larger, store)) == later.new_answers
    with pytest.raises(mortdask.InputError, match="until was 2016"):
        run(later.earlier, store)


def test_a_job_that_is_refused_abandons_nothing(later):
    store = later.cut_after("slow/ex/c.0.0.0")
    during = contents(store)
    with pytest.raises(mortdask.InputError, match="seed"):
        run(small(forecast={"seed": 2}), store)
    assert contents(store) == during


def test_a_resumed_growth_keeps_its_finished_chunks(later):
    store = later.cut_after("slow/ex/c.0.0.0")
    assert "1 of 2 chunks done" in cli("status", store).stdout
    path = write_job(later.folder / "larger.toml", later.larger)
    assert "chunks: 2 computed, 2 kept" in cli("run", path, "--out", store, "--workers", 1).stderr


def test_a_first_run_that_was_too_large_can_be_made_smaller(tmp_path):
    stopped(small(forecast={"draws": 1000}), tmp_path / "store", "ex/c.0.0.3")
    for name in ("store", "fresh"):
        run(small(), tmp_path / name)
    assert contents(tmp_path / "store") == contents(tmp_path / "fresh")


@pytest.mark.parametrize("step", ["fitting.project", "committing.write_forecast"])
def test_a_growth_that_fails_replaces_no_result(later, monkeypatch, step):
    def fail(*arguments):
        raise mortdask.FitError("the rates overflow")

    store = later.copy(later.before)
    with monkeypatch.context() as patch, pytest.warns(mortdask.ResultWarning) as said:
        patch.setattr(f"mortdask.engine.{step}", fail)
        results = mortdask.run(later.larger, store, workers=1)
    assert any("stay as they were" in str(warning.message) for warning in said)
    assert answers(results) == later.old_answers
    run(later.earlier, store)
    assert contents(store) == contents(later.before)


def test_a_store_that_is_sent_to_a_worker_still_writes_to_its_stage(tmp_path):
    sent = pickle.loads(pickle.dumps(Store(tmp_path).staged()))
    sent.files.write("fits/new", [b"grown"])
    assert contents(tmp_path) == {f"{GROWTH}/stage/fits/new": b"grown"}


def test_the_earlier_job_runs_on_the_longer_data_that_a_stopped_growth_left(tmp_path):
    earlier = small(data=data_from(2000), scenarios=SLOW)
    larger = small(data=data_from(1995), scenarios=SLOW, forecast={"until": 2016})
    run(earlier, tmp_path)
    stopped(larger, tmp_path, "slow/ex_summary/c.0.0.0")
    assert run(earlier, tmp_path).observed(age=65)["year"].min() == 1995
    assert states(tmp_path) == {"done"}
    with_new_scenario = small(data=data_from(2000), scenarios=SLOW | {"fast": {"pace": 2}})
    with pytest.raises(mortdask.InputError, match=r"years 1995.1999 are gone"):
        run(with_new_scenario, tmp_path)
    assert run(larger, tmp_path).manifest.outgrown_data == {}


def test_an_abandoned_growth_keeps_the_pools_and_reach_of_what_it_finished(tmp_path):
    def tables(populations):
        return small(
            {"li-lee": {"ages": [60, 90]}},
            data={"populations": populations, "sexes": ["female", "male"], "years": [1995, 2010]},
            scenarios={"women": {"stress": -0.2, "sexes": ["female"]}},
        )

    run(tables(["USA"]), tmp_path)
    stopped(tables(["JPN"]), tmp_path, "JPN/male/li-lee/baseline/ex/c.0.0.0")
    manifest = run(tables(["USA"]), tmp_path).manifest
    assert {entry.sex for entry in manifest.forecasts if entry.population == "JPN"} == {"female"}
    assert manifest.pools["li-lee"] == [["USA/female", "USA/male"], ["JPN/female", "JPN/male"]]
    assert set(manifest.reach["women"]) == {"USA/female", "JPN/female"}
    assert "JPN/male" in manifest.input_checksums
    assert states(tmp_path) == {"done"}


@pytest.mark.slow
def test_a_large_forecast_grows_on_several_processes(later, monkeypatch):
    monkeypatch.setitem(launch.HELD_BYTES, "cpu", 200)
    store = later.copy(later.before)
    mortdask.run(later.larger, store, cluster={"kind": "processes", "workers": 2})
    assert contents(store) == contents(later.after)


def test_a_store_at_a_url_grows(later):
    url = f"memory://{uuid.uuid4().hex}"
    run(later.earlier, url)
    results = run(later.larger, url)
    assert answers(results) == later.new_answers
    assert sorted(results.store.files.keys_below("records")) == sorted(
        Files(str(later.after)).keys_below("records")
    )


@pytest.mark.filterwarnings("error")
def test_xarray_reads_the_whole_store_while_it_grows(later):
    trees = [
        xr.open_datatree(store, engine="zarr", consolidated=False).load()
        for store in (later.before, later.cut_after("slow/ex/c.0.0.0"))
    ]
    xr.testing.assert_identical(*trees)


def test_a_backtest_is_scored_again_on_years_that_a_run_added(tmp_path):
    def tables(last):
        data = {"source": counts().query(f"year <= {last}"), "years": [1995, 2005]}
        return small(data=data, backtest={"origins": [2003], "horizon": 7})

    run(tables(2005), tmp_path)
    mortdask.run(tables(2010), tmp_path, workers=1)
    assert run(tables(2010), tmp_path).scores()["year"].max() == 2010


@pytest.mark.parametrize("keep", ["draws", "summary"])
def test_open_results_see_growth_and_their_lazy_draws_stay(tmp_path, keep):
    results = run(small(data=data_from(2000), output={"keep": keep}), tmp_path)
    cohort = {"year": 2010, "age": 65, "to_age": 68}
    expected = [results.draws().values, results.draws("cohort_survival", **cohort).values]
    lazy = [results.draws(), results.draws("cohort_survival", **cohort)]
    larger = small(
        data=data_from(1995),
        output={"keep": keep},
        scenarios=SLOW,
        forecast={"draws": 50, "until": 2016},
    )
    grown = run(larger, tmp_path)
    assert results.names("scenario") == ["baseline", "slow"]
    assert results.draws(year=2016).sizes["draw"] == 50
    assert answers(results) == answers(grown)
    assert set(results.status(verify=True)["state"]) == {"done"}
    for array, values in zip(lazy, expected, strict=True):
        assert np.array_equal(array.values, values)


@pytest.mark.parametrize("landing_comes", ["before", "after"])
def test_a_growth_that_lands_during_a_query_is_no_damage(later, monkeypatch, landing_comes):
    store, finished = later.copy(later.before), Remarks.finished
    results = mortdask.open(store)

    def interrupted(self, *arguments):
        monkeypatch.setattr(Remarks, "finished", finished)
        if landing_comes == "before":
            run(later.larger, store)
            return finished(self, *arguments)
        forecasts = finished(self, *arguments)
        run(later.larger, store)
        return forecasts

    monkeypatch.setattr(Remarks, "finished", interrupted)
    assert results.query().to_csv() == later.new_answers[0]


@pytest.mark.slow
def test_open_results_answer_between_any_two_changes_of_a_growth(later, monkeypatch):
    store = later.copy(later.before)
    results, seen = mortdask.open(store), []
    after_each_change(monkeypatch, lambda key: seen.append(answers(results)))
    run(later.larger, store)
    before = seen.count(later.old_answers)
    assert 0 < before < len(seen)
    assert seen[before:] == [later.new_answers] * (len(seen) - before)
    assert not (store / GROWTH).exists()


def test_a_failed_growth_whose_removal_is_passed_over_replaces_no_result(later, monkeypatch):
    """S3 answers a removal of many files with success, even if some of them stay."""

    def fail(*arguments):
        raise mortdask.FitError("the rates overflow")

    remove_many = Files.remove_many

    def passed_over_once(files, keys):
        monkeypatch.setattr(Files, "remove_many", remove_many)

    store = later.copy(later.before)
    monkeypatch.setattr("mortdask.engine.committing.write_forecast", fail)
    monkeypatch.setattr(Files, "remove_many", passed_over_once)
    assert answers(run(later.larger, store)) == later.old_answers
