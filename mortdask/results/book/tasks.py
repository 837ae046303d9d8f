"""The tasks that value the groups of a book on all draws of some bases.

The groups are valued in *parts*, one part after another, so that the weights of only one part are
in memory for a model. Each part has a task for each scenario's weights, and then one for each batch
of draws.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from mortdask.execution.graph import Graph, Key
from mortdask.kernels.fused import Backend
from mortdask.results.book.bases import StoredBasis
from mortdask.results.computing import Place
from mortdask.valuation.book import Book
from mortdask.valuation.sums.valuer import Valuer
from mortdask.valuation.values import Valuation, Values, batches_of, joined, values_together

_DRAWS_PER_TASK = 1000
# The rates of a task's scenarios are in memory together, so it takes no more than this many.
_SCENARIOS_PER_TASK = 8
# A scale has no draws of its own, so deaths are simulated this many times.
_DRAWS_OF_A_SCALE = 10_000
# A row that is valued on its own has a few kB of weights. Each part simulates the rates anew,
# which takes little time beside so many rows.
_ROWS_PER_PART = 50_000


def _parts(books: Sequence[Book]) -> list[list[Book]]:
    """Return the groups' books in parts. A group that is too large for one is a part by itself."""
    parts: list[list[Book]] = []
    rows_in_part = 0
    for book in books:
        if not parts or rows_in_part + len(book) > _ROWS_PER_PART:
            parts.append([])
            rows_in_part = 0
        parts[-1].append(book)
        rows_in_part += len(book)
    return parts


def _valuer_after(valuation: Valuation, *_awaited: object) -> Valuer:
    """Sum the books. The further arguments only make the task wait for those that give them."""
    return valuation.valuer()


@dataclass(frozen=True, eq=False)
class _Bundle:
    """Some scenarios of one model, which share their tasks, with the groups in `parts`."""

    valuations: dict[StoredBasis, Valuation]
    parts: list[list[Book]]
    batches: list[range]

    @classmethod
    def of(cls, valuations: dict[StoredBasis, Valuation]) -> "_Bundle":
        """Return the bundle of these valuations, which differ only in their scenario."""
        stored, valuation = next(iter(valuations.items()))
        draw_count = stored.basis.draw_count
        if valuation.simulates_lives and not stored.forecasts:
            draw_count = _DRAWS_OF_A_SCALE
        batches = batches_of(range(draw_count), _DRAWS_PER_TASK)
        return cls(valuations, _parts(valuation.books), batches)

    def add_tasks(self, graph: Graph, backend: Backend) -> list[Key]:
        """Add the tasks, and return the key of each batch's values, part after part."""
        keys: list[Key] = []
        for books in self.parts:
            of_last_part = keys[-len(self.batches) :]
            valuations = [replace(whole, books=books) for whole in self.valuations.values()]
            valuers = []
            for valuation in valuations:
                summing = partial(_valuer_after, valuation)
                valuers.append(graph.add("book", summing, *of_last_part, reported=False))
            for batch in self.batches:
                valuing = partial(values_together, valuations, batch, backend)
                keys.append(graph.add("value", valuing, *valuers, on_device=True))
        return keys

    def values_from(self, results: Iterator[list[list[Values]]]) -> dict[StoredBasis, list[Values]]:
        """Return each basis's values by group, taking the results of this bundle's tasks."""
        values_of: dict[StoredBasis, list[Values]] = {stored: [] for stored in self.valuations}
        for _ in self.parts:
            batches = list(islice(results, len(self.batches)))
            for place, by_group in enumerate(values_of.values()):
                by_group.extend(joined([batch[place] for batch in batches]))
        return values_of


def _bundles(valuations: Mapping[StoredBasis, Valuation]) -> list[_Bundle]:
    """Return the valuations in bundles."""
    alike = defaultdict(list)
    for stored in valuations:
        alike[stored.key.model, stored.basis.draw_count].append(stored)
    bundles = []
    for scenarios in alike.values():
        for start in range(0, len(scenarios), _SCENARIOS_PER_TASK):
            chosen = scenarios[start : start + _SCENARIOS_PER_TASK]
            bundles.append(_Bundle.of({stored: valuations[stored] for stored in chosen}))
    return bundles


def values_of_groups(
    valuations: Mapping[StoredBasis, Valuation], place: Place
) -> dict[StoredBasis, list[Values]]:
    """Return the values of each group on each basis."""
    bundles = _bundles(valuations)

    def build(graph: Graph, backend: Backend) -> list[Key]:
        keys = []
        for bundle in bundles:
            keys += bundle.add_tasks(graph, backend)
        return keys

    results = iter(place.compute(build))
    values_of: dict[StoredBasis, list[Values]] = {}
    for bundle in bundles:
        values_of |= bundle.values_from(results)
    return {stored: values_of[stored] for stored in valuations}
