"""Group the answers that differ only in population, sex or model, and combine each group."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from mortdask.errors import InputError
from mortdask.results.answer import Answer, Drawable
from mortdask.results.combined import Combined, Pooled
from mortdask.results.remarks import Remarks
from mortdask.results.shocks import are_joint
from mortdask.results.weights import Weights, given_weights, shares_of
from mortdask.store.forecast import StoredForecast

_NAMES_IN_AN_ERROR = 6


def combine(
    answers: Sequence[Drawable], across: str, weights: Weights, remarks: Remarks, *, by_birth: bool
) -> list[Drawable]:
    """Return one answer for each group of answers that differ only in the coordinate `across`.

    `weights` are "equal" (the default), "exposure", a file, or a mapping from names.
    """
    # A mean of only some forecasts would look like the mean of all.
    remarks.require_all()
    given = given_weights(weights, across)
    groups = _groups(answers, across, by_birth=by_birth)

    combinations: list[Drawable] = []
    for group in groups:
        members = _aligned(group, across, remarks)
        if weights == "exposure":
            combination = _by_exposure(members, across, remarks)
        else:
            combination = _by_weights(members, across, given)
        if across != "model" and not are_joint(combination.forecasts):
            remarks.warnings.append(
                f"{combination.labels['model']} simulates each {across} independently, so the "
                "spread of their mean is too narrow wherever they really move together"
            )
        combinations.append(combination)

    if len({len(group) for group in groups}) > 1:
        remarks.warnings.append(f"not every row combines the same number of each {across}")
    return combinations


def whole_groups(
    answers: Sequence[Answer], forecasts: Sequence[StoredForecast], across: str, remarks: Remarks
) -> list[Answer]:
    """Return the answers of those means in which no population or sex would be missing."""
    answered = {answer.forecast.entry for answer in answers}
    absent = [forecast.entry for forecast in forecasts if forecast.entry not in answered]
    if not absent:
        return list(answers)

    incomplete = {_group_names(entry.labels, across) for entry in absent}
    whole = [answer for answer in answers if _group_names(answer.labels, across) not in incomplete]
    cause = f"{absent[0]} has none of these years and ages"
    if not whole:
        raise InputError(f"{cause}, so the mean across every {across} cannot be taken")
    remarks.warnings.append(f"{cause}, and the rows that would lack a {across} are left out")
    return whole


def _group_names(labels: Mapping[str, str], across: str) -> tuple[str, ...]:
    """Return the names that all members of a group share: every one but that of `across`."""
    return tuple(name for coordinate, name in labels.items() if coordinate != across)


def _groups(answers: Sequence[Drawable], across: str, *, by_birth: bool) -> list[list[Drawable]]:
    """Return the answers in groups that ask the same question and differ only in `across`."""
    groups = defaultdict(list)
    for answer in answers:
        # With birth cohorts, a forecast has one answer for each age.
        age = int(answer.ages[0]) if by_birth else None
        groups[_group_names(answer.labels, across), repr(answer.question), age].append(answer)
    return list(groups.values())


def _aligned(members: Sequence[Drawable], across: str, remarks: Remarks) -> list[Drawable]:
    """Return the members at the years and ages that all of them have."""
    names = [member.labels[across] for member in members]
    if across == "sex" and "total" in names and len(names) > 1:
        raise InputError("a mean across sexes would count `total` twice; select female,male")

    years = reduce(np.intersect1d, [member.years for member in members])
    ages = reduce(np.intersect1d, [member.ages for member in members])
    if not len(years) or not len(ages):
        listed = ", ".join(names[:_NAMES_IN_AN_ERROR])
        raise InputError(f"{listed} share no year and age; ask for one by name")
    if any(len(member.years) > len(years) or len(member.ages) > len(ages) for member in members):
        remarks.warnings.append(f"only the years and ages that every {across} has are combined")
    return [member.for_cells(years, ages) for member in members]


def _by_weights(
    members: Sequence[Drawable], across: str, given: Mapping[str, float] | None
) -> Combined:
    """Return the members' mean or mixture, with the weights given or else equal ones."""
    names = [member.labels[across] for member in members]
    return Combined(members, shares_of(names, across, given), across)


def _by_exposure(members: Sequence[Drawable], across: str, remarks: Remarks) -> Combined:
    """Return the pool of populations or sexes, or the equal mixture of models, and say which."""
    if across == "model":
        remarks.notes.append("the models share one exposure, so their weights are equal")
        return _by_weights(members, across, given=None)
    pool = Pooled.of(members, across)
    remarks.notes.append(pool.note)
    return pool
