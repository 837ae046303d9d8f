"""Each key of a scenario changes the rates as its formula says, under any kind of law."""

import numpy as np
import pytest

from mortdask.kernels import fused, reference
from mortdask.kernels.projection import Draws
from mortdask.scenarios.change import change_of
from mortdask.scenarios.scenario import Scenario
from tests.support import fitted

pytestmark = pytest.mark.parametrize("kind", ["lee-carter", "heligman-pollard", "ch", "m7"])
AGES = np.array([60, 80])


def rates(kind, **settings):
    """mx at ages 60 and 80 by (year, age, draw), and on the central path from the jump-off."""
    baseline = fitted(kind)[1]
    changed = change_of(Scenario(**settings), baseline, "USA").applied_to(baseline)
    draws = fused.simulate(changed, Draws((1, 2), range(400)), ["mx"], AGES).measures[0]
    return draws, reference.central_rates(changed)[:, AGES - baseline.ages[0]]


@pytest.mark.parametrize(
    "settings",
    [
        {"pace": 1.0, "stress": 0.0},
        {"stress": 0.5, "sexes": ["male"]},
        {"pace": 2, "populations": ["JPN"]},
    ],
)
def test_no_change_is_exactly_the_baseline(kind, settings):
    assert np.array_equal(rates(kind, **settings)[0], rates(kind)[0])


def test_a_stress_scales_every_draw_at_its_ages(kind):
    ratio = rates(kind, stress=-0.2, ages=(70, 110))[0] / rates(kind)[0]
    assert np.allclose(ratio, np.array([1, 0.8])[:, None], rtol=1e-5)


def test_a_shock_halves_with_each_half_life(kind):
    ratio = rates(kind, shock=0.4, start=2015, half_life=1)[0] / rates(kind)[0]
    assert np.allclose(ratio[3:7, 1, 0], [1, 1.4, 1.2, 1.1], rtol=1e-5)


def test_pace_scales_the_central_improvement(kind):
    base, half = (np.log(rates(kind, pace=pace)[1]) for pace in (1, 0.5))
    assert np.allclose(half - half[0], (base - base[0]) / 2)


def test_improvement_converges_to_the_long_term_rate(kind):
    central = rates(kind, long_term_rate=0.015, convergence_years=10)[1]
    assert np.allclose(1 - central[10:] / central[9:-1], 0.015)


@pytest.mark.parametrize(("ages", "expected"), [(None, [2, 2]), ((70, 110), [1, 2])])
def test_volatility_scales_the_spread_and_keeps_the_centre(kind, ages, expected):
    (wide, centre), (base, base_centre) = rates(kind, volatility=2, ages=ages), rates(kind)
    assert np.allclose(
        np.log(wide[-1]).std(axis=1) / np.log(base[-1]).std(axis=1), expected, rtol=0.08
    )
    assert np.allclose(centre, base_centre, rtol=1e-5)
