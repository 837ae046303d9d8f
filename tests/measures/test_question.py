"""Turning names and options into questions, and refusing those that have no answer."""

import numpy as np
import pytest

import mortdask
from mortdask.measures.question import Question, questions_of


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("annuity_due", {}, "needs `interest`"),
        ("annuity_due", {"interest": 2.3}, "less than 1"),
        ("ex", {"term": 5}, "no meaning"),
        ("anuity", {}, "Did you mean 'annuity_due'"),
        ("cohort_cal", {}, "no cohort basis"),
        ("annuity_due", {"interest": 0, "status": "last"}, "needs `second_age`"),
        ("assurance", {"interest": 0, "second_age": 60, "status": "reversionary"}, "first death"),
    ],
)
def test_a_wrong_question_is_refused(name, options, message):
    with pytest.raises(mortdask.InputError, match=message):
        Question.of(name, options)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("youth_dependency", {}, "needs rates from age 0"),
        ("old_age_dependency", {}, "needs rates from age 20"),
        ("band_completed", {"from_age": 70}, "begins before from_age"),
        ("survival", {"to_age": 60}, "below the age 65"),
    ],
)
def test_a_question_that_does_not_suit_the_ages_is_refused(name, options, message):
    with pytest.raises(mortdask.InputError, match=message):
        Question.of(name, options).cells(year=2000, age=65, grid=np.arange(50, 111))


def test_each_of_several_measures_takes_the_options_that_it_knows():
    ex, annuity = questions_of("ex,annuity-due", {"interest": 0.02, "basis": "cohort"})
    assert (ex.label, ex.options.interest) == ("cohort_ex", None)
    assert (annuity.label, annuity.options.interest) == ("cohort_annuity_due", 0.02)
    with pytest.raises(mortdask.InputError, match="`share` has no meaning"):
        questions_of(["ex", "median"], {"share": 0.5})
