"""The unit-root and autocorrelation tests, against `arch` and on series of a known kind."""

import numpy as np
import pytest
from arch.unitroot import PhillipsPerron

from mortdask.dynamics.diagnostics import phillips_perron, series_tests
from tests.dynamics.series import WALK, YEARS, autoregressive_changes


def test_phillips_perron_agrees_with_arch():
    theirs = PhillipsPerron(WALK[:, 0])
    assert phillips_perron(WALK[:, 0]) == pytest.approx((theirs.stat, theirs.pvalue), rel=1e-3)


def test_diagnostics_tell_a_walk_from_its_changes():
    p = {name: outcome.p_value for name, outcome in series_tests(YEARS, WALK[:, 0]).items()}
    assert min(p["adf"], p["phillips_perron"], p["ljung_box"]) > 0.05
    assert max(p["adf_differenced"], p["phillips_perron_differenced"]) < 0.001
    assert series_tests(YEARS, autoregressive_changes(0.8))["ljung_box"].p_value < 0.001


def test_too_few_years_after_a_gap_give_no_outcome():
    kept = YEARS != 2010
    outcomes = series_tests(YEARS[kept], WALK[kept, 0])
    assert np.isnan(list(outcomes.values())).all()
