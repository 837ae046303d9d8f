"""The NumPy back end, in float64: it gives central paths, and is the check on the fused kernels.

A draw is made in four steps, each a function here. With standard normal shocks z (`normals`):

    x[0] = initial @ z[0],  x[t] = transition @ x[t - 1] + noise @ z[t]
    state[t] = central[t] + loading @ x[t]                                 (`states`)
    parameters[t] = link(state[t])                                         (`parameters`)
    m[t, age] = the law's rate for parameters[t], after any adjustments    (`rates`)
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process
from mortdask.kernels.formulas import (
    NORMALS_PER_CALL,
    UNIFORM_BITS,
    UNUSED_BITS,
    adjusted,
    philox,
)
from mortdask.kernels.law import Law
from mortdask.kernels.projection import Draws, Projection
from mortdask.lifetable.intervals import death_probability_between
from mortdask.lifetable.table import mx_of_qx


def high_word(words: Array, multiplier: int) -> Array:
    """Return the upper half of the 64-bit products of 32-bit numbers."""
    products = words.astype(np.uint64) * np.uint64(multiplier)
    return (products >> np.uint64(32)).astype(np.uint32)


def normals(draws: Draws, streams: Array, step: int) -> Array:
    """Return the standard normal numbers at one step of some streams, by (stream, draw)."""
    from scipy.special import ndtri

    # One call of Philox serves four steps. Its counter is (draw, call, stream, 0).
    call, place_in_call = divmod(step, NORMALS_PER_CALL)
    address = np.broadcast_arrays(np.array(draws.indices), call, streams[:, None], 0)
    counter = [word.astype(np.uint32) for word in address]
    key = list(np.array(draws.key, np.uint32)[:, None])
    word = philox(counter, key, high_word)[place_in_call]
    uniform = ((word >> UNUSED_BITS) + 0.5) / 2**UNIFORM_BITS
    values: Array = ndtri(uniform)
    return values


def states(process: Process, draws: Draws) -> Array:
    """Return simulated states by (year, state, draw)."""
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
    """Return parameters by (year, parameter, draw), from states' values by (year, state, draw)."""
    if law.compound:
        values = np.cumprod(1 + values, axis=0)
    by_state = dict(zip(law.states, values.transpose(1, 0, 2), strict=True))
    linked = law.link.evaluate({**terms, **by_state})
    # A parameter that no state moves has no axis of draws yet.
    years_and_draws = values[:, 0].shape
    return np.stack([np.broadcast_to(value, years_and_draws) for value in linked], axis=1)


def rates(projection: Projection, paths: Array) -> Array:
    """Return mx by (year, draw, age), from parameters by (year, parameter, draw)."""
    values = _law_values(projection, paths)
    first_age = int(projection.ages[0])
    if projection.law.gives == "mx":
        mx = values
    elif projection.law.gives == "qx":
        mx = mx_of_qx(values, first_age, projection.sex)
    else:
        mx = mx_of_qx(_qx_of_survival(values, first_age), first_age, projection.sex)
    result: Array = adjusted(mx, _for_all_draws(projection.adjustments))
    return result


def _for_all_draws(tables: Mapping[str, Array]) -> dict[str, Array]:
    """Return tables by (year, age) as tables by (year, 1, age)."""
    return {name: table[:, None, :] for name, table in tables.items()}


def _law_values(projection: Projection, paths: Array) -> Array:
    """Return what the law gives, which is m, q or the survival curve, by (year, draw, age)."""
    law = projection.law
    n_years, _, n_draws = paths.shape
    inputs = _for_all_draws(projection.terms)
    for index, name in enumerate(law.parameters):
        inputs[name] = paths[:, index, :, None]
    for name, rows in projection.picks.items():
        by_year_age_and_draw = paths.reshape(-1, n_draws)[rows]
        inputs[name] = by_year_age_and_draw.transpose(0, 2, 1)

    n_ages = len(projection.ages)
    if law.gives == "survival":
        n_ages += 1
    values = law.rate.evaluate(inputs)[0]
    return np.array(np.broadcast_to(values, (n_years, n_draws, n_ages)), dtype=float)


def _qx_of_survival(survival: Array, first_age: int) -> Array:
    """Return q between each two ages of a survival curve, along the last axis."""
    qx: Array = death_probability_between(survival[..., :-1], survival[..., 1:])
    if first_age == 0:
        # All are alive at birth, whatever the curve's formula gives there.
        qx[..., 0] = 1 - survival[..., 1]
    return qx


def central_parameters(projection: Projection) -> Array:
    """Return the parameters on the path with no shocks, by (year, parameter, one draw)."""
    return parameters(projection.law, projection.process.central[:, :, None], projection.terms)


@lru_cache(maxsize=8)
def central_rates(projection: Projection) -> Array:
    """Return mx by (year, age) on the path with no shocks. Callers share it, so it is read-only."""
    mx = rates(projection, central_parameters(projection))[:, 0]
    mx.flags.writeable = False
    return mx


def underlying_rates(projection: Projection) -> Array:
    """Return the central mx by (year, age), without the excess of a passing pandemic."""
    mx = central_rates(projection)
    if projection.passing is None:
        return mx
    return np.asarray(mx / projection.passing)
