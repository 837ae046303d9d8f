"""A joint fit in three stages, which workers can share."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mortdask.data.reading import read_series
from mortdask.errors import FitError
from mortdask.fitting.projecting import project
from mortdask.fitting.tabulating import fit_variables
from mortdask.job.choice import Choice
from mortdask.kernels import reference
from tests.support import counts, with_pandemic


def members_of(**frames):
    return read_series(pd.concat(frame.assign(population=name) for name, frame in frames.items()))


def varied_members():
    return members_of(
        struck=with_pandemic(counts(1e8), rise=0.3),
        small=counts(1e5, 1),
        old=counts(2e7, 2).query("age >= 60"),
        early=counts(2e7, 3).query("year <= 2005 and sex == 'male'"),
    )


def sent(value):
    return pickle.loads(pickle.dumps(value))


def fits_in_stages(choice, members):
    pool = sent(choice.pool([sent(choice.survey(series)) for series in members]))
    return [choice.member_fit(series, pool, row) for row, series in enumerate(members)]


def without_stages(choice):
    return replace(choice, model=replace(choice.model, stages=None))


def shock_warnings(fits):
    return [text for fit in fits for text in fit.warnings if "end in a shock" in text]


def assert_same_numbers(fit, expected):
    np.testing.assert_equal(fit_variables(fit), fit_variables(expected))
    projection, wanted = (project(each, 2030, "fitted").projection for each in (fit, expected))
    np.testing.assert_equal(reference.central_rates(projection), reference.central_rates(wanted))
    np.testing.assert_equal(vars(projection.process), vars(wanted.process))


@pytest.mark.parametrize(("pandemic_years", "shocks"), [([], 2), ([2009, 2010], 0)])
def test_the_stages_give_the_fits_and_warnings_of_one_joint_fit(pandemic_years, shocks):
    choice = Choice.of("ensemble", {"pandemic_years": pandemic_years})
    members = varied_members()
    fits = fits_in_stages(choice, members)
    assert sum("would move by" in text for text in shock_warnings(fits)) == shocks
    for fit, expected in zip(fits, choice.checked_fit(members), strict=True):
        assert list(fit.warnings) == list(expected.warnings)
        assert_same_numbers(fit, expected)
    for fit, expected in zip(fits, choice.fit(members), strict=True):
        assert_same_numbers(fit, expected)


def test_the_size_of_a_shock_is_that_of_a_whole_fit_without_its_years():
    def sizes(fits):
        return [float(n) for text in shock_warnings(fits) for n in re.findall(r"\d+\.\d+", text)]

    choice = Choice.of("ensemble", {})
    members = varied_members()
    expected = sizes(without_stages(choice).checked_fit(members))
    assert len(expected) == 4
    # They are printed to two decimals, and may be rounded to either side.
    assert sizes(fits_in_stages(choice, members)) == pytest.approx(expected, abs=0.011)


def test_a_shock_is_named_without_its_size_if_a_series_is_too_short_without_it():
    members = members_of(
        struck=with_pandemic(counts(1e8), rise=0.3), short=counts(1e8).query("year >= 2007")
    )
    warnings = shock_warnings(fits_in_stages(Choice.of("ensemble", {}), members))
    assert len(warnings) == 2
    assert all(text.endswith("2009, 2010, 2020, 2021, 2022]") for text in warnings)


def test_a_shock_is_named_without_its_size_if_the_stages_cannot_leave_years_out():
    choice = Choice.of("ensemble", {})
    stages = replace(choice.model.stages, without_years=None)
    choice = replace(choice, model=replace(choice.model, stages=stages))
    warnings = shock_warnings(fits_in_stages(choice, varied_members()))
    assert len(warnings) == 2
    assert not any("would move" in text for text in warnings)


def test_a_survey_refuses_what_the_fit_would():
    series = members_of(short=counts().query("year >= 2009"))[0]
    with pytest.raises(FitError, match="needs at least 3 years"):
        Choice.of("ensemble", {}).survey(series)


def test_surveys_and_the_pool_are_small():
    choice = Choice.of("ensemble", {})
    survey = choice.survey(read_series(counts())[0])
    assert len(pickle.dumps(survey)) < 8_000
    assert len(pickle.dumps(choice.pool([survey] * 100))) < 110_000


def test_only_a_joint_fit_of_a_model_that_declares_them_has_stages():
    assert Choice.of("ensemble", {}).has_stages
    assert not Choice.of("ensemble", {"joint": "none"}).has_stages
    assert not Choice.of("li-lee", {}).has_stages
