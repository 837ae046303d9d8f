"""Models by name, and what must hold for every one of them."""

import pytest

import mortdask
from mortdask.models import registry
from tests.support import job


def test_a_users_model_wins_over_a_newer_built_in_name(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    mortdask.register("kannisto", registry.find_model("lee-carter"))
    assert "k1" in mortdask.fit("sample", "kannisto", "USA", "male").dataset["parameter"]
    with pytest.raises(mortdask.InputError, match="built-in"):
        mortdask.register("cbd", registry.find_model("lee-carter"))


@pytest.mark.slow
def test_every_model_runs_on_a_small_population(shared, tmp_path):
    data = {
        "source": shared / "data/hmd",
        "populations": ["LUX"],
        "sexes": ["female", "male"],
        "years": [1995, 2019],
    }
    tables = job({name: {} for name in mortdask.model_names()}, data=data, forecast={"until": 2040})
    results = mortdask.run(tables, tmp_path / "store")
    assert (results.status()["state"] == "done").all()
    assert results.query(year=2020, age=65)["central"].between(17, 25).all()
