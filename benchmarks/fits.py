"""Per-year fits against a loop of scipy's least_squares, and the simulation of individual lives."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import mortdask
from benchmarks.common import DATA, HMD, report, seconds, us_females
from mortdask.conventions import Array
from mortdask.fitting.curves import Curves, Solution
from mortdask.kernels.law import Inputs
from mortdask.lifetable.table import qx_of_mx, survivors
from mortdask.models import ch, heligman_pollard, mixed_weibull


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


def _compare(name: str, curves: Curves, starts: Sequence[Mapping[str, Any]], errors: Any) -> None:
    ours: list[Solution] = []
    theirs: list[float] = []
    fast = seconds(lambda: ours.append(curves.solve(*starts, again=name != "ch")))
    slow = seconds(lambda: theirs.append(_scipy_loop(curves, starts, errors)), 1)
    report(f"{name}: times as fast as scipy ({fast:.2f} s, {slow:.1f} s)", slow / fast, 5)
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
        _compare("ch", curves, [start], ch_errors)
        curves = heligman_pollard.least_squares(x, qx[:, :-1], heligman_pollard.BOUNDS)
        _compare(
            "heligman-pollard", curves, heligman_pollard.starting_values(x, qx[:, :-1]), hp_errors
        )
        curves, start = mixture.least_squares(lx[::4])
        _compare("mixed-weibull, every fourth year", curves, [start], weibull_errors)
    fitted = mortdask.fit("sample", "vitality", "JPN", "male", years=[1980, 2000])
    report(
        "2,500,000 individual lives of the vitality model, seconds",
        seconds(partial(fitted.simulate_lives, 2_500_000), 1),
    )
    _reference_cases()
