"""One-year capital: its size, and the refits that are resumed or saved."""

import shutil

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.valuation import one_year
from tests.support import contents, counts, job, local_cluster, with_pandemic

pytestmark = pytest.mark.filterwarnings("ignore::mortdask.ResultWarning")
ONE = pd.DataFrame({"sex": ["male"], "age": [70], "amount": [1.0]})
ASKED = {"year": 2011, "interest": 0.03, "one_year": True, "model": "poisson-lee-carter"}


def slow(kind):
    return pytest.param(kind, marks=pytest.mark.slow)


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MORTDASK_CACHE", str(tmp_path / "cache"))


@pytest.mark.slow
def test_england_and_wales_need_the_capital_of_an_independent_calculation(shared, tmp_path):
    data = {"source": str(shared / "data/hmd/GBRTENW"), "years": [1961, 2010], "sexes": ["male"]}
    tables = {
        "data": data | {"ages": [50, 104]},
        "models": {"poisson-lee-carter": {}},
        "forecast": {"until": 2050, "draws": 10_000},
    }
    continuous = ONE.assign(frequency=365, term=35)
    row = mortdask.run(tables, tmp_path / "store").value(continuous, **ASKED).iloc[0]
    assert row["one_year_mean"] == pytest.approx(11.61, abs=0.02)
    assert row["one_year_capital"] == pytest.approx(0.021, abs=0.003)
    assert row["run_off_capital"] == pytest.approx(0.052, abs=0.005)


def test_a_stopped_valuation_resumes_and_leaves_the_store_alone(store, monkeypatch):
    monkeypatch.setattr("mortdask.results.book.refits._REFITS_PER_TASK", 5)
    before = contents(store.store.location)
    asked = ASKED | {"refits": 12, "workers": 1}
    whole = store.value(ONE, **asked)
    values = one_year.Refitting.values
    calls = []

    def stopping(self, indices, *rest):
        calls.append(indices)
        if len(calls) == 3:
            raise mortdask.FitError("stopped")
        return values(self, indices, *rest)

    monkeypatch.setattr(one_year.Refitting, "values", stopping)
    with pytest.raises(mortdask.FitError):
        store.value(ONE, **asked)
    pd.testing.assert_frame_equal(store.value(ONE, **asked), whole)
    assert len(calls) == 4
    assert contents(store.store.location) == before


def test_saved_values_keep_their_form_and_cost_no_refit(store, tmp_path, monkeypatch):
    copy = mortdask.open(shutil.copytree(store.store.location, tmp_path / "store"))
    asked = ASKED | {"refits": 3, "workers": 1}
    made = one_year.Revaluations(np.array([[10.0, 11.0, 15.0]]), np.array([True, False, True]))
    with monkeypatch.context() as patch:
        patch.setattr(one_year.Refitting, "values", lambda *_: made)
        copy.value(ONE, save=True, **asked)

    # Released stores hold a row for each book, and a last one that flags unconverged refits.
    (path,) = (tmp_path / "store").rglob("*one-year-*-0-3")
    name = path.name[path.name.index("one-year-") :]
    entry = copy.manifest.entries["USA", "male", "poisson-lee-carter", "baseline"]
    assert copy.store.record(entry, name)[0].tolist() == [[10, 11, 15], [0, 1, 0]]

    again = copy.value(ONE, **asked)
    assert again["one_year_mean"].item() == 12
    assert "3 refits were done already" in again.attrs["notes"]
    assert any("1 refits did not converge" in note for note in again.attrs["notes"])


@pytest.mark.slow
def test_saved_values_cost_no_refit_and_a_cluster_gives_the_same(store, tmp_path):
    own = mortdask.open(shutil.copytree(store.store.location, tmp_path / "store"))
    with local_cluster() as cluster:
        first = own.value(ONE, refits=60, save=True, scheduler=cluster.scheduler_address, **ASKED)
    again = own.value(ONE, refits=60, **ASKED)
    assert "60 refits were done already" in again.attrs["notes"]
    pd.testing.assert_frame_equal(first, again)
    pd.testing.assert_frame_equal(first, store.value(ONE, refits=60, **ASKED))
    assert set(own.status(verify=True)["state"]) == {"done"}


@pytest.mark.parametrize("kind", ["ensemble", "lee-carter", slow("li-lee"), slow("ch")])
def test_any_model_needs_less_over_one_year_than_in_run_off(tmp_path, kind):
    data = {"years": [1995, 2010], "sexes": ["female", "male"]}
    results = mortdask.run(
        job({kind: {}}, data=data, forecast={"until": 2055, "draws": 400}), tmp_path / "s"
    )
    row = results.value(ONE, **ASKED | {"model": kind, "refits": 16}).iloc[0]
    assert 0 < row["one_year_capital"] < row["run_off_capital"]
    assert np.isclose(row["one_year_mean"], row["central"], rtol=0.02)


@pytest.mark.parametrize("kind", ["poisson-lee-carter", slow("ensemble")])
def test_the_mean_a_year_on_is_todays_value_when_the_data_end_in_a_pandemic(kind):
    data = with_pandemic(counts(2e7))
    model = mortdask.fit(data, kind, sex="male", years=[1990, 2010], pandemic_years=[2009, 2010])
    results = model.forecast(2052, draws=100)
    row = results.value(ONE, **ASKED | {"model": kind, "refits": 100, "workers": 1}).iloc[0]
    assert row["one_year_mean"] == pytest.approx(row["central"], rel=0.005)
    assert row["one_year_q0.995"] > row["central"]


def test_one_sex_of_a_notebooks_pool_needs_the_capital_that_a_job_gives(tmp_path):
    asked = ASKED | {"model": "ensemble", "refits": 4, "workers": 1}
    model = mortdask.fit(counts(2e7), "ensemble", sex="male", years=[1995, 2010])
    counts(2e7).to_csv(tmp_path / "counts.csv", index=False)
    tables = {
        "data": {"source": str(tmp_path / "counts.csv"), "years": [1995, 2010]},
        "models": {"ensemble": {}},
        "forecast": {"until": 2052, "draws": 20},
    }
    of_job = mortdask.run(tables, tmp_path / "store", workers=1).value(ONE, **asked)
    pd.testing.assert_frame_equal(model.forecast(2052, draws=20).value(ONE, **asked), of_job)
