"""Check a projection's operations, shapes and indices. The kernels themselves check nothing."""

from typing import Any

import numpy as np

from mortdask.conventions import SEXES
from mortdask.dynamics.process import Process
from mortdask.kernels.law import Graph
from mortdask.kernels.projection import Projection
from mortdask.kernels.symbols import PRIMITIVES

_DEEPEST = 300


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(what)


def _is_array(value: Any, kinds: str, ndim: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in kinds and value.ndim == ndim


def _check_graph(graph: Graph, inputs: set[str], drawn: set[str], outputs: int) -> None:
    depths: list[int] = []
    for index, (operation, *arguments) in enumerate(graph.nodes):
        earlier = []
        if operation == "input":
            _require(
                len(arguments) == 1 and arguments[0] in inputs, "the law reads a missing input"
            )
        elif operation == "constant":
            _require([*map(type, arguments)] == [float], "a constant of the law is no number")
        else:
            _require(operation in PRIMITIVES, "the law has an unknown operation")
            count, earlier = getattr(PRIMITIVES[operation], "nin", 3), arguments
            valid = all(type(at) is int and 0 <= at < index for at in earlier)
            _require(valid and len(earlier) == count, "an operation has wrong arguments")
        depths.append(1 + max((depths[at] for at in earlier), default=0))
    valid = all(type(at) is int and 0 <= at < len(depths) for at in graph.outputs)
    _require(valid and len(graph.outputs) == outputs, "the law has wrong outputs")
    _require(max(depths) < _DEEPEST, "the law is nested too deeply")
    # A comparison of draws is a mask, which only `where` can take.
    masks = {at for at in graph.depending_on(drawn) if graph.nodes[at][0] == "less"}
    used = {*graph.outputs}
    for operation, *arguments in graph.nodes:
        if operation in PRIMITIVES:
            used.update(arguments[operation == "where" :])
    _require(not masks & used, "the law calculates with a comparison; use numpy.where")


def _check_process(process: Process, steps: int, states: int) -> None:
    _require(_is_array(process.streams, "iu", 1), "the random streams are no list")
    hidden, streams = len(process.transition), len(process.streams)
    shapes = {"central": (steps, states), "loading": (states, hidden)}
    shapes |= {"transition": (hidden, hidden), "shock_scale": (steps, streams)}
    for name, shape in (shapes | dict.fromkeys(("noise", "initial"), (hidden, streams))).items():
        table = getattr(process, name)
        _require(_is_array(table, "fiu", 2) and table.shape == shape, f"`{name}` has a wrong shape")
    _require(type(process.clock) is int and 0 <= process.clock < 2**24, "the clock is wrong")


def validate(projection: Projection) -> None:
    """Raise `ValueError`, with the cause, for a projection that a kernel could not run safely."""
    law, years, ages = projection.law, projection.years, projection.ages
    for name, axis in (("years", years), ("ages", ages)):
        whole = _is_array(axis, "iu", 1) and len(axis) > 1 and (np.diff(axis) == 1).all()
        _require(whole and abs(int(axis[0])) < 10**6, f"the {name} are not consecutive")
    _require(ages[0] >= 0 and projection.sex in SEXES, "the first age or the sex is wrong")
    lead = projection.lead
    _require(type(lead) is int and 0 <= lead < len(years) - 1, "the jump-off is outside the years")
    _require(law.gives in ("mx", "qx", "survival"), "the law gives no known quantity")
    _require(type(law.compound) is bool, "`compound` is neither true nor false")
    for names in (law.states, law.parameters):
        distinct = {*map(type, names)} == {str} and len({*names}) == len(names)
        _require(distinct, "the law's names are not distinct")
    _check_process(projection.process, len(years), len(law.states))
    _require({*projection.adjustments} <= {"shift", "power", "factor"}, "an adjustment is unknown")
    columns = len(ages) + (law.gives == "survival")
    passing = {} if projection.passing is None else {"passing": projection.passing}
    for tables, kinds, width in (
        (projection.terms, "fiu", columns),
        (projection.picks, "iu", columns),
        ({**projection.adjustments, **passing}, "fiu", len(ages)),
    ):
        for name, table in tables.items():
            fits = _is_array(table, kinds, 2) and table.shape[0] in (1, len(years))
            _require(fits and table.shape[1] in (1, width), f"the table `{name}` has a wrong shape")
    # A year can read its own parameters and earlier ones; the jump-off year also the next one's.
    limit = (np.maximum(np.arange(len(years)), 1) + 1)[:, None] * len(law.parameters)
    for name, table in projection.picks.items():
        _require(((table >= 0) & (table < limit)).all(), f"the picks `{name}` are out of range")
    drawn = {*law.parameters, *projection.picks}
    _require(not {*law.parameters} & {*projection.picks}, "a pick has a parameter's name")
    by_year = {name for name, table in projection.terms.items() if table.shape[1] == 1}
    _check_graph(law.link, {*law.states, *by_year}, {*law.states}, len(law.parameters))
    _check_graph(law.rate, {*drawn, *projection.terms}, drawn, 1)
