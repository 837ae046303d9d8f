"""The addressed random numbers that every draw is made of."""

import numpy as np
from scipy import stats

from mortdask.kernels import reference
from mortdask.kernels.formulas import philox
from mortdask.kernels.projection import Draws


def test_philox_gives_the_published_test_vector():
    counter = np.array([[0x243F6A88], [0x85A308D3], [0x13198A2E], [0x03707344]], np.uint32)
    key = np.array([[0xA4093822], [0x299F31D0]], np.uint32)
    words = philox(counter, key, reference.high_word)
    assert [int(word[0]) for word in words] == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


def test_normals_are_standard_and_independent():
    draws = Draws((1, 2), range(50_000))
    values = np.vstack([reference.normals(draws, np.arange(2), step) for step in (0, 1, 4)])
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(values) - np.eye(6)).max() < 0.02
