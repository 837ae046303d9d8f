"""However steps are grouped into tasks, the store ends with the same bytes."""

import logging
from collections import Counter
from dataclasses import replace
from itertools import product

import pandas as pd
import pytest

import mortdask
from mortdask.api.request import Request
from mortdask.engine import costs, packing, projecting
from mortdask.engine.manifest import manifest_of
from mortdask.engine.outcome import Run
from mortdask.execution.local import LocalRunner
from mortdask.job.choice import Choice
from mortdask.kernels import cpu, fused, launch
from mortdask.store.growth import Extension
from tests.support import contents, counts, job

pytestmark = pytest.mark.filterwarnings("ignore::mortdask.ResultWarning")
THREADS = {"kind": "threads", "workers": 2}
SCENARIOS = {"pace": {"pace": [0.5, 1.5]}, "wild": {"volatility": 2.0}}
POOL = job({"ensemble": {}}, data={"populations": None, "sexes": None}, scenarios=SCENARIOS)


@pytest.fixture
def cut_finely(monkeypatch):
    """Return a function after whose call every step is cut as far as it can be."""

    def cut():
        for name in ("_SHORTEST_TASK_SECONDS", "_LONGEST_TASK_SECONDS", "_SCHEDULING_SECONDS"):
            monkeypatch.setattr(packing, name, 1e-4)
        monkeypatch.setattr(costs, "SCENARIOS_PER_PASS", 2)
        monkeypatch.setitem(launch.HELD_BYTES, "cpu", 20_000)

    return cut


def graph_of(tables, folder, slots):
    ready = Request(job=tables, out=folder / "planned").resolve()
    manifest = manifest_of(ready.plan, "cpu")
    extension = Extension(manifest, manifest.forecasts, [], ready.plan.series)
    return packing.build_graph(ready.plan, extension, Run(ready.store, 0, "cpu", False), slots)


def kinds_of_tasks(tables, folder, slots=2):
    return Counter(name.partition("-")[0] for name, _ in graph_of(tables, folder, slots).tasks)


@pytest.mark.parametrize("keep", ["draws", "summary"])
def test_one_task_and_the_finest_cut_write_the_same_bytes(tmp_path, cut_finely, keep):
    tables = job(
        {"ensemble": {}, "boot": {"kind": "lee-carter", "bootstrap": 26, "sexes": ["male"]}},
        data={"source": counts(), "sexes": None},
        scenarios=SCENARIOS,
        forecast={"until": 2016, "chunk_size": 70},
        output={"keep": keep, "measures": ["ex", "median"], "ages": [65, 80]},
    )
    mortdask.run(tables, tmp_path / "whole", workers=1)
    cut_finely()
    expected = {"survey", "pool", "fit", "refits", "project", "summarise", "commit"}
    assert expected <= kinds_of_tasks(tables, tmp_path).keys()
    assert set(mortdask.run(tables, tmp_path / "cut", cluster=THREADS).status()["state"]) == {
        "done"
    }
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")


@pytest.mark.parametrize("keep", ["draws", "summary"])
@pytest.mark.parametrize("measures", [["ex"], ["ex", "median"]])
def test_a_fits_scenarios_share_one_pass_of_the_kernel(tmp_path, monkeypatch, keep, measures):
    scenarios_by_call = []
    call_kernel = cpu._call_kernel

    def counted(call, *arguments):
        scenarios_by_call.append(call.arguments["n_scenarios"])
        return call_kernel(call, *arguments)

    monkeypatch.setattr(cpu, "_call_kernel", counted)
    tables = job(scenarios=SCENARIOS, output={"keep": keep, "measures": measures})
    mortdask.run(tables, tmp_path, workers=1)
    # The scenario with its own volatility has paths of its own.
    assert scenarios_by_call == [3, 1] * len(measures)


def test_a_scenario_has_the_same_draws_whichever_others_are_in_the_job(tmp_path):
    def results_of(name, scenarios):
        tables = job(scenarios=scenarios, output={"measures": ["ex", "median"]})
        return mortdask.run(tables, tmp_path / name, workers=1)

    alone = results_of("alone", {"slow": {"pace": 0.5}})
    beside = results_of("beside", {"stress": {"stress": [-0.2, 0.3]}, "slow": {"pace": 0.5}})
    for measure, name in product(["ex", "median"], ["baseline", "slow"]):
        assert alone.draws(measure, scenario=name).equals(beside.draws(measure, scenario=name))


def test_a_pool_whose_members_are_partly_fitted_ends_as_an_undisturbed_one(tmp_path, cut_finely):
    tables = POOL | {"scenarios": {}, "forecast": {"until": 2012, "draws": 10}}
    mortdask.run(tables, tmp_path, workers=1)
    expected = contents(tmp_path)
    (tmp_path / "fits/USA/male/ensemble/zarr.json").unlink()
    cut_finely()
    mortdask.run(tables, tmp_path, cluster=THREADS)
    assert contents(tmp_path) == expected


def test_a_finished_pool_is_not_surveyed_again(tmp_path, monkeypatch):
    mortdask.run(POOL, tmp_path, workers=1)
    surveyed = []
    monkeypatch.setattr(Choice, "survey", lambda choice, series: surveyed.append(series))
    mortdask.run(POOL, tmp_path, workers=1)
    assert surveyed == []


