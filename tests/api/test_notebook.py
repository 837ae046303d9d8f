"""`mortdask.fit` chooses its series, and a fitted model refuses what it cannot do."""

import pytest

import mortdask
from tests.support import gompertz


@pytest.fixture(scope="module")
def model():
    return mortdask.fit(gompertz(noise=0.01), "lee-carter", ages=[40, 100])


def test_a_model_of_one_series_needs_that_series_named():
    with pytest.raises(mortdask.InputError, match="name one population and sex of USA/female"):
        mortdask.fit("sample", "lee-carter", "USA")


def test_a_joint_fit_of_several_series_has_no_single_dataset():
    joint = mortdask.fit("sample", "li-lee", "USA", years=[2000, 2010], joint="sexes")
    assert repr(joint) == "li-lee fitted to USA/female, USA/male"
    with pytest.raises(mortdask.InputError, match="this needs one population and sex"):
        _ = joint.dataset


def test_an_age_that_the_model_does_not_cover_is_refused(model):
    with pytest.raises(mortdask.InputError, match="covers ages 40-110"):
        model.simulate(2015, 10, ages=[20, 65])


def test_cohorts_that_outlive_a_simulation_have_no_value(model):
    drawn = model.simulate(2035, 10, measures="cohort_ex", ages=90)["cohort_ex"]
    # Someone aged 90 reaches the open age, 110, twenty years later.
    assert drawn.dropna("year")["year"].to_numpy().tolist() == list(range(2011, 2016))


def test_only_a_model_of_individual_lives_simulates_them(model):
    with pytest.raises(mortdask.InputError, match="not a model of individual lives"):
        model.simulate_lives(10)


def test_simulate_refuses_lists_that_make_several_scenarios(model):
    with pytest.raises(mortdask.InputError, match="one scenario, and these lists make 2"):
        model.simulate(2015, 10, scenario={"pace": [0.5, 1.5]})
