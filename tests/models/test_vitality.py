"""The vitality model: its solver, its individual lives, and the law that interpolates it."""

import numpy as np
import pytest

import mortdask
from mortdask.fitting.projecting import project
from mortdask.kernels import reference
from mortdask.kernels.projection import Draws
from mortdask.models.vitality import interpolation
from mortdask.models.vitality.lives import Hazards, simulate_lives
from mortdask.models.vitality.solver import survival
from tests.models.helpers import (
    fits_of,
)
from tests.support import counts, expectancy_by_loop

TABLE_9 = Hazards(0.332, 1.4639, 0.0057, 30.0, 0.0001, 33.6417, 49.5028, 5.0)


def test_the_vitality_solver_agrees_with_individual_lives():
    lives = 300_000
    deaths = simulate_lives(TABLE_9, lives, np.random.default_rng(0))
    expected = -np.diff(survival(TABLE_9, 106)) * lives
    total = sum(deaths.values())
    assert np.abs((total[:106] - expected) / np.sqrt(expected)).max() < 4
    assert total.sum() == lives
    assert deaths["third_hazard"].sum() == pytest.approx(lives * 78.2 * TABLE_9.p3, rel=0.07)
    assert deaths["first_hazard"].sum() > deaths["caducity"].sum() > 0
    assert deaths["second_hazard"].sum() > 0
    assert np.abs(survival(TABLE_9, 111, step=0.05) - survival(TABLE_9, 111)).max() < 5e-4


def test_lives_are_simulated_in_chunks_that_add_up():
    model = mortdask.fit("sample", "vitality", "JPN", "male", years=[1996, 2000])
    deaths = model.simulate_lives(150_000, seed=1)
    solved = np.trapezoid(survival(Hazards(*model.dataset["parameters"].values[-1]), 125))
    assert deaths.sum() == 150_000
    assert float((deaths * (deaths["age"] + 0.5)).sum() / 150_000) == pytest.approx(
        solved, abs=0.12
    )


@pytest.mark.parametrize(
    ("first_year", "until"), [(2006, 2013), pytest.param(1990, 2030, marks=pytest.mark.slow)]
)
def test_the_interpolated_solver_stays_within_its_bound(first_year, until):
    females = counts(1e8).query("sex == 'female'")
    (fit,) = fits_of(females, "vitality", years=[first_year, 2010])
    projection, _ = project(fit, until, "fitted")
    states = reference.states(projection.process, Draws((1, 2), range(60)))
    paths = reference.parameters(projection.law, states, projection.terms)
    last = Hazards(*(values[-1] for values in fit.parameters.values()))
    for draw, mx in enumerate(reference.rates(projection, paths)[-1]):
        alive = survival(last._replace(p1=paths[-1, 0, draw], size1=paths[-1, 1, draw]), 111)
        assert expectancy_by_loop(mx[1:]) == pytest.approx(
            np.trapezoid(alive[1:]) / alive[1], abs=interpolation.TOLERANCE
        )
