"""The simulation as one would write it in plain NumPy: float64, a year and a block at a time."""

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection

BLOCK = 10_000


def _survival(projection: Projection, inputs: dict[str, Array]) -> Array:
    law, x = projection.law, projection.ages
    if "alpha2" in law.parameters:
        a1, b1, g1, a2, b2, g2 = (inputs[name] for name in law.parameters)
        return a1 * np.exp(-np.exp((x / b1) ** g1)) + a2 * np.exp(-np.cosh((x / b2) ** g2))
    values = law.rate.evaluate(inputs)[0]
    if law.gives == "survival":
        return values
    qx = values if law.gives == "qx" else values / (1 + values / 2)
    return np.hstack([np.ones((len(qx), 1)), np.cumprod(1 - qx, axis=1)])


def plain_simulation(projection: Projection, draws: int, ages: Array) -> Array:
    """Life expectancy by (year, age, draw). It skips the infant rule and the open age group."""
    process, law, random = projection.process, projection.law, np.random.default_rng(0)
    result = np.empty((len(projection.years) - 1, len(ages), draws))
    for start in range(0, draws, BLOCK):
        shape = (len(process.streams), min(BLOCK, draws - start))
        hidden = [process.initial @ random.standard_normal(shape)]
        for _ in projection.years[1:]:
            hidden.append(
                process.transition @ hidden[-1] + process.noise @ random.standard_normal(shape)
            )
        states = process.central[:, :, None] + process.loading @ np.array(hidden)
        paths = reference.parameters(law, states, projection.terms)
        for year in range(1, len(paths)):
            inputs = {
                name: table[min(year, len(table) - 1)] for name, table in projection.terms.items()
            }
            inputs |= {name: paths[year, i, :, None] for i, name in enumerate(law.parameters)}
            inputs |= {
                n: paths.reshape(-1, shape[1])[table[year]].T
                for n, table in projection.picks.items()
            }
            with np.errstate(all="ignore"):
                alive = _survival(projection, inputs)
                lived = np.cumsum(((alive[:, 1:] + alive[:, :-1]) / 2)[:, ::-1], axis=1)[:, ::-1]
                at = ages - projection.ages[0]
                result[year - 1, :, start : start + BLOCK] = (lived[:, at] / alive[:, at]).T
    return result
