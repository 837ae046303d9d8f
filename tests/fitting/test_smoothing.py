"""Smoothing over age removes noise, and lets old-age mortality only rise."""

from dataclasses import replace

import numpy as np
import pytest

from mortdask.data.reading import read_series
from mortdask.fitting.smoothing import smoothed_by_age
from tests.support import gompertz


@pytest.fixture(scope="module")
def series():
    return read_series(gompertz(years=range(2000, 2004), ages=range(30, 91)))[0]


def test_smoothing_removes_most_of_the_noise(series):
    noise = np.random.default_rng(0).normal(0, 0.05, series.mx.shape)
    smoothed = smoothed_by_age(replace(series, mx=series.mx * np.exp(noise)))
    assert (smoothed - np.log(series.mx)).std() < 0.6 * noise.std()


def test_smoothed_rates_never_fall_at_old_ages(series):
    dip = np.where(series.ages > 80, 0.3, 1)
    smoothed = smoothed_by_age(replace(series, mx=series.mx * dip))
    assert np.diff(smoothed[:, series.ages >= 70]).min() > -1e-9
