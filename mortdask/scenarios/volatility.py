"""Scale a projection's shocks from some year on, and leave what has built up by then.

For all ages, that only scales the shocks of the later steps. For some ages it is harder, since the
same states drive every age. The projection is then given a *twin* of each state, which meets the
same random numbers, scaled. Its law is evaluated on both sets of states, and each age takes one:

    rate(x) = law(scaled twins, x) if x is reached, and law(states, x) otherwise

A law of survival gives the chance of surviving an age from its values at both ends of that age.
Both must come from the same set of states, so its twin law gives q.

`v` holds a law's inputs by name. Its *parameters* follow from the states, its *picks* read those
of another age or year, and its *terms* are the same in all draws: see `Projection`.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import side_by_side
from mortdask.kernels.law import Graph, Inputs, Law
from mortdask.kernels.projection import Projection
from mortdask.lifetable.intervals import death_probability_between

# These end the names of a twin law's inputs.
_UNSCALED = ""
_SCALED = "_scaled"
_NEXT_AGE = "_next_age"


def _twin_name(name: str, twinned: Collection[str], twin: str) -> str:
    """Return an input's name in one set of states. Inputs that are not `twinned` serve both."""
    return name + twin if name in twinned else name


def _outputs(graph: Graph, v: Inputs, twinned: Collection[str], twin: str) -> list[Array]:
    """Return a recorded formula's results on one set of states."""
    inputs = {name: v[_twin_name(name, twinned, twin)] for name in graph.inputs}
    return [graph.value(output, inputs, {}) for output in graph.outputs]


def _rate(law: Law, drawn: Collection[str], v: Inputs, twin: str) -> Array:
    """Return the law's rate on one set of states, or its q if it is a law of survival."""
    (at_age,) = _outputs(law.rate, v, drawn, twin)
    if law.gives != "survival":
        return at_age
    inputs = {}
    for name in law.rate.inputs:
        twin_name = _twin_name(name, drawn, twin)
        # Parameters are the same at every age. Terms and picks are not.
        inputs[name] = v[twin_name if name in law.parameters else twin_name + _NEXT_AGE]
    at_next_age = law.rate.value(law.rate.outputs[0], inputs, {})
    alive_at_age = np.where(v.at_birth > 0.5, 1.0, at_age)
    qx: Array = death_probability_between(alive_at_age, at_next_age)
    return qx


def _twin_link(law: Law, v: Inputs) -> dict[str, Array]:
    """Return the law's parameters from its states, and then those from their twins."""
    parameters = {}
    for twin in (_UNSCALED, _SCALED):
        values = _outputs(law.link, v, law.states, twin)
        for name, value in zip(law.parameters, values, strict=True):
            parameters[name + twin] = value
    return parameters


@cache
def _twin_law(law: Law, picks: tuple[str, ...]) -> Law:
    """Return the law on two sets of states. The term `reached` chooses between them at each age."""
    # These inputs differ from draw to draw, so each has a twin.
    drawn = {*law.parameters, *picks}

    def formula(v: Inputs) -> Array:
        # A term is a number, so 1 and 0 stand for yes and no.
        is_reached = v.reached > 0.5
        return np.where(is_reached, _rate(law, drawn, v, _SCALED), _rate(law, drawn, v, _UNSCALED))

    twin_states = [name + _SCALED for name in law.states]
    return Law.of(
        formula,
        "qx" if law.gives == "survival" else law.gives,
        [*law.states, *twin_states],
        partial(_twin_link, law),
        law.compound,
    )


def _twin_picks(projection: Projection) -> dict[str, Array]:
    """Return each table of picks for both sets of states, with twice the parameters in a year."""
    count = len(projection.law.parameters)
    picks = {}
    for name, table in projection.picks.items():
        years, parameters = np.divmod(table, count)
        picks[name] = years * 2 * count + parameters
        picks[name + _SCALED] = picks[name] + count
    return picks


def _at_both_ends(tables: dict[str, Array]) -> dict[str, Array]:
    """Return a survival law's tables at the start and at the end of each year of age."""
    split = {}
    for name, table in tables.items():
        varies_by_age = table.shape[1] > 1
        split[name] = table[:, :-1] if varies_by_age else table
        split[name + _NEXT_AGE] = table[:, 1:] if varies_by_age else table
    return split


def with_later_shocks(
    projection: Projection, spread: float, first_step: int, reached: Array | None
) -> Projection:
    """Return the projection with its shocks times `spread` from `first_step` on.

    `reached` is 1 at the ages that are to change and 0 at the others, or None for all ages.
    """
    process = projection.process
    scale = process.shock_scale.copy()
    scale[first_step:] *= spread
    if reached is None:
        return replace(projection, process=replace(process, scale=scale))
    twins = replace(
        side_by_side(process, process),
        streams=np.tile(process.streams, 2),
        scale=np.hstack([process.shock_scale, scale]),
        clock=process.clock,
    )
    terms = dict(projection.terms)
    picks = _twin_picks(projection)
    if projection.law.gives == "survival":
        terms = _at_both_ends(terms)
        picks = _at_both_ends(picks)
    terms["reached"] = reached[None]
    terms["at_birth"] = (projection.ages == 0).astype(float)[None]
    twin_law = _twin_law(projection.law, tuple(projection.picks))
    return replace(projection, law=twin_law, process=twins, terms=terms, picks=picks)
