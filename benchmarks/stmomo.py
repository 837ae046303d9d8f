"""Poisson Lee-Carter beside pystmomo, on ages 0-100 in 1961-2011, on one core."""

import tracemalloc
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import mortdask
from benchmarks.common import DATA, report, seconds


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

    data = mortdask.read(DATA / "ew-male.csv").sel(age=slice(0, 100), year=slice(1961, 2011))
    deaths, exposure = (data[name].squeeze().values.T for name in ("deaths", "exposure"))

    def our_fit(**options: Any) -> mortdask.FittedModel:
        return mortdask.fit(data, "poisson-lee-carter", **options)

    def their_fit() -> Any:
        return pystmomo.lc().fit(deaths, exposure, data["age"].values, data["year"].values)

    fit, theirs = our_fit(), their_fit()

    def our_draws() -> Any:
        return fit.simulate(2061, 10_000, ages=[0, 65])

    def their_draws() -> Any:
        return pystmomo.simulate(theirs, nsim=10_000, h=50)

    pairs = {
        "fit": (our_fit, their_fit, 5),
        "100 bootstrap refits": (
            lambda: our_fit(bootstrap=100).simulate(2012, 100),
            lambda: pystmomo.semiparametric_bootstrap(theirs, nboot=100, seed=1),
            5,
        ),
        "10,000 draws × 50 years": (our_draws, their_draws, 5),
    }
    for what, (ours, other, target) in pairs.items():
        fast, slow = seconds(ours, 5), seconds(other, 1 if "refits" in what else 3)
        report(f"{what}: times as fast ({fast:.3f} s, {slow:.3f} s)", slow / fast, target)
    report(
        "draws: share of its peak memory",
        _peak_bytes(our_draws) / _peak_bytes(their_draws),
        most=0.25,
    )
