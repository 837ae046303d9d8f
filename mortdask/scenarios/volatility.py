"""Scale a projection's shocks from some year on, and leave what has built up by then."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import side_by_side
from mortdask.kernels.law import Graph, Law
from mortdask.kernels.projection import Projection
from mortdask.lifetable.intervals import probability_of_survival

_SCALED = "_scaled"
_NEXT = "_next_age"


def _outputs(graph: Graph, v: Any, twinned: set[str], twin: str) -> list[Any]:
    inputs = {name: v[name + twin * (name in twinned)] for name in graph.inputs}
    return [graph.value(output, inputs, {}) for output in graph.outputs]


@cache
def _twin_law(law: Law, picks: tuple[str, ...]) -> Law:
    """The law on two sets of states. The term `reached` chooses between them at each age."""
    drawn = {*law.parameters, *picks}

    def rate(v: Any, twin: str) -> Any:
        (here,) = _outputs(law.rate, v, drawn, twin)
        if law.gives != "survival":
            return here
        following = {
            name: v[name + twin * (name in drawn) + _NEXT * (name not in law.parameters)]
            for name in law.rate.inputs
        }
        after = law.rate.value(law.rate.outputs[0], following, {})
        return probability_of_survival(np.where(v.at_birth > 0.5, 1.0, here), after)

    def link(v: Any) -> dict[str, Any]:
        return {
            name + twin: value
            for twin in ("", _SCALED)
            for name, value in zip(
                law.parameters, _outputs(law.link, v, {*law.states}, twin), strict=True
            )
        }

    return Law.of(
        lambda v: np.where(v.reached > 0.5, rate(v, _SCALED), rate(v, "")),
        "qx" if law.gives == "survival" else law.gives,
        [*law.states, *(name + _SCALED for name in law.states)],
        link,
        law.compound,
    )


def _at_both_ends(tables: dict[str, Array]) -> dict[str, Array]:
    """A survival law's tables, at the start and at the end of each year of age."""
    return {
        name + suffix: table[:, ages] if table.shape[1] > 1 else table
        for name, table in tables.items()
        for suffix, ages in (("", slice(-1)), (_NEXT, slice(1, None)))
    }


def with_later_shocks(
    projection: Projection, spread: float, first_step: int, reached: Array | None
) -> Projection:
    """Where only the ages `reached` change, the others follow a twin with the unscaled shocks."""
    process, law = projection.process, projection.law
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
    count, terms = len(law.parameters), dict(projection.terms)
    picks = {
        name + twin: table // count * 2 * count + table % count + offset
        for name, table in projection.picks.items()
        for twin, offset in (("", 0), (_SCALED, count))
    }
    if law.gives == "survival":
        terms, picks = _at_both_ends(terms), _at_both_ends(picks)
    terms |= {"reached": reached[None], "at_birth": 1.0 * (projection.ages == 0)[None]}
    twin_law = _twin_law(law, tuple(projection.picks))
    return replace(projection, law=twin_law, process=twins, terms=terms, picks=picks)
