"""Check a projection's operations, shapes and indices before a kernel runs on it.

Kernels check nothing, and a wrong index would read memory that is not theirs. A projection may come
from a damaged store or a user's model, so not even the types of its fields are taken on trust.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mortdask.conventions import SEXES, Array
from mortdask.dynamics.process import Process
from mortdask.kernels.law import Graph, Law, Node
from mortdask.kernels.projection import Projection
from mortdask.kernels.symbols import PRIMITIVES

# Graphs are evaluated by recursion, which must stay within Python's limit.
_DEEPEST_GRAPH = 300
# These keep years, ages and the addresses of random numbers far within 32 bits.
_LARGEST_YEAR_OR_AGE = 10**6
_LARGEST_CLOCK = 2**24

# NumPy's letters for kinds of dtype: float, integer and unsigned integer.
_NUMBERS = "fiu"
_WHOLE_NUMBERS = "iu"


def validate(projection: Projection) -> None:
    """Raise `ValueError`, with the cause, for a projection that a kernel could not run safely."""
    law = projection.law
    _check_years_and_ages(projection)
    _check_law_fields(law)
    _check_process(projection.process, len(projection.years), len(law.states))
    _check_tables(projection)
    _check_picks(projection)

    states = set(law.states)
    terms_by_year = {name for name, table in projection.terms.items() if table.shape[1] == 1}
    _check_graph(law.link, states, terms_by_year, n_outputs=len(law.parameters))
    parameters_and_picks = set(law.parameters) | set(projection.picks)
    _check_graph(law.rate, parameters_and_picks, set(projection.terms), n_outputs=1)


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _is_array(value: object, dtype_kinds: str, ndim: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in dtype_kinds and value.ndim == ndim


def _is_index(value: object, stop: int) -> bool:
    """Return whether a value is an `int` in `range(stop)`. True and False do not count."""
    return type(value) is int and 0 <= value < stop


def _is_consecutive(axis: Array) -> bool:
    if not _is_array(axis, _WHOLE_NUMBERS, ndim=1) or len(axis) < 2:
        return False
    return bool((np.diff(axis) == 1).all()) and abs(int(axis[0])) < _LARGEST_YEAR_OR_AGE


def _check_years_and_ages(projection: Projection) -> None:
    _require(_is_consecutive(projection.years), "the years are not consecutive")
    _require(_is_consecutive(projection.ages), "the ages are not consecutive")
    is_known = projection.ages[0] >= 0 and projection.sex in SEXES
    _require(is_known, "the first age or the sex is wrong")
    n_later_years = len(projection.years) - 1
    _require(_is_index(projection.lead, n_later_years), "the jump-off is outside the years")


def _check_law_fields(law: Law) -> None:
    _require(law.gives in ("mx", "qx", "survival"), "the law gives no known quantity")
    _require(type(law.compound) is bool, "`compound` is neither true nor false")
    for names in (law.states, law.parameters):
        are_strings = {type(name) for name in names} == {str}
        _require(are_strings and len(set(names)) == len(names), "the law's names are not distinct")


def _check_process(process: Process, n_steps: int, n_states: int) -> None:
    _require(_is_array(process.streams, _WHOLE_NUMBERS, ndim=1), "the random streams are no list")
    n_hidden = len(process.transition)
    n_streams = len(process.streams)
    shapes = {
        "central": (n_steps, n_states),
        "loading": (n_states, n_hidden),
        "transition": (n_hidden, n_hidden),
        "shock_scale": (n_steps, n_streams),
        "noise": (n_hidden, n_streams),
        "initial": (n_hidden, n_streams),
    }
    for name, shape in shapes.items():
        matrix = getattr(process, name)
        fits = _is_array(matrix, _NUMBERS, ndim=2) and matrix.shape == shape
        _require(fits, f"`{name}` has a wrong shape")
    _require(_is_index(process.clock, _LARGEST_CLOCK), "the clock is wrong")


def _check_tables(projection: Projection) -> None:
    are_known = set(projection.adjustments) <= {"shift", "power", "factor"}
    _require(are_known, "an adjustment is unknown")
    n_years = len(projection.years)
    n_ages = len(projection.ages)
    n_law_ages = n_ages + 1 if projection.law.gives == "survival" else n_ages
    _check_shapes(projection.terms, _NUMBERS, n_years, n_law_ages)
    _check_shapes(projection.picks, _WHOLE_NUMBERS, n_years, n_law_ages)
    _check_shapes(projection.adjustments, _NUMBERS, n_years, n_ages)
    if projection.passing is not None:
        _check_shapes({"passing": projection.passing}, _NUMBERS, n_years, n_ages)


def _check_shapes(tables: Mapping[str, Array], dtype_kinds: str, n_years: int, n_ages: int) -> None:
    """Check that each table is by (year, age), where either axis may have length 1."""
    for name, table in tables.items():
        problem = f"the table `{name}` has a wrong shape"
        _require(_is_array(table, dtype_kinds, ndim=2), problem)
        _require(table.shape[0] in (1, n_years) and table.shape[1] in (1, n_ages), problem)


def _check_picks(projection: Projection) -> None:
    """Check that picks read only rows of the paths that have been simulated."""
    parameters = projection.law.parameters
    # A year can read its own parameters and earlier ones; the first year also the next one's.
    last_readable_step = np.maximum(np.arange(len(projection.years)), 1)
    readable_rows = (last_readable_step[:, None] + 1) * len(parameters)
    for name, rows in projection.picks.items():
        in_range = (rows >= 0) & (rows < readable_rows)
        _require(in_range.all(), f"the picks `{name}` are out of range")
    _require(set(parameters).isdisjoint(projection.picks), "a pick has a parameter's name")


def _check_graph(graph: Graph, drawn: set[str], terms: set[str], n_outputs: int) -> None:
    """Check a formula that may read the inputs `drawn`, which differ by draw, and `terms`."""
    inputs = drawn | terms
    for index, node in enumerate(graph.nodes):
        _check_node(node, index, inputs)
    outputs_exist = _are_indices(graph.outputs, len(graph.nodes))
    _require(outputs_exist and len(graph.outputs) == n_outputs, "the law has wrong outputs")
    _require(_depth(graph) < _DEEPEST_GRAPH, "the law is nested too deeply")
    _check_comparisons(graph, drawn)


def _are_indices(values: Sequence[object], stop: int) -> bool:
    return all(_is_index(value, stop) for value in values)


def _check_node(node: Node, index: int, inputs: set[str]) -> None:
    operation, *arguments = node
    if operation == "input":
        _require(len(arguments) == 1 and arguments[0] in inputs, "the law reads a missing input")
    elif operation == "constant":
        is_number = len(arguments) == 1 and type(arguments[0]) is float
        _require(is_number, "a constant of the law is no number")
    else:
        _require(operation in PRIMITIVES, "the law has an unknown operation")
        # NumPy gives the number of arguments as `nin`, for all but `where`, which takes three.
        n_arguments = getattr(PRIMITIVES[operation], "nin", 3)
        are_earlier = _are_indices(arguments, index)
        _require(are_earlier and len(arguments) == n_arguments, "an operation has wrong arguments")


def _depth(graph: Graph) -> int:
    """Return the length of the longest chain of nodes, each computed from the one before."""
    depths: list[int] = []
    for index in range(len(graph.nodes)):
        deepest_operand = max((depths[operand] for operand in graph.operands(index)), default=0)
        depths.append(deepest_operand + 1)
    return max(depths)


def _check_comparisons(graph: Graph, drawn: set[str]) -> None:
    """Check that draws are compared only for `where`. To a kernel, true is not a number."""
    comparisons = {node for node in graph.depending_on(drawn) if graph.operation(node) == "less"}
    used_as_numbers = set(graph.outputs)
    for index in range(len(graph.nodes)):
        operands = graph.operands(index)
        if graph.operation(index) == "where":
            operands = operands[1:]
        used_as_numbers.update(operands)
    is_misused = comparisons & used_as_numbers
    _require(not is_misused, "the law calculates with a comparison; use numpy.where")
