"""Scenarios share the law's central rates, and each still gets its own."""

from dataclasses import replace

import numpy as np
import pytest

from mortdask.kernels import reference
from mortdask.measures.central import central_rates
from mortdask.scenarios.change import Change
from tests.support import fitted


@pytest.mark.parametrize("kind", ["lee-carter", "apc", "cbd"])
def test_shared_central_rates_are_those_of_the_reference(kind):
    _, baseline = fitted(kind)
    table = np.random.default_rng(0).uniform(0.8, 1.2, (len(baseline.years), len(baseline.ages)))
    other_path = replace(baseline.process, central=1.01 * baseline.process.central)
    for projection in (
        baseline,
        Change(factor=table).applied_to(baseline),
        Change(factor=table[:, :1], power=table).applied_to(baseline),
        replace(baseline, process=other_path),
    ):
        np.testing.assert_array_equal(
            central_rates(projection), reference.central_rates(projection)
        )
