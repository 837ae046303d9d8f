"""A path of life expectancy, where the data end in a pandemic."""

import warnings
from dataclasses import replace

import pytest

import mortdask
from mortdask.engine import projecting
from mortdask.scenarios.change import change_of
from tests.support import gompertz, with_pandemic


def _after_a_pandemic(**scenario):
    model = mortdask.fit(with_pandemic(gompertz()), "lee-carter", pandemic_years=[2009, 2010])
    results = model.forecast(2030, draws=10, scenarios={"path": scenario})
    return results.query(scenario="path", age=0).set_index("year")["central"]


def test_a_path_of_life_expectancy_is_met_while_a_pandemic_fades():
    path = {2011: 76.0, 2012: 77.0, 2020: 80.0}
    found = _after_a_pandemic(target_ex=path)
    assert found[list(path)].tolist() == pytest.approx(list(path.values()), abs=1e-4)
    assert found[2016] == pytest.approx(78.5, abs=1e-4)


def test_a_pandemic_fades_as_usual_before_a_paths_first_year():
    baseline = _after_a_pandemic(pace=1)
    found = _after_a_pandemic(target_ex={2030: baseline[2030]})
    assert found.to_numpy() == pytest.approx(baseline.to_numpy(), abs=0.01)


def test_a_stored_scenario_that_misses_its_path_is_named(tmp_path, monkeypatch):
    with_pandemic(gompertz()).to_csv(tmp_path / "rates.csv", index=False)
    job = {
        "data": {"source": str(tmp_path / "rates.csv")},
        "models": {"lee-carter": {"pandemic_years": [2009, 2010]}},
        "scenarios": {"path": {"target_ex": {2011: 76.0, 2020: 80.0}}},
        "forecast": {"until": 2020, "draws": 10},
    }

    def without_the_excess(scenario, baseline, population):
        calm = replace(baseline, adjustments={"factor": baseline.passing**0}, passing=None)
        return change_of(scenario, calm, population)

    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*misses its target_ex")
        mortdask.run(job, tmp_path / "right", workers=1)
    with monkeypatch.context() as patch:
        patch.setattr(projecting, "change_of", without_the_excess)
        mortdask.run(job, tmp_path / "wrong", workers=1)
    with pytest.warns(mortdask.ResultWarning, match="path: .* misses its target_ex"):
        mortdask.run(job, tmp_path / "wrong", workers=1)
