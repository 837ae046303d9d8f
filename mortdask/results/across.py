"""Several forecasts as one: a mean or a pool of populations or sexes, or a mixture of models."""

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
from mortdask.errors import InputError, spans, unknown_name
from mortdask.kernels.fused import Backend
from mortdask.measures.question import Question
from mortdask.results.answer import Answer, Drawable
from mortdask.results.exposures import exposure_shares
from mortdask.results.pooled_rates import PooledRates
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

    def with_members(self, members: Sequence[Drawable]) -> "Combined":
        """Return the same combination of other forecasts."""
        return replace(self, members=members)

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


@dataclass(frozen=True, eq=False)
class Pooled(Combined):
    """The members as one population. `weights` are shares of exposure, by (member, age of `grid`).

    A couple belongs to no one population's table, so a value on two lives is the members' mean,
    weighted at the first life's age.
    """

    grid: Array
    exposure_years: Sequence[int]

    @classmethod
    def of(cls, members: Sequence[Drawable], across: str) -> Self:
        exposure = exposure_shares([member.forecasts[0] for member in members])
        return cls(members, exposure.shares, across, exposure.grid, exposure.years)

    def with_members(self, members: Sequence[Drawable]) -> "Pooled":
        """Return the pool of other forecasts, by their own exposures."""
        return Pooled.of(members, self.across)

    @property
    def _on_two_lives(self) -> bool:
        return self.question.options.second_age is not None

    @property
    def note(self) -> str:
        exposure = f"exposure in {spans(self.exposure_years)}"
        if self._on_two_lives:
            return (
                f"a value on two lives is the mean of each {self.across}'s, weighted by its "
                f"{exposure} at the first life's age"
            )
        return (
            f"death rates are pooled at each age, weighted by each {self.across}'s {exposure}; "
            "every measure is that of the pooled rates, draw by draw"
        )

    def _rates(self) -> PooledRates:
        answers = [member for member in self.members if isinstance(member, Answer)]
        return PooledRates(answers, self.grid, self.weights)

    def _mean_by_age(self, values: Sequence[Array]) -> Array:
        shares = self.weights[:, self.ages - self.grid[0]]
        mean: Array = np.einsum("ma,mya...->ya...", shares, np.array(values))
        return mean

    def central(self) -> Array:
        if self._on_two_lives:
            return self._mean_by_age([member.central() for member in self.members])
        return self._rates().central()

    def draws(self, indices: range, backend: Backend = "cpu") -> Array:
        if self._on_two_lives:
            draws = [member.draws(indices, backend) for member in self.members]
            return self._mean_by_age(draws).astype(np.float32)
        return self._rates().draws(indices, backend)


def read_weights(source: str | PathLike[str], across: str) -> dict[str, float]:
    """From a table with a column named as `across`, and one named `weight`."""
    from mortdask.data.named_columns import read_records

    table = read_records(Path(source), (across, "weight"), ["weight"])
    names = table.sexes(across) if across == "sex" else table.texts(across)
    if len({*names}) < len(names):
        raise InputError(f"{source}: a {across} has more than one weight")
    return dict(zip(names.tolist(), table.numbers("weight").tolist(), strict=True))


def _weights(
    members: Sequence[Drawable], across: str, given: Mapping[str, float] | str | None
) -> Array:
    names = [member.labels[across] for member in members]
    if given is None or isinstance(given, str):
        values = [1.0] * len(names)
    elif lacking := [name for name in names if name not in given]:
        raise InputError(f"there is no weight for it: {unknown_name(across, lacking[0], given)}")
    else:
        values = [given[name] for name in names]
    weights = np.array(values, float)
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.sum() > 0):
        raise InputError(f"weights are numbers from 0 up, and not all 0; these are {values}")
    return np.asarray(weights / weights.sum())


def _aligned(members: Sequence[Drawable], across: str, remarks: Remarks) -> list[Drawable]:
    """Return the members at the years and ages that all of them have."""
    names = [member.labels[across] for member in members]
    if across == "sex" and "total" in names and len(names) > 1:
        raise InputError("a mean across sexes would count `total` twice; select female,male")
    years = reduce(np.intersect1d, [member.years for member in members])
    ages = reduce(np.intersect1d, [member.ages for member in members])
    if not len(years) or not len(ages):
        raise InputError(f"{', '.join(names[:6])} share no year and age; ask for one by name")
    if any(len(member.years) > len(years) or len(member.ages) > len(ages) for member in members):
        remarks.notes.append(f"only the years and ages that every {across} has are combined")
    return [member.at(years, ages) for member in members]


def _combination(
    members: Sequence[Drawable],
    across: str,
    weights: Mapping[str, float] | str | None,
    remarks: Remarks,
) -> Combined:
    if not isinstance(weights, str) or weights != "exposure":
        return Combined(members, _weights(members, across, weights), across)
    if across == "model":
        remarks.advice.append("the models share one exposure, so their weights are equal")
        return Combined(members, _weights(members, across, "equal"), across)
    pool = Pooled.of(members, across)
    remarks.advice.append(pool.note)
    return pool


def whole_groups(
    answers: Sequence[Answer], forecasts: Sequence[StoredForecast], across: str, remarks: Remarks
) -> list[Answer]:
    """Return the answers of those means in which no population or sex would be missing."""

    def group_of(forecast: StoredForecast) -> tuple[str, ...]:
        return tuple(label for name, label in forecast.entry.labels.items() if name != across)

    answered = {answer.forecast.entry for answer in answers}
    absent = [forecast for forecast in forecasts if forecast.entry not in answered]
    if not absent:
        return list(answers)
    incomplete = {group_of(forecast) for forecast in absent}
    whole = [answer for answer in answers if group_of(answer.forecast) not in incomplete]
    cause = f"{absent[0].entry} has none of these years and ages"
    if not whole:
        raise InputError(f"{cause}, so the mean across every {across} cannot be taken")
    remarks.notes.append(f"{cause}, and the rows that would lack a {across} are left out")
    return whole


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
        key = [label for name, label in answer.labels.items() if name != across]
        key.append(repr(answer.question))
        if by_birth:
            key.append(str(answer.ages[0]))  # A forecast then has one answer for each age.
        groups[tuple(key)].append(answer)
    combinations_made = []
    for members in groups.values():
        combination = _combination(_aligned(members, across, remarks), across, weights, remarks)
        if across != "model" and not are_joint(combination.forecasts):
            remarks.notes.append(
                f"{combination.labels['model']} simulates each {across} independently, so the "
                "spread of their mean is too narrow wherever they really move together"
            )
        combinations_made.append(combination)
    if len({len(members) for members in groups.values()}) > 1:
        remarks.notes.append(f"not every row combines the same number of each {across}")
    return combinations_made
