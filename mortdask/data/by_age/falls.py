"""From the values of an improvement scale to yearly falls in q.

The fall r in year t is such that q(t) = q(t - 1) (1 - r(t)). A scale's values v may be:

    improvement    r = v
    change         r = -v
    exponent       r = 1 - exp(-v)
    factor         r = 1 - v
    cumulative     r(t) = 1 - R(t) / R(t - 1), with R = v or 1 - v the ratio of q to a base year's
"""

import re
from dataclasses import dataclass, field

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import meanings
from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import ScaleHints
from mortdask.data.vocabulary.titles import statements_in
from mortdask.errors import InputError

# A larger yearly fall is refused, and a median one above `_VERY_FAST` gets a warning.
LARGEST_FALL = 0.3
_VERY_FAST = 0.06
# No published scale stays below this many per cent, and none reaches it as a fraction.
LEAST_IN_PER_CENT = 0.1
_NAMES = {
    "improvement": "yearly falls in q",
    "change": "yearly changes in q, which are negative where it falls",
    "exponent": "yearly falls in log q",
    "factor": "ratios of q to that of the year before",
    "cumulative": "cumulative changes since a base year",
}
# A comment such as "negative values indicate a decrease"
_NEGATIVE_IS_FALL = re.compile(r"negative[^.]{0,40}(decrease|reduction|improve|decline)", re.I)
# A title such as "annual change" or "changes in mortality"
_OF_CHANGES = re.compile(
    r"\b(annual|yearly|rates? of|percent(age)?|relative) changes?\b"
    r"|\bchanges? (in|of) (the )?(q|mortality|death)|\bmortality changes?\b|^changes?$"
)
# A sign of an exponential formula: "lambda", "exp(-" or "e^"
_EXPONENT = re.compile(r"\blamb?da\b|λ|\bexp ?[(\[] ?[-−]|\be\^", re.I)
# "cumulative" and the German "kumuliert"
_CUMULATIVE = re.compile(r"cumul|kumul", re.I)
# A heading such as "Change" or "qx changes"
_CHANGE = re.compile(r"\bchange", re.I)


@dataclass(eq=False)
class Falls:
    """Yearly falls by (year, age). `read_as` says in words what the values were taken for.

    `years_lost` counts the first years that have no fall, as they are only the base for the next.
    """

    rates: Array
    read_as: str
    years_lost: int = 0
    warnings: list[str] = field(default_factory=list)


def _looks_like_mortality(ages: Array, values: Array) -> bool:
    """Return whether values grow exponentially through adult ages, as q does and no scale."""
    adult = (ages >= 35) & (ages <= 95) & (values > 0) & (values < 1)
    if adult.sum() < 5 or np.ptp(values[adult]) == 0:
        return False
    logs = np.log(values[adult])
    slope = np.polyfit(ages[adult], logs, 1)[0]
    is_steady = np.corrcoef(ages[adult], logs)[0, 1] > 0.95
    # Adult mortality grows by about a tenth with each year of age, and never by as little as 4%.
    return bool(is_steady and slope > 0.04 and (values >= 0).all())


def _check_not_mortality(column: Column, hints: ScaleHints) -> None:
    """Refuse a table of death probabilities that was given as a scale."""
    says_scale = meanings.speaks_of_improvement(f"{column.heading} {column.title}")
    says_rates = meanings.quantity_of_heading(column.heading) in ("qx", "mx")
    rises = column.values[-1] > column.values[0]
    is_headed_as_mortality = says_rates and rises and not says_scale
    if _looks_like_mortality(column.ages, column.values) or is_headed_as_mortality:
        raise InputError(
            f"{column.name}: it rises with age like a table of death probabilities, and is no "
            "improvement scale; give it as the base table, or insist with "
            f"{hints.to_paste('quantity', 'improvement')}"
        )


def _accumulates(values: Array) -> bool:
    """Return whether values move steadily away from 0 or from 1 with the years."""
    if len(values) < 3:
        return False
    means = values.mean(axis=1)
    # Ratios start near 1, and cumulative falls near 0.
    distances = 1 - means if means[0] > 0.5 else means
    steps = np.diff(distances)
    is_steady = (steps > 0).all() and steps[-1] > steps[0] / 10
    starts_at_base = abs(distances[0]) < 1.5 * steps[0]
    # Yearly falls may rise steadily too, on their way to a long-term rate.
    is_far = distances[-1] > (0.035 if starts_at_base else _VERY_FAST)
    return bool(is_steady and (is_far or (means[0] > 0.5 and starts_at_base)))


