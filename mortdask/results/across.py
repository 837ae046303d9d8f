"""Several forecasts as one: a weighted mean of populations or sexes, or a mixture of models."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations, islice
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError, unknown_name
from mortdask.kernels.fused import Backend
from mortdask.measures.question import Question
from mortdask.results.answer import Drawable
from mortdask.results.remarks import Remarks
from mortdask.store.forecast import StoredForecast

ACROSS = ("population", "sex", "model")
Weights = str | PathLike[str] | Mapping[str, float] | None


def share_shocks(one: StoredForecast, other: StoredForecast) -> bool:
    if one.description.random_key != other.description.random_key:
        return False
    ours, theirs = (forecast.simulation.central.process.streams for forecast in (one, other))
    return one.entry.unit == other.entry.unit or bool(len(np.intersect1d(ours, theirs)))


def are_joint(forecasts: Sequence[StoredForecast]) -> bool:
    """Whether all share shocks. A sample of the pairs tells, since a model treats all alike."""
    keys = {tuple(one.description.random_key) for one in forecasts}
    pairs = islice(combinations(forecasts, 2), 6)
    return len(keys) == 1 and all(share_shocks(*pair) for pair in pairs)


@dataclass(frozen=True, eq=False)
class Combined:
    """The weighted mean of `members`, draw by draw; across models, each draw is one member's."""

    members: Sequence[Drawable]
    weights: Array
    across: str

    @property
    def question(self) -> Question:
        return self.members[0].question

    @property
    def years(self) -> Array:
        return self.members[0].years

    @property
    def ages(self) -> Array:
        return self.members[0].ages

    @property
    def count(self) -> int:
        return min(member.count for member in self.members)

    @property
    def labels(self) -> dict[str, str]:
        return self.members[0].labels | {
            self.across: "mixture" if self.across == "model" else "mean"
        }

    @property
    def forecasts(self) -> Sequence[StoredForecast]:
        return [forecast for member in self.members for forecast in member.forecasts]

    def at(self, years: Array, ages: Array) -> Self:
        return replace(self, members=[member.at(years, ages) for member in self.members])

    def central(self) -> Array:
        return np.tensordot(self.weights, [member.central() for member in self.members], 1)

    def draws(self, indices: range, backend: Backend = "cpu") -> Array:
        total = np.zeros((len(self.years), len(self.ages), len(indices)))
        ends = np.round(np.cumsum([0, *self.weights]) * self.count).astype(int)
        for number, member in enumerate(self.members):
            if self.across != "model":
                total += self.weights[number] * member.draws(indices, backend)
            elif own := range(
                max(ends[number], indices.start), min(ends[number + 1], indices.stop)
            ):
                places = slice(own.start - indices.start, own.stop - indices.start)
                total[..., places] = member.draws(own, backend)
        return total.astype(np.float32)


def read_weights(source: str | PathLike[str], across: str) -> dict[str, float]:
    """From a table with a column named as `across`, and one named `weight`."""
    from mortdask.data.named_columns import read_records

    table = read_records(Path(source), (across, "weight"), ["weight"])
    names = table.sexes(across) if across == "sex" else table.texts(across)
    if len({*names}) < len(names):
        raise InputError(f"{source}: a {across} has more than one weight")
    return dict(zip(names.tolist(), table.numbers("weight").tolist(), strict=True))


def _sizes(members: Sequence[Drawable]) -> list[float] | None:
    """Person-years in each member's last year that has exposures."""
    sizes = []
    for forecast in (member.forecasts[0] for member in members):
        series = forecast.store.series(*forecast.entry[:2])
        if series.exposure is None:
            return None
        by_year = np.nansum(series.exposure[series.years < forecast.years[0]], axis=1)
        sizes.append(float(by_year[by_year > 0][-1]))
    return sizes


def _weights(
    members: Sequence[Drawable], across: str, given: Mapping[str, float] | str | None
) -> Array:
    names = [member.labels[across] for member in members]
    if given is None or given == "equal":
        values = [1.0] * len(names)
    elif isinstance(given, str):
        if not (sizes := _sizes(members)):
            raise InputError("weights by exposure need data with exposures; give a file instead")
        values = sizes
    elif lacking := [name for name in names if name not in given]:
        raise InputError(f"there is no weight for it: {unknown_name(across, lacking[0], given)}")
    else:
        values = [given[name] for name in names]
    weights = np.array(values, float)
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.sum() > 0):
        raise InputError(f"weights are numbers from 0 up, and not all 0; these are {values}")
    return np.asarray(weights / weights.sum())


def combined(
    answers: Sequence[Drawable], across: str, weights: Weights, remarks: Remarks, *, by_birth: bool
) -> list[Combined]:
    """`weights` are by name, in a file, "equal" (the default) or "exposure"."""
    if across not in ACROSS:
        raise InputError(unknown_name("value of `across`", across, ACROSS))
    if remarks.incomplete:
        remarks.require_some([])  # A mean of only some would look like the mean of all.
    if isinstance(weights, str | PathLike) and weights not in ("equal", "exposure"):
        weights = read_weights(weights, across)
    assert not isinstance(weights, PathLike)
    groups = defaultdict[tuple[str, ...], list[Drawable]](list)
    for answer in answers:
        others = [label for name, label in answer.labels.items() if name != across]
        key = (*others, repr(answer.question))
        # With birth cohorts, a forecast has one answer for each age.
        groups[*key, str(answer.ages[0]) * by_birth].append(answer)
    found = []
    for members in groups.values():
        names = [member.labels[across] for member in members]
        if across == "sex" and "total" in names and len(names) > 1:
            raise InputError("a mean across sexes would count `total` twice; select female,male")
        years, ages = (
            reduce(np.intersect1d, [getattr(m, n) for m in members]) for n in ("years", "ages")
        )
        if not len(years) or not len(ages):
            raise InputError(f"{', '.join(names[:6])} share no year and age; ask for one by name")
        if any((len(m.years), len(m.ages)) != (len(years), len(ages)) for m in members):
            remarks.notes.append(f"only the years and ages that every {across} has are combined")
        one = Combined(
            [m.at(years, ages) for m in members], _weights(members, across, weights), across
        )
        if across != "model" and not are_joint(one.forecasts):
            remarks.notes.append(
                f"{one.labels['model']} simulates each {across} independently, so the spread of "
                "their mean is too narrow wherever they really move together"
            )
        found.append(one)
    if len({len(one.members) for one in found}) > 1:
        remarks.notes.append(f"not every row combines the same number of each {across}")
    return found
