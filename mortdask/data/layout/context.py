"""What a table's titles, sheet name and file name say about all of its rows."""

import re
from dataclasses import dataclass

from mortdask.data.hints import Hints
from mortdask.data.labels import quantity_in, scale_in, sex_in, year_in
from mortdask.data.layout import Layout
from mortdask.errors import InputError

_COHORT_FILE = re.compile(r"(^|\.)(c(Mx|Exposures|Deaths)|[fmb]ltcoh)(_|$)")
_COHORT_TITLE = re.compile(r"\bcohorts?\b|kohorten|generationensterbetafel", re.I)


@dataclass(frozen=True)
class Context:
    population: str
    sex: str | None
    year: int | None
    quantity: str | None
    scale: float | None


def context_of(
    name: str, stem: str, sheet: str, population: str, layout: Layout, hints: Hints
) -> Context:
    """The user's hints come first, then the sheet's name, the titles and the file's name."""
    titles = [re.split(r"last modified", title, flags=re.I)[0] for title in layout.titles]
    title = " ".join(titles)
    by_cohort = "cohort" in layout.labels and "year" not in layout.labels
    titled = _COHORT_TITLE.search(title) and not re.search(r"\bperiod\b|lexis", title, re.I)
    if by_cohort or titled or _COHORT_FILE.search(stem):
        raise InputError(
            f"{name}, row {layout.start if by_cohort else 1}: these are cohort data, by year of "
            "birth. Period data, by calendar year, are needed, such as HMD's Mx_1x1.txt"
        )
    quantities = [quantity_in(text) for text in (sheet, title, stem.rpartition(".")[2], stem)]
    named = [quantity for quantity in quantities if quantity]
    unnamed = "quantity" not in layout.labels and not all(v.quantity for v in layout.values)
    if unnamed and not (hints.quantity or quantities[0]) and len({*named}) > 1:
        raise InputError(
            f"{name}, row 1: the title says {named[0]} and the file's name says {named[-1]}; "
            "set `quantity` to the right one"
        )
    sexes = (sex_in(sheet, initials=True), sex_in(title), sex_in(stem, initials=True))
    return Context(
        hints.population or population,
        hints.sex or next(filter(None, sexes), None),
        hints.year or next(filter(None, map(year_in, (sheet, title, stem))), None),
        hints.quantity or next(iter(named), None),
        scale_in(title) if unnamed else None,
    )
