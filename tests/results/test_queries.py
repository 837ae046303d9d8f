"""A query's statistics are those of its draws, alone, subtracted or mixed."""

import numpy as np
import pytest

import mortdask
from tests.results.asking import ONE


@pytest.mark.parametrize("model", ["lc", "differences"])
def test_draws_are_lazy_labelled_and_the_same_whether_kept_or_not(results, model):
    where = {"sex": "male", "model": model, "scenario": "solvency", "year": "2040:2042"}
    computed, kept = results.draws(age="64:66", **where), results.draws(age=65, **where)
    assert computed.chunks
    assert (computed.dims, computed.attrs["units"]) == (("year", "age", "draw"), "years")
    assert computed.sel(age=[65]).equals(kept)
    assert np.allclose(
        results.draws("mx", age=67, **where),
        0.8 * results.draws("mx", age=67, **where | {"scenario": "baseline"}),
    )


def test_several_forecasts_become_dimensions(results):
    cube = results.draws(model="lc", year=2030, age=0)
    assert dict(cube.sizes) == {"sex": 2, "scenario": 3, "year": 1, "age": 1, "draw": 600}
    assert cube.sel(sex="male", scenario="baseline").equals(results.draws(year=2030, age=0, **ONE))


def test_quantiles_thresholds_and_errors_equal_numpys(results):
    draws = results.draws(year=2050, age=65, **ONE).values.ravel().astype(float)
    row = results.query(
        year=2050, age=65, quantiles=0.995, above=20, below=19, standard_error=True, **ONE
    ).iloc[0]
    expected = [
        np.quantile(draws, 0.995),
        (draws > 20).mean(),
        (draws < 19).mean(),
        draws.std(ddof=1) / 600**0.5,
    ]
    assert row[["q0.995", "p_above", "p_below", "se_mean"]].tolist() == pytest.approx(expected)
    assert np.array_equal(results.draw_table(year=2050, age=65, **ONE)["value"], draws)


def test_differences_are_taken_draw_by_draw(results):
    cell = {"sex": "male", "model": "lc", "year": 2050, "age": 0}
    table = results.query(versus="baseline", **cell).set_index("scenario")
    cube = results.draws(**cell)
    differences = cube.sel(scenario="solvency") - cube.sel(scenario="baseline")
    assert table.loc["same", ["central", "sd", "q0.025", "q0.975"]].tolist() == [0] * 4
    assert table["q0.1"]["solvency"] == pytest.approx(np.quantile(differences, 0.1))


def test_differences_say_when_their_sides_are_independent(results):
    with pytest.warns(mortdask.ResultWarning, match="lc: .* independently"):
        table = results.query(scenario="baseline", year=2050, age=0, versus="male")
    table = table.set_index("model")
    assert table["draws"].to_dict() == {"lc": "independent", "differences": "paired"}
    assert abs(table["correlation"]["lc"]) < 0.15 < 0.6 < table["correlation"]["differences"]


def test_a_mixture_takes_each_models_share_of_the_draws(results):
    cell = {"sex": "male", "scenario": "baseline", "year": 2050, "age": 0}
    mixture = results.draws(across="model", weights={"lc": 1, "differences": 2}, **cell)
    by_model = results.draws(**cell).squeeze()
    expected = np.append(by_model.sel(model="lc")[:200], by_model.sel(model="differences")[200:])
    assert np.array_equal(mixture.squeeze(), expected)


def test_two_lives_are_compared_with_the_same_couple_in_the_other_scenario(results):
    couple = {"sex": "male", "model": "differences", "year": 2030, "age": 65, "second_age": 60}
    annuity = {"measure": "annuity_due", "interest": 0.02, "term": 5} | couple
    means = results.query(**annuity).set_index("scenario")["mean"]
    difference = results.query(scenario="solvency", versus="baseline", **annuity)["mean"].item()
    assert difference == pytest.approx(means["solvency"] - means["baseline"], rel=1e-4)
    with pytest.raises(mortdask.InputError, match="cannot be compared across the sexes"):
        results.query(versus="female", **annuity)


def test_doubts_are_raised_as_warnings_and_notes_are_only_attached(results):
    cell = {"model": "lc", "scenario": "baseline", "year": 2030, "age": 65}
    with pytest.warns(mortdask.ResultWarning) as raised:
        table = results.query("annuity_due", interest=0.02, term=2, across="sex", **cell)
    doubt, note = table.attrs["notes"]
    assert [str(warning.message) for warning in raised] == [doubt]
    assert raised[0].filename == __file__
    assert "independently" in doubt
    assert "pricing needs basis cohort" in note


def test_a_notebook_shows_the_store(results):
    assert all(text in results._repr_html_() for text in ("solvency", "12 done", "q0.975"))
