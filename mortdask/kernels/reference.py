"""The NumPy back end, in float64: central paths, and the check on the fused kernels."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process
from mortdask.kernels.formulas import NORMALS_PER_CALL, adjusted, philox
from mortdask.kernels.law import Law
from mortdask.kernels.projection import Draws, Projection
from mortdask.lifetable.intervals import probability_of_survival
from mortdask.lifetable.table import mx_of_qx


def high_word(words: Array, multiplier: int) -> Array:
    return ((words.astype(np.uint64) * np.uint64(multiplier)) >> np.uint64(32)).astype(np.uint32)


def normals(draws: Draws, streams: Array, step: int) -> Array:
    """Standard normal numbers by (stream, draw)."""
    from scipy.special import ndtri

    call, word = divmod(step, NORMALS_PER_CALL)
    counter = np.broadcast_arrays(np.array(draws.indices), call, streams[:, None], 0)
    key = np.array(draws.key, np.uint32)[:, None]
    bits = philox([part.astype(np.uint32) for part in counter], list(key), high_word)[word]
    values: Array = ndtri(((bits >> 9) + 0.5) / 2**23)
    return values


def states(process: Process, draws: Draws) -> Array:
    """Simulated states by (year, state, draw)."""
    scale = process.shock_scale
    hidden = (process.initial * scale[0]) @ normals(draws, process.streams, 0)
    deviations = [process.loading @ hidden]
    for step in range(1, len(process.central)):
        shocks = normals(draws, process.streams, step + process.clock)
        hidden = process.transition @ hidden + (process.noise * scale[step]) @ shocks
        deviations.append(process.loading @ hidden)
    paths: Array = process.central[:, :, None] + np.array(deviations)
    return paths


def parameters(law: Law, values: Array, terms: Mapping[str, Array]) -> Array:
    """Parameters by (year, parameter, draw), from states by (year, state, draw)."""
    if law.compound:
        values = np.cumprod(1 + values, axis=0)
    inputs = {**terms, **dict(zip(law.states, values.transpose(1, 0, 2), strict=True))}
    linked = [np.broadcast_to(value, values[:, 0].shape) for value in law.link.evaluate(inputs)]
    return np.stack(linked, axis=1)


def rates(projection: Projection, paths: Array) -> Array:
    """mx by (year, draw, age), from parameters by (year, parameter, draw)."""
    law, first_age, sex = projection.law, int(projection.ages[0]), projection.sex
    inputs = {name: table[:, None, :] for name, table in projection.terms.items()}
    inputs |= {name: paths[:, index, :, None] for index, name in enumerate(law.parameters)}
    for name, table in projection.picks.items():
        inputs[name] = paths.reshape(-1, paths.shape[2])[table].transpose(0, 2, 1)
    shape = (len(paths), paths.shape[2], len(projection.ages) + (law.gives == "survival"))
    values = np.array(np.broadcast_to(law.rate.evaluate(inputs)[0], shape), dtype=float)
    if law.gives == "survival":
        infant = 1 - values[..., 1]
        values = probability_of_survival(values[..., :-1], values[..., 1:])
        if first_age == 0:
            values[..., 0] = infant
    mx = values if law.gives == "mx" else mx_of_qx(values, first_age, sex)
    tables = {name: table[:, None, :] for name, table in projection.adjustments.items()}
    result: Array = adjusted(mx, tables)
    return result


def central_parameters(projection: Projection) -> Array:
    """The path with no shocks, by (year, parameter, one draw)."""
    return parameters(projection.law, projection.process.central[:, :, None], projection.terms)


@lru_cache(maxsize=8)
def central_rates(projection: Projection) -> Array:
    """mx by (year, age) on the path with no shocks. Callers share it, so it is read-only."""
    mx = rates(projection, central_parameters(projection))[:, 0]
    mx.flags.writeable = False
    return mx
