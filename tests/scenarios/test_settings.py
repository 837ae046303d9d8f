"""A scenario's keys are checked together, and the digests that stores keep of them never change."""

from pathlib import Path

import pytest

from mortdask.conventions import SeriesKey
from mortdask.scenarios.scenario import Scenario


@pytest.mark.parametrize("owner", [("USA", "female"), SeriesKey("USA", "female")])
@pytest.mark.parametrize(
    ("key", "value", "digest"),
    [
        ("target_ex", [(2020, 81.0), (2030, 83.5)], "8d32dfab5e9cecdc"),
        ("improvement_scale", 0.015, "73e081677179f5be"),
    ],
)
def test_a_path_or_a_scale_has_the_digest_that_stores_hold(owner, key, value, digest):
    scenario = Scenario(**{key: value})
    assert scenario.table_digest([owner]) == digest
    assert scenario.loaded([owner], Path()).settings() == {key: digest}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"taper": (85, 110)}, "no effect without long_term_rate"),
        ({"half_life": 2}, "no effect without shock"),
        ({"improvement_scale": 0.01, "pace": 2}, "stand alone"),
        ({"improvement_scale": 0.01, "long_term_rate": 0}, "stand alone"),
        ({"improvement_scale": 0.01, "target_ex": [(2020, 81.0)]}, "stand alone"),
    ],
)
def test_a_key_that_would_have_no_effect_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        Scenario(**keys)
