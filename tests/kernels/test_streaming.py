"""Statistics of draws that are not all kept are those of all the draws."""

import logging

import numpy as np
import pytest

from mortdask.kernels import fused, launch, streaming
from mortdask.kernels.projection import Draws
from mortdask.kernels.reduction import reduced
from mortdask.kernels.streaming import MARGIN, RunningStatistics
from tests.kernels.support import random_walk

LEVELS = [0, 1e-4, 0.025, 0.1, 0.5, 0.5001, 0.975, 1]


def streamed(draws, block, margin=MARGIN, levels=LEVELS):
    running = RunningStatistics(len(draws), draws.shape[1], levels, margin)
    for start in range(0, draws.shape[1], block):
        running.add(draws[:, start : start + block].copy())
    return running.result()


@pytest.mark.parametrize("block", [32, 6400, 10**6])
def test_any_distribution_has_numpys_quantiles_and_the_bits_of_a_whole_array(block):
    rng = np.random.default_rng(0)
    count = 50_003
    rows = [rng.normal(80, 2, count), rng.standard_cauchy(count), rng.poisson(2, count)]
    rows += [np.ones(count), np.where(rng.random(count) < 0.01, np.nan, 1.0)]
    draws = np.array(rows, np.float32)
    statistics = streamed(draws, block)
    expected = np.quantile(draws.astype(float), LEVELS, axis=1).T
    assert np.allclose(statistics[:, 2:], expected, rtol=1e-12, equal_nan=True)
    assert np.array_equal(statistics, reduced(draws.copy(), LEVELS), equal_nan=True)


def test_a_quantile_is_exact_or_is_said_to_be_missed():
    rng = np.random.default_rng(1)
    missed = 0
    for _ in range(300):
        draws = rng.normal(size=(1, 3000)).astype(np.float32)
        statistics = streamed(draws, 320, margin=1.5, levels=[0.3])
        if statistics is None:
            missed += 1
        else:
            assert statistics[0, 2] == pytest.approx(np.quantile(draws.astype(float), 0.3), 1e-12)
    assert 10 < missed < 290
    assert streamed(np.arange(50_000, dtype=np.float32)[None], 320) is None


def test_the_draws_are_made_again_when_a_quantile_is_missed(monkeypatch, caplog):
    request = fused.life_tables([random_walk()], Draws((1, 2), range(5000)), ["ex"], np.array([60]))
    expected = np.quantile(next(fused.run([request])).measures.astype(float), 0.1, axis=-1)
    monkeypatch.setattr(launch, "_DRAWS_PER_CPU_CALL", 320)
    monkeypatch.setattr(streaming, "MARGIN", 0.1)
    with caplog.at_level(logging.INFO):
        (summary,) = fused.summarise([request], [0.1])
    assert "making the draws again" in caplog.text
    assert np.allclose(summary.statistics[..., 2], expected, rtol=1e-12)
