"""Cut the draws that a query needs into pieces of work.

Subjects whose draws are best made together, such as the scenarios of a fit, form a *group*. A group
is cut into *blocks* of years and ages whose draws fit in memory. A *bundle* is the blocks that one
task takes: one, or several small ones of the same series.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from mortdask.conventions import Array
from mortdask.measures.statistics import cell_blocks
from mortdask.results.answer import Drawable, kinship

# These bound the memory of one task.
_VALUES_PER_BLOCK = 16_000_000
_MOST_IN_A_GROUP = 16
# Small blocks of one series share a task, and so its observed data, if that leaves enough tasks.
_VALUES_PER_BUNDLE = 1_000_000
_FEWEST_SERIES_TO_BUNDLE = 8


@dataclass(frozen=True)
class Subject:
    """What is summarised: an answer, less a `reference` draw by draw if there is one."""

    answer: Drawable
    reference: Drawable | None = None

    @property
    def sides(self) -> list[Drawable]:
        """The answer, and then the reference if there is one."""
        if self.reference is None:
            return [self.answer]
        return [self.answer, self.reference]

    @property
    def count(self) -> int:
        """The number of draws that all sides have."""
        return min(side.count for side in self.sides)

    def for_cells(self, years: Array, ages: Array) -> "Subject":
        """Return the same subject at other years and ages."""
        answer = self.answer.for_cells(years, ages)
        if self.reference is None:
            return Subject(answer)
        return Subject(answer, self.reference.for_cells(years, ages))


@dataclass(frozen=True)
class Block:
    """Some years and ages of the subjects that stand at `places` in the query.

    `cells` says where those years and ages lie in the subjects' whole tables.
    """

    subjects: list[Subject]
    places: list[int]
    cells: tuple[slice, slice]

    @property
    def count(self) -> int:
        """The number of draws of each subject."""
        return self.subjects[0].count

    @property
    def size(self) -> int:
        """The number of values that are drawn, for a mean or pool those of all its members."""
        answer = self.subjects[0].answer
        cell_count = len(answer.years) * len(answer.ages)
        return len(self.subjects) * len(answer.forecasts) * cell_count * self.count

    @property
    def references(self) -> list[Drawable]:
        """The distinct references of its subjects."""
        references = dict.fromkeys(subject.reference for subject in self.subjects)
        return [reference for reference in references if reference is not None]


def blocks_of(subjects: dict[int, Subject]) -> list[Block]:
    """Return the blocks of some subjects, which are given by their places in the query."""
    # Subjects with one reference, or with references that are kin, go together for its sake.
    groups = defaultdict(list)
    for place, subject in subjects.items():
        groups[kinship(subject.sides[-1]), subject.count].append(place)

    blocks = []
    for places in groups.values():
        first = subjects[places[0]]
        years = first.answer.years
        ages = first.answer.ages
        cells_per_block = max(_VALUES_PER_BLOCK // first.count, 1)
        # One life table gives all the ages of a year, so they are parted last.
        ages_per_block = min(cells_per_block, len(ages))
        subjects_per_block = min(cells_per_block // ages_per_block, len(places), _MOST_IN_A_GROUP)
        years_per_block = cells_per_block // (ages_per_block * subjects_per_block)
        for start in range(0, len(places), subjects_per_block):
            block_places = places[start : start + subjects_per_block]
            for cells in cell_blocks(len(years), len(ages), years_per_block, ages_per_block):
                rows, columns = cells
                parts = [
                    subjects[place].for_cells(years[rows], ages[columns]) for place in block_places
                ]
                blocks.append(Block(_sharing_references(parts), block_places, cells))
    return blocks


def _sharing_references(subjects: Sequence[Subject]) -> list[Subject]:
    """Return the subjects with one object for each distinct reference, which is loaded once."""
    references: dict[Hashable, Drawable] = {}
    sharing = []
    for subject in subjects:
        reference = subject.reference
        if reference is not None:
            names = tuple(forecast.entry.key for forecast in reference.forecasts)
            reference = references.setdefault(names, reference)
        sharing.append(Subject(subject.answer, reference))
    return sharing


def bundles_of(blocks: Sequence[Block], most_draws: int) -> list[list[Block]]:
    """Return the blocks that each task is to take. One with over `most_draws` stays alone."""
    by_series = defaultdict(list)
    for block in blocks:
        by_series[block.subjects[0].answer.forecasts[0].entry.series_key].append(block)
    if len(by_series) < _FEWEST_SERIES_TO_BUNDLE:
        return [[block] for block in blocks]

    bundles: list[list[Block]] = []
    for of_series in by_series.values():
        room = 0
        for block in of_series:
            if block.count > most_draws:
                bundles.append([block])
                room = 0
            elif block.size > room:
                bundles.append([block])
                room = _VALUES_PER_BUNDLE - block.size
            else:
                bundles[-1].append(block)
                room -= block.size
    return bundles
