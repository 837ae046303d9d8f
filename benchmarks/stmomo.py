"""Poisson Lee-Carter beside pystmomo, on ages 0-100 in 1961-2011, on one core."""

import tracemalloc
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.common import DATA, report, seconds
from mortdask.data.reading import read_series
from mortdask.fitting.bootstrap import refits
from mortdask.fitting.projecting import project
from mortdask.job.choice import Choice
from mortdask.kernels import fused
from mortdask.kernels.projection import Draws


def _peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run() -> None:
    if not find_spec("pystmomo"):
        print("  skipped: pip install --no-deps pystmomo")
        return
    import pystmomo

    (series,) = read_series(DATA / "ew-male.csv")
    choice = Choice.of("poisson-lee-carter", {"ages": [0, 100], "years": [1961, 2011]})
    data = choice.select(series)

    def their_fit() -> Any:
        return pystmomo.lc().fit(data.deaths.T, data.exposure.T, data.ages, data.years)

    (fit,), theirs = choice.fit([series]), their_fit()

    def our_draws() -> Any:
        projection = project(fit, 2061, "fitted")[0]
        return fused.simulate(projection, Draws((1, 2), range(10_000)), ["ex"], np.array([0, 65]))

    def their_draws() -> Any:
        return pystmomo.simulate(theirs, nsim=10_000, h=50)

    pairs = {
        "fit": (lambda: choice.fit([series]), their_fit, 3),
        "20 bootstrap refits": (
            lambda: list(refits(choice, fit, (1, 2), range(20))),
            lambda: pystmomo.semiparametric_bootstrap(theirs, nboot=20, seed=1),
            5,
        ),
        "10,000 draws × 50 years": (our_draws, their_draws, 20),
    }
    for what, (ours, other, target) in pairs.items():
        fast, slow = seconds(ours, 5), seconds(other)
        report(f"{what}: times as fast ({fast:.3f} s, {slow:.3f} s)", slow / fast, target)
    report(
        "draws: share of its peak memory",
        _peak_bytes(our_draws) / _peak_bytes(their_draws),
        most=0.25,
    )
