"""Decide where each part of a law is computed.

What does not depend on the draw is computed beforehand, in float64, into tables. What does not
depend on age is computed once per year. Only the rest is left in the kernel's loop over ages. For
exp(a(x) + b(x) k), a and b are tabulated, k is read once a year, and the rest is done at each age.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mortdask.kernels.law import Graph, Law
from mortdask.kernels.projection import Projection

# Life tables of whole years; mx in single cells; or sums over the survivors along lines of cells.
Output = Literal["tables", "cells", "lines"]


@dataclass(frozen=True)
class Recipe:
    """All that shapes a kernel's code. Projections with equal recipes share one kernel.

    Attributes:
        law: The law to compute.
        measures: The columns of the life table that are kept.
        picks: The names of the projection's picks.
        adjustments: The names of its adjustments, but for the factor, which every kernel applies.
        link_columns: The link's nodes that are tabulated by year.
        year_columns: The rate's nodes that are tabulated by year.
        age_columns: The rate's nodes that are tabulated by year and age.
        per_year: The rate's nodes that differ by draw and not by age.
        output: What the kernel writes.
    """

    law: Law
    measures: tuple[str, ...]
    picks: tuple[str, ...]
    adjustments: tuple[str, ...]
    link_columns: tuple[int, ...]
    year_columns: tuple[int, ...]
    age_columns: tuple[int, ...]
    per_year: tuple[int, ...]
    output: Output

    @property
    def never_negative(self) -> bool:
        """Whether the law's form rules out a negative rate after the first year of life."""
        if self.law.gives == "survival":
            return True
        last_operation = self.law.rate.operation(self.law.rate.outputs[0])
        return self.law.gives == "mx" and last_operation in ("exp", "exp2")


def make_recipe(
    projection: Projection, measures: Sequence[str], output: Output = "tables"
) -> Recipe:
    """Return the recipe of the kernel that computes this output of a projection."""
    law = projection.law
    picks = set(projection.picks)
    terms_by_age = {name for name, table in projection.terms.items() if table.shape[1] > 1}
    by_draw = law.rate.depending_on(drawn_parameters(law) | picks)
    by_age = law.rate.depending_on(terms_by_age | picks)
    tabulated = _nodes_to_tabulate(law.rate, by_draw)
    link_by_draw = law.link.depending_on(set(law.states))
    return Recipe(
        law=law,
        measures=tuple(measures),
        picks=tuple(projection.picks),
        adjustments=tuple(sorted(projection.shared_adjustments)),
        link_columns=_nodes_to_tabulate(law.link, link_by_draw),
        year_columns=tuple(node for node in tabulated if node not in by_age),
        age_columns=tuple(node for node in tabulated if node in by_age),
        per_year=tuple(sorted(by_draw - by_age)),
        output=output,
    )


def drawn_parameters(law: Law) -> set[str]:
    """Return the parameters that depend on a state. The others are the same in every draw."""
    by_draw = law.link.depending_on(set(law.states))
    nodes = zip(law.parameters, law.link.outputs, strict=True)
    return {name for name, node in nodes if node in by_draw}


def _nodes_to_tabulate(graph: Graph, by_draw: set[int]) -> tuple[int, ...]:
    """Return the nodes that are the same in all draws, and are outputs or feed a node that is not.

    Constants are left out, since they are printed in the kernel's source.
    """
    read_by_kernel = set(graph.outputs)
    for node in by_draw:
        read_by_kernel.update(graph.operands(node))
    same_in_all_draws = sorted(read_by_kernel - by_draw)
    return tuple(node for node in same_in_all_draws if graph.operation(node) != "constant")