def _says_change(column: Column) -> bool:
    """Return whether the values are called changes, as by "Change of method" they are not."""
    if _NEGATIVE_IS_FALL.search(column.comments) or _CHANGE.search(column.heading):
        return True
    return any(map(_OF_CHANGES.search, statements_in(column.title)))


def _stated_quantity(column: Column, values: Array, hints: ScaleHints) -> str:
    """Return what the file says that it holds. Refuse it if that is no fall and needs a hint."""
    about = f"{column.heading} {column.title}"
    if _accumulates(values) and _CUMULATIVE.search(about):
        return "cumulative"
    if _accumulates(values) or _CUMULATIVE.search(column.heading):
        raise InputError(
            f"{column.name}: it seems to hold {_NAMES['cumulative']}, not yearly falls; say "
            f"{hints.to_paste('quantity', 'cumulative')}, or insist with "
            f"{hints.to_paste('quantity', 'improvement')}"
        )
    _check_not_mortality(column, hints)
    if _EXPONENT.search(about):
        raise InputError(
            f"{column.name}: it holds the trend factors of an exponential formula, not yearly "
            "falls. To let q fall by exp(-value) in every year, without any damping that the "
            f"formula has, say {hints.to_paste('quantity', 'exponent')}"
        )
    if _says_change(column) and np.median(values) < 0:
        return "change"
    return "improvement"


def _of_cumulative(column: Column, values: Array) -> Array:
    """Return yearly falls from cumulative values by (year, age). The first year has none."""
    if len(values) < 2:
        raise InputError(f"{column.name}: cumulative values give yearly falls only year by year")
    ratios = values if np.median(values[0]) > 0.5 else 1 - values
    if (ratios <= 0).any():
        raise InputError(f"{column.name}: its cumulative values take q to 0 or below")
    return np.asarray(1 - ratios[1:] / ratios[:-1])


def _rates(column: Column, values: Array, quantity: str) -> Array:
    """Return the yearly falls that values of this quantity stand for."""
    if quantity == "change":
        return 0 - values  # Unlike -values, this gives no negative zero.
    if quantity == "exponent":
        return np.asarray(-np.expm1(-values))
    if quantity == "factor":
        return 1 - values
    if quantity == "cumulative":
        return _of_cumulative(column, values)
    return values


def _too_large(column: Column, values: Array, rates: Array, hints: ScaleHints) -> InputError:
    """Return the error for falls that cannot be yearly ones, with the likeliest remedy."""
    if _looks_like_mortality(column.ages, 1 - values[0]):
        remedy = "It looks like a table of survival probabilities; give it as the base table"
    elif np.abs(1 - values).max() < 0.1 and np.median(values) < 1:
        remedy = f"If it holds {_NAMES['factor']}, say {hints.to_paste('quantity', 'factor')}"
    elif np.abs(values).max() < 15:
        remedy = f"If it is in per cent, put % in its heading or say {hints.to_paste('scale', 100)}"
    else:
        remedy = "Say what it holds with the hints quantity and scale"
    return InputError(
        f"{column.name}: an improvement scale holds yearly falls, such as 0.015 for 1.5%, not "
        f"{np.abs(rates).max():g}. {remedy}"
    )


def yearly_falls(column: Column, values: Array, hints: ScaleHints) -> Falls:
    """Return the falls that `values` by (year, age) stand for. `column` is their first year's."""
    warnings = []
    unit = meanings.given_unit(column, hints.scale)
    if unit is None:
        unit = meanings.stated_unit(column)
        # Under a heading with %, a spreadsheet shows 1.5% and holds 0.015.
        if unit > 1 and 0 < np.abs(values).max() < LEAST_IN_PER_CENT:
            warnings.append(
                f"it says per {unit:,.10g}, but its values are plausible only as they stand; to "
                f"divide them, say {hints.to_paste('scale', int(unit))}"
            )
            unit = 1.0
    values = values / unit
    quantity = hints.quantity or _stated_quantity(column, values, hints)
    rates = _rates(column, values, quantity)
    if not np.abs(rates).max() <= LARGEST_FALL:
        raise _too_large(column, values, rates, hints)
    if not hints.quantity and np.median(rates) < 0:
        warnings.append(
            "it is mostly negative, so mortality rises; if a negative value is a fall, say "
            f"{hints.to_paste('quantity', 'change')}"
        )
    if np.median(rates) > _VERY_FAST:
        warnings.append(f"q falls by {np.median(rates):.1%} a year, which is very fast")
    read_as = _NAMES[quantity] if unit == 1 else f"{_NAMES[quantity]}, per {unit:,.10g}"
    return Falls(rates, read_as, len(values) - len(rates), warnings)
