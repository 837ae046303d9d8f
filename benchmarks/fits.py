"""Curve fits against the earlier version and against SciPy, and the seconds of some other fits."""

import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import mortdask
from benchmarks.common import DATA, HMD, ROOT, report, scratch, seconds, us_females
from benchmarks.pairs import compare, earlier_version, timed
from mortdask.conventions import Array
from mortdask.fitting.curves import Curves, Solution
from mortdask.kernels.law import Inputs
from mortdask.lifetable.table import qx_of_mx, survivors
from mortdask.models import ch, heligman_pollard, mixed_weibull

# Large and small populations, since noisy rates take more steps.
_POPULATIONS = ["FRATNP", "ISL", "JPN", "SWE", "USA"]

# Either version can run this. It prints the seconds of the paper's fit, which is the first of its
# model in the process, and then those of the sweep's fits to the populations that it is given.
_TIMED_FITS = """
import sys, time, warnings
import mortdask

def seconds(data, kind, population, sex, years):
    started = time.perf_counter()
    mortdask.fit(data, kind, population, sex, years=years)
    return time.perf_counter() - started

warnings.simplefilter("ignore")
folder, kind, *populations = sys.argv[1:]
data = mortdask.read(folder, sorted({"USA", *populations}))
seconds(data, "lee-carter", "USA", "female", [1950, 2005])  # It imports what all fits need.
print(seconds(data, kind, "USA", "female", [1950, 2005]))
series = [(population, sex) for population in populations for sex in ("female", "male")]
print(sum(seconds(data, kind, population, sex, [1960, 2019]) for population, sex in series))
"""


def _timed_fits(version: Path, kind: str, populations: Sequence[str], cache: Path) -> list[float]:
    """Return what `_TIMED_FITS` prints when it runs the mortdask in the folder `version`."""
    command = [sys.executable, "-c", _TIMED_FITS, str(HMD), kind, *populations]
    environment = os.environ | {"MORTDASK_CACHE": str(cache)}
    process = subprocess.run(
        command, cwd=version, env=environment, stdout=subprocess.PIPE, text=True, check=True
    )
    return [float(line) for line in process.stdout.split()]


def _against_before(before: Path, cache: Path) -> None:
    """Report the sweep's curve fits, and a process's first fit, against the earlier version."""

    def later_fits(version: Path, kind: str) -> float:
        _, later = _timed_fits(version, kind, _POPULATIONS, cache)
        return later

    def first_fit(version: Path, folder: Path = cache) -> float:
        first, _ = _timed_fits(version, "ch", [], folder)
        return first

    def first_fit_ever(version: Path) -> float:
        with scratch() as empty_cache:
            return first_fit(version, empty_cache)

    for kind in ("ch", "heligman-pollard"):
        times = compare(partial(later_fits, ROOT, kind), partial(later_fits, before, kind))
        report(f"{kind}: times as fast as before ({times})", times.speedup, 4)
    times = compare(partial(first_fit, ROOT), partial(first_fit, before))
    report(f"a process's first fit of ch: times as fast ({times})", times.speedup, 1)
    times = compare(partial(first_fit_ever, ROOT), partial(first_fit_ever, before))
    report(f"    with an empty cache ({times})", times.speedup)


def _scipy_loop(
    curves: Curves, starts: Sequence[Mapping[str, Any]], errors: Callable[[Inputs, int], Array]
) -> float:
    """The same objective, bounds and starts, with numerical derivatives."""
    total, names = 0.0, list(curves.bounds)
    lower, upper = curves.limits

    def residuals(point: Array, year: int) -> Array:
        return errors(Inputs(**dict(zip(names, point, strict=True))), year)

    for year in range(curves.years):
        bounds = lower[year], upper[year]
        points = [
            [np.broadcast_to(start[name], curves.years)[year] for name in names] for start in starts
        ]
        total += min(
            2 * least_squares(residuals, np.clip(point, *bounds), bounds=bounds, args=(year,)).cost
            for point in points
        )
    return total


def _against_scipy(
    name: str, curves: Curves, starts: Sequence[Mapping[str, Any]], errors: Any
) -> None:
    ours: list[Solution] = []
    theirs: list[float] = []
    times = compare(
        timed(lambda: ours.append(curves.solve(*starts, again=name != "ch"))),
        timed(lambda: theirs.append(_scipy_loop(curves, starts, errors))),
    )
    report(f"{name}: times as fast as scipy ({times})", times.speedup, 5)
    report("    its objective over scipy's", round(ours[0].rss.sum() / theirs[0], 5), most=1)


def _reference_cases() -> None:
    """Each fit with its central forecast. R was not timed beside them."""
    hmd, england = (
        mortdask.read(HMD, ["FRATNP", "ITA", "NLD", "SWE"]),
        mortdask.read(DATA / "ew-male.csv"),
    )
    france, four = (
        {"population": "FRATNP", "years": [1950, 2019]},
        {"years": [1970, 2019], "ages": [60, 89]},
    )
    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "functional": (hmd, france | {"sex": "female"}),
        "product-ratio": (hmd, france),
        "compositional": (hmd, france | {"sex": "female"}),
        "common-age-effect": (hmd, four | {"sex": "male", "terms": 2}),
        "poisson-li-lee": (hmd, {"population": "NLD", "years": [1988, 2018]}),
        **dict.fromkeys(
            ("apci", "p-splines", "gompertz", "kannisto", "beard", "perks", "siler"), (england, {})
        ),
    }

    def forecast(kind: str, data: Any, options: dict[str, Any]) -> None:
        with warnings.catch_warnings(action="ignore"):
            mortdask.fit(data, kind, **options).forecast(2049, draws=2)

    for kind, case in cases.items():
        report(
            f"{kind}: fit and central forecast, seconds",
            seconds(partial(forecast, kind, *case)),
            most=1,
        )


def run() -> None:
    with earlier_version() as before, scratch() as cache:
        _against_before(before, cache)
    qx = qx_of_mx(us_females().positive.mx, 0, "female")
    lx, x = survivors(qx), np.arange(110)
    mixture = mixed_weibull.Mixture(4, adjusted=True)

    def ch_errors(v: Inputs, year: int) -> Array:
        return ch.survival(Inputs(x=np.arange(111), **ch.natural(v))) - lx[year, :-1]

    def hp_errors(v: Inputs, year: int) -> Array:
        return (
            heligman_pollard.probability(Inputs(x=x, **heligman_pollard.natural(v))) / qx[year, :-1]
            - 1
        )

    def weibull_errors(v: Inputs, year: int) -> Array:
        return mixture.survival(Inputs(x=x[1:101], **mixture.natural(v))) / lx[4 * year, 1:101] - 1

    with np.errstate(all="ignore"):
        curves, start = ch.least_squares(lx[:, :-1])
        _against_scipy("ch", curves, [start], ch_errors)
        curves = heligman_pollard.least_squares(x, qx[:, :-1], heligman_pollard.BOUNDS)
        _against_scipy(
            "heligman-pollard", curves, heligman_pollard.starting_values(x, qx[:, :-1]), hp_errors
        )
        curves, start = mixture.least_squares(lx[::4])
        _against_scipy("mixed-weibull, every fourth year", curves, [start], weibull_errors)
    fitted = mortdask.fit("sample", "vitality", "JPN", "male", years=[1980, 2000])
    report(
        "2,500,000 individual lives of the vitality model, seconds",
        seconds(partial(fitted.simulate_lives, 2_500_000), 1),
    )
    _reference_cases()
