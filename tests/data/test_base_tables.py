"""Base tables are read for what they hold, or refused for the true cause."""

import numpy as np

from mortdask.data.by_age import BaseTable


def test_the_last_q_goes_on_only_from_about_age_100():
    assert BaseTable(2020, 20, np.full(51, 0.01)).oldest_age == 70
    assert BaseTable(2020, 20, np.full(81, 0.01)).oldest_age > 1000
    assert BaseTable(2020, 90, np.array([0.3, 0.5, 1])).oldest_age > 1000
