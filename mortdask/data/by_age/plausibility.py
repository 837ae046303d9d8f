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
    """Return words that quote the middle one of these values, for a message."""
    middle = len(ages) // 2
    return f"gives q = {qx[middle]:.3g} at age {ages[middle]}"


def is_constant(qx: Array) -> bool:
    """Return whether q is the same at every age before the table closes, as in a worked example."""
    return len(set(qx[qx < 1].tolist())) <= 1


def _check_not_too_high(ages: Array, qx: Array) -> None:
    """Raise if q at three ages after early childhood is far above the heaviest mortality."""
    # A short table may be a worked example, with round and high values.
    least_ceiling = 0.3 if len(ages) >= ENOUGH_AGES else 0.6
    ceiling = np.maximum(2 * heaviest(ages), least_ceiling)
    ceiling[ages <= 95] = np.minimum(ceiling[ages <= 95], 0.7)
    too_high = (ages >= 5) & (qx > ceiling)
    if too_high.any() and too_high.sum() >= min(3, len(ages)):
        raise ImplausibleError(
            f"{_at_middle(ages[too_high], qx[too_high])}, far above any people's mortality"
        )


def _check_rises(ages: Array, qx: Array) -> None:
    """Raise unless q is higher in the last third of the ages from 50 to 100 than in the first."""
    adult = (ages >= 50) & (ages <= 100)
    if adult.sum() < 15:
        return
    youngest, _, oldest = np.array_split(qx[adult], 3)
    if np.median(oldest) <= np.median(youngest):
        raise ImplausibleError(
            f"does not rise with age from {ages[adult][0]} to {ages[adult][-1]}, as mortality does"
        )


def _check_not_too_low(ages: Array, qx: Array) -> None:
    """Raise if q is mostly under a quarter of the lightest mortality, of adults or of the old."""
    adult = ages >= 20
    old = (ages >= 80) & (ages <= 100)
    for judged in (adult, old):
        if judged.any() and np.median(qx[judged] / lightest(ages[judged])) < 0.25:
            raise ImplausibleError(
                f"{_at_middle(ages[judged], qx[judged])}, far below any people's mortality"
            )


def check_shape(ages: Array, qx: Array) -> None:
    """Raise `ImplausibleError` if q is far too high or too low, or falls with age."""
    before_close = qx < 1
    ages = ages[before_close]
    qx = qx[before_close]
    _check_not_too_high(ages, qx)
    if is_constant(qx) or len(ages) < ENOUGH_AGES:
        return
    _check_rises(ages, qx)
    _check_not_too_low(ages, qx)


def doubts(ages: Array, qx: Array) -> list[str]:
    """Return what is odd about a table that is accepted."""
    if is_constant(qx):
        return ["its q is the same at every age"] if len(ages) >= ENOUGH_AGES else []
    remarks = []
    if (qx == 0).any():
        remarks.append(f"nobody dies at ages {spans(ages[qx == 0])}, where q is 0")
    before = qx[:-2]
    inner = qx[1:-1]
    after = qx[2:]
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
