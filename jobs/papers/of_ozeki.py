"""The figures of Ozeki (2005)."""

from collections.abc import Iterator

import numpy as np
from figure import Figure, figures

from mortdask import Results
from mortdask.kernels.law import Inputs
from mortdask.lifetable.table import qx_of_mx, survivors
from mortdask.models.mixed_weibull import Mixture
from mortdask.models.vitality.lives import Hazards
from mortdask.models.vitality.solver import survival

TABLE_7 = {
    "p": (0.0088, 0.0107, 0.3826, 0.5979),
    "m": (0.3217, 2.4152, 4.9390, 4.5308),
    "t": (9.3670, 16.1416, 59.3891, 33.4673),
    "gamma": (0.0, 11.7634, 14.9981, 54.2350),
}
TABLE_8 = {
    1895: (4.2153, -0.2265, -0.1759),
    1965: (-1.4313, 0.6412, 0.0596),
    2000: (-5.1223, -0.5460, -0.2155),
}
TABLE_9 = Hazards(0.332, 1.4639, 0.0057, 30.0, 0.0001, 33.6417, 49.5028, 5.0)
# Table 11a: e0, e50 and e70 in 2025.
TABLE_11A = {
    "hp-jump_off=additive": (83.33, 35.18, 18.07),
    "lc-jump_off=additive": (82.17, 33.13, 15.99),
    "simple-span=25": (82.95, 34.28, 17.47),
    "simple-span=10": (82.22, 33.98, 17.59),
    "weibull-jump_off=additive": (82.31, 34.07, 17.66),
    "vitality-jump_off=additive": (82.00, 34.00, 17.51),
}
QUAKE = (
    "The paper's 1995 table includes the Kobe earthquake (k1 = -4.52); the sample's leaves it out "
    "(k1 = -4.63), which steepens the trend."
)
BETTER = "Our optimiser finds a smaller sum of squares than the paper did."
OWN_FIT = "This follows from our own fit, which is a different, closer one than the paper's."


def _heligman_pollard(results: Results) -> Iterator[Figure]:
    full, old = (results.fit(model=name) for name in ("hp-full", "hp-jump_off=fitted"))
    yield Figure("Table 1, S2 on JLT19", 0.5958, float(full["rss"][-1]), reason=BETTER)
    yield from figures(
        "old-age form: {}", {"H": 1.10704, "S2": 1.34975}, [old["H"], old["S2"]], 0.00002
    )
    x0 = (
        results.forecasts(model="hp-jump_off=fitted")[0]
        .variable("central_parameters")
        .values[-1, 0]
    )
    yield from figures(
        "old-age form: x0 in {}",
        {2000: 105.997, 2025: 111.612},
        [old["parameters"][-1, 0], x0],
        0.002,
    )


def _weibull() -> Iterator[Figure]:
    values = {
        f"{name}{i}": value for name, row in TABLE_7.items() for i, value in enumerate(row, 1)
    }
    alive = Mixture(4, adjusted=True).survival(Inputs(x=np.arange(112), **values))
    published = {1: 0.00062, 50: 0.00408, 65: 0.01474, 80: 0.06494, 90: 0.16720, 100: 0.34099}
    ours = (1 - alive[1:] / alive[:-1])[[*published]]
    yield from figures("Table 11b from Table 7, Weibull q{} in 2000", published, ours, 0.00001)
    name = "Table 11b from Table 7, Weibull q0 in 2000"
    yield Figure(name, 0.00338, 1 - alive[1], reason="Table 7 prints p1 to two digits only.")


def _lee_carter(results: Results) -> Iterator[Figure]:
    k = results.fit(model="lc-jump_off=fitted")["parameters"]
    # A singular vector's sign is arbitrary.
    k = k * np.sign(k.sel(year=2000) * np.array(TABLE_8[2000]))
    for year, values in TABLE_8.items():
        yield from figures(
            f"Table 8, k{{}} in {year}", dict(enumerate(values, 1)), k.sel(year=year), 0.01
        )
    path = results.forecasts(model="lc-jump_off=fitted")[0].variable("central_parameters").values
    yield Figure("Table 8, k1 in 2025", -8.6703, path[-1, 0], reason=QUAKE)


def _vitality(results: Results) -> Iterator[Figure]:
    alive, fit = survival(TABLE_9, 111), results.fit(model="vitality-jump_off=fitted")
    yield Figure("Table 9, e0 of its parameters", 77.68, float(np.trapezoid(alive)), 0.05)
    observed = survivors(
        qx_of_mx(
            results.store.series("JPN", "male")
            .select((2000, 2000), (0, 110))
            .closed.single_ages()
            .mx[0],
            0,
            "male",
        )
    )
    rss = float((np.diff(alive - observed) ** 2).sum())
    yield Figure(
        "Table 9, squared errors of d(x), × 10⁶",
        1e6 * rss,
        1e6 * float(fit["rss"][-1]),
        reason=BETTER,
    )


def compare(results: Results) -> Iterator[Figure]:
    yield from _heligman_pollard(results)
    yield from _weibull()
    yield from _lee_carter(results)
    yield from _vitality(results)
    for model, values in TABLE_11A.items():
        published, ours = (
            dict(zip((0, 50, 70), values, strict=True)),
            results.query(model=model, year=2025)["central"],
        )
        reason = {"weibull": OWN_FIT, "vitality": OWN_FIT, "lc": QUAKE}.get(model.split("-")[0], "")
        name = f"Table 11a, {model.removesuffix('-jump_off=additive')}: e{{}} in 2025"
        yield from figures(name, published, ours, None if reason else 0.02, reason=reason)
