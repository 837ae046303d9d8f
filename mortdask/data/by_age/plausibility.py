"""Whether death probabilities by age are such as people could have."""

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import spans

# Yearly hazards that bound those of published tables, from today's annuitants to India in 1901.
_AGES = (10, 20, 40, 60, 70, 80, 90, 100)
_LIGHTEST = (2e-5, 4e-5, 1.5e-4, 1e-3, 3.5e-3, 0.016, 0.07, 0.16)
_HEAVIEST = (0.015, 0.02, 0.035, 0.065, 0.11, 0.21, 0.4, 0.8)
# A shorter table has no shape to judge.
ENOUGH_AGES = 10


class ImplausibleError(ValueError):
    """Values cannot be what they were taken for. Another reading of them may be tried."""


def lightest(ages: Array) -> Array:
    """Return the lowest yearly hazard that is to be expected at these ages."""
    return np.asarray(np.exp(np.interp(ages, _AGES, np.log(_LIGHTEST))))


def heaviest(ages: Array) -> Array:
    """Return the highest yearly hazard that is to be expected at these ages."""
    return np.asarray(np.exp(np.interp(ages, _AGES, np.log(_HEAVIEST))))


def check_range(ages: Array, qx: Array) -> None:
    """Raise `ImplausibleError` unless each q is a probability."""
    wrong = ~((qx >= 0) & (qx <= 1))
    if wrong.any():
        raise ImplausibleError(
            f"gives q = {qx[wrong][0]:g} at age {ages[wrong][0]}, and a probability lies from 0 "
            "to 1"
        )


def _at_middle(ages: Array, qx: Array) -> str:
    middle = len(ages) // 2
    return f"gives q = {qx[middle]:.3g} at age {ages[middle]}"


def is_constant(qx: Array) -> bool:
    """Say whether q is the same at every age before the table closes, as in a worked example."""
    return len(set(qx[qx < 1].tolist())) <= 1


def check_shape(ages: Array, qx: Array) -> None:
    """Raise `ImplausibleError` if q is far too high or too low, or falls with age."""
    is_open = qx < 1
    ages, qx = ages[is_open], qx[is_open]
    is_long = len(ages) >= ENOUGH_AGES
    ceiling = np.maximum(2 * heaviest(ages), 0.3 if is_long else 0.6)
    ceiling[ages <= 95] = np.minimum(ceiling[ages <= 95], 0.7)
    too_high = (ages >= 5) & (qx > ceiling)
    if too_high.any() and too_high.sum() >= min(3, len(ages)):
        raise ImplausibleError(
            f"{_at_middle(ages[too_high], qx[too_high])}, far above any people's mortality"
        )
    if is_constant(qx) or not is_long:
        return
    adult = (ages >= 50) & (ages <= 100)
    if adult.sum() >= 15:
        thirds = np.array_split(qx[adult], 3)
        if np.median(thirds[-1]) <= np.median(thirds[0]):
            raise ImplausibleError(
                f"does not rise with age from {ages[adult][0]} to {ages[adult][-1]}, as "
                "mortality does"
            )
    for judged in (ages >= 20, (ages >= 80) & (ages <= 100)):
        if judged.any() and np.median(qx[judged] / lightest(ages[judged])) < 0.25:
            raise ImplausibleError(
                f"{_at_middle(ages[judged], qx[judged])}, far below any people's mortality"
            )


def doubts(ages: Array, qx: Array) -> list[str]:
    """Return what is odd about a table that is accepted."""
    if is_constant(qx):
        return ["its q is the same at every age"] if len(ages) >= ENOUGH_AGES else []
    remarks = []
    if (qx == 0).any():
        remarks.append(f"nobody dies at ages {spans(ages[qx == 0])}, where q is 0")
    inner, before, after = qx[1:-1], qx[:-2], qx[2:]
    is_peak = inner > 3 * np.maximum(before, after)
    is_dip = 3 * inner < np.minimum(before, after)
    odd = (is_peak | is_dip) & (ages[1:-1] >= 30) & (inner > 0)
    if odd.any():
        remarks.append(
            f"q at ages {spans(ages[1:-1][odd])} is over three times, or under a third of, that "
            "of both neighbours; is it mistyped?"
        )
    adult = (ages >= 20) & (qx < 1)
    if adult.sum() >= ENOUGH_AGES:
        level = _at_middle(ages[adult], qx[adult])
        if np.median(qx[adult] / heaviest(ages[adult])) > 1.5:
            remarks.append(f"it {level}, which only very ill lives have; check its unit")
        if np.median(qx[adult] / lightest(ages[adult])) < 0.7:
            remarks.append(f"it {level}, which is very light; check that it has all causes")
    return remarks