@pytest.mark.parametrize("is_cut", [False, True])
def test_a_survey_that_fails_fails_its_whole_pool(tmp_path, monkeypatch, cut_finely, is_cut):
    survey = Choice.survey

    def failing(choice, series):
        if series.name == "USA/male":
            raise mortdask.FitError("no trend in USA/male")
        return survey(choice, series)

    monkeypatch.setattr(Choice, "survey", failing)
    if is_cut:
        cut_finely()
    status = mortdask.run(POOL, tmp_path, cluster=THREADS).status()
    assert set(status["state"]) == {"failed"}
    assert status["reason"].str.contains("no trend in USA/male").all()


@pytest.mark.parametrize("keep", ["draws", "summary"])
def test_a_scenario_that_fails_in_any_step_spares_the_others(tmp_path, monkeypatch, caplog, keep):
    change_of, life_tables = projecting.change_of, fused.life_tables

    def changing(scenario, *arguments):
        if scenario.stress == 0.1:
            raise mortdask.FitError("it cannot be projected")
        change = change_of(scenario, *arguments)
        if scenario.stress == 0.3:
            return replace(change, factor=-change.factor)
        return change

    def launching(mixture, *arguments):
        if "factor" in mixture[0].adjustments and mixture[0].adjustments["factor"].max() > 1.19:
            raise ValueError("it cannot be launched")
        return life_tables(mixture, *arguments)

    monkeypatch.setattr(projecting, "change_of", changing)
    monkeypatch.setattr(fused, "life_tables", launching)
    stresses = {"a": {"stress": 0.1}, "b": {"stress": 0.2}, "c": {"stress": 0.3}}
    stresses["d"] = {"stress": -0.1}
    with caplog.at_level(logging.INFO, "mortdask"):
        results = mortdask.run(job(scenarios=stresses, output={"keep": keep}), tmp_path, workers=1)
    status = results.status().set_index("scenario")
    assert list(status.index[status["state"] == "done"]) == ["baseline", "d"]
    assert "cannot be projected" in status["reason"]["a"]
    assert "cannot be launched" in status["reason"]["b"]
    assert "200 of 200 draws are invalid" in status["reason"]["c"]
    assert "one by one, after this: ValueError: it cannot be launched" in caplog.text


def test_no_task_has_more_than_a_few_members_of_a_large_pool(tmp_path):
    one_series = counts().query("sex == 'female' and year >= 2000")
    source = pd.concat([one_series.assign(population=f"P{number}") for number in range(100)])
    tables = job({"ensemble": {}}, data={"source": source, "populations": None})
    graph = graph_of(tables, tmp_path, slots=100)
    members = Counter()
    for (name, _), (task, _) in graph.tasks.items():
        fits = [step for step in task.steps if step.name in ("survey", "fit")]
        assert sum(len(step.order.members) for step in fits) <= 34
        members[name.partition("-")[0]] += sum(len(step.order.members) for step in fits)
    assert members == {"survey": 100, "pool": 0, "forecasts": 100}


@pytest.mark.parametrize("keep", ["draws", "summary"])
def test_tasks_that_are_run_again_after_a_worker_is_lost_change_nothing(
    tmp_path, monkeypatch, cut_finely, keep
):
    tables = job(forecast={"until": 2016, "draws": 20, "chunk_size": 10}, output={"keep": keep})
    mortdask.run(tables, tmp_path / "calm", workers=1)
    expected = contents(tmp_path / "calm")

    def execute(runner, graph, listener, on_gpus):
        """Run all tasks, and then again all but one, whose result has survived."""
        reports = {}
        for survivor in [None, *graph.tasks]:
            for key, (task, needs) in graph.tasks.items():
                if key != survivor:
                    reports[key] = task([reports[need] for need in needs])
                    listener(key, reports[key])
            if survivor is None:
                first_reports = dict(reports)
            reports = dict(first_reports)

    cut_finely()
    monkeypatch.setattr(LocalRunner, "execute", execute)
    mortdask.run(tables, tmp_path / "lost", workers=1)
    assert contents(tmp_path / "lost") == expected


def test_a_task_hands_on_the_progress_of_its_own_forecasts_only(tmp_path, monkeypatch, cut_finely):
    sizes = []
    execute = LocalRunner.execute

    def watched(runner, graph, listener, on_gpus):
        def noting(key, report):
            if not key[0].startswith("project"):
                sizes.append(len(report.findings.progress))
            listener(key, report)

        execute(runner, graph, noting, on_gpus=on_gpus)

    cut_finely()
    monkeypatch.setattr(LocalRunner, "execute", watched)
    scenarios = {"stress": {"stress": [0.1, 0.2, 0.3, 0.4, 0.5]}}
    mortdask.run(job(scenarios=scenarios, forecast={"until": 2012}), tmp_path, workers=1)
    assert max(sizes) == 2


def test_large_forecasts_are_fitted_and_projected_in_few_tasks(tmp_path):
    one_series = counts().query("sex == 'female' and year >= 2000")
    source = pd.concat([one_series.assign(population=f"P{number}") for number in range(20)])
    tables = job(
        data={"source": source, "populations": None},
        forecast={"until": 2100, "draws": 1_000_000},
        output={"keep": "summary"},
    )
    kinds = kinds_of_tasks(tables, tmp_path)
    assert kinds["commit"] == 20
    assert kinds["fit"] + kinds["project"] <= 3
