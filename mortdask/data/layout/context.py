"""Read what a table's titles, sheet name and file name say about all of its rows."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

from mortdask.data.containers.grid import Grid
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.roles import Layout
from mortdask.data.vocabulary.headings import heading_of, quantity_in
from mortdask.data.vocabulary.labels import Period, period_in, periods_in, sex_in, sex_of, words
from mortdask.errors import InputError

_COHORT_FILE = re.compile(r"(^|\.)(c(Mx|Exposures|Deaths)|[fmb]ltcoh)(_|$)")
_COHORT_TITLE = re.compile(r"\bcohorts?\b|kohorten|generationensterbetafel|par génération", re.I)
_PERIOD_TITLE = re.compile(r"\bperiod\b|lexis", re.I)
# What follows these words is about the publication, and its dates are not those of the data.
_PUBLICATION = re.compile(
    r"last (modified|update)|released|published|extracted|erstellt|©|copyright", re.I
)
_CITATION = re.compile(r"\b(source|quelle|fuente|fonte|bron)\b[^:]?:.*\d{4}", re.I)
_BEFORE_GLUED_YEAR = re.compile(r"(?<=[a-z]{4})(?=(19|20)\d\d$)")
# With one of these, a title's "total" is that of the sexes, and not of something else.
_BOTH_SEXES = {"both", "sexes", "bltper", "ambos", "sexos", "sessi", "geschlechter", "geslachten"}
# The names of files and sheets that leave no doubt of what they hold.
_HMD_FILE = re.compile(r"(?:.+\.)?(deaths|exposure|mx)s?_(?:\d+x\d+|lexis)", re.I)
_QUANTITY_SHEET = re.compile(r"(deaths|exposure|mx|qx|lx)s?", re.I)

# What gave a label, from the firmest down: the table's cells or headings, its title or folder, a
# guess such as a file's name, or nothing.
Evidence = Literal["cells", "title", "guess", "none"]


@dataclass(frozen=True)
class Origin:
    """The file that holds a table.

    `name` stands in messages, and `stem` is the name without folder and suffix. `population` is
    the one that its path suggests, which `is_guess` unless a folder or HMD's prefix gave it.
    """

    name: str
    stem: str
    population: str
    is_guess: bool


@dataclass(frozen=True)
class Naming:
    """How firmly a table names its population, sex and year."""

    population: Evidence
    sex: Evidence
    year: Evidence


@dataclass(frozen=True)
class Context:
    """What holds for the rows that do not say otherwise. `title` includes the sheet's name."""

    population: str
    sex: str | None
    period: Period | None
    naming: Naming
    quantity: str | None
    title: str
    notes: list[str]


class _TablePeriod(NamedTuple):
    """The year or years of a whole table, what gave them, and a note if they are in doubt."""

    period: Period | None
    evidence: Evidence
    note: str = ""


def titles_of(layout: Layout) -> list[str]:
    """Return the table's titles, without what they say of its publication."""
    return [_PUBLICATION.split(title, maxsplit=1)[0] for title in layout.header.titles]


def sex_in_titles(titles: list[str]) -> str | None:
    """Return the sex from a pair such as `Sex: F`, a last line of its own, or a phrase."""
    for title in titles:
        key, _, value = title.partition(" ")
        if heading_of(key).role == "sex" and sex_of(value):
            return sex_of(value)
    if titles and sex_of(titles[-1]):
        return sex_of(titles[-1])
    return sex_in(" ".join(titles))


def _refuse_cohort_data(grid: Grid, stem: str, layout: Layout, title: str) -> None:
    is_labelled_by_cohort = "cohort" in layout.labels and not layout.has_years
    is_titled_cohort = _COHORT_TITLE.search(title) and not _PERIOD_TITLE.search(title)
    if is_labelled_by_cohort or is_titled_cohort or _COHORT_FILE.search(stem):
        row = layout.header.row if is_labelled_by_cohort else 0
        raise InputError(
            f"{grid.place(row)}: these are cohort data, by year of birth. Period data, by "
            "calendar year, are needed, such as HMD's Mx_1x1.txt"
        )


def _table_sex(grid: Grid, stem: str, titles: list[str]) -> tuple[str | None, Evidence]:
    """Return the sex of the whole table. An initial, or `total` within a phrase, is a guess."""
    stated = sex_in(grid.sheet, initials=True) or sex_in_titles(titles)
    sex = stated or sex_in(stem, initials=True)
    if not sex:
        return None, "none"
    if sex == "total":
        phrases = [grid.sheet, *re.split("[,;:]", ",".join(titles))]
        stands_alone = "total" in map(sex_of, phrases)
        is_spelled_out = bool(_BOTH_SEXES & set(words(" ".join([stem, *phrases]))))
        is_firm = stands_alone or is_spelled_out
    else:
        is_firm = bool(stated or sex_in(stem))
    return sex, "title" if is_firm else "guess"


def _period_in_titles(
    grid: Grid, titles: list[str], hinted_year: int | None
) -> _TablePeriod | None:
    """Return the period in the sheet's name, in all titles together, or in the last with one."""
    title = " ".join(titles)
    periods = map(period_in, [grid.sheet, title, *reversed(titles)])
    period = next(filter(None, periods), None)
    if period is None:
        return None
    if len(periods_in(f"{grid.sheet}; {title}")) > 1:
        giver = "name" if period_in(grid.sheet) else "last title"
        note = f"where a table names several years, its {giver} gives the year; `year` sets another"
        return _TablePeriod(period, "guess", note)
    # A table of several years may stand for any of them.
    if hinted_year is not None and period.first <= hinted_year <= period.last:
        return _TablePeriod(period, "guess")
    # The year in a citation, or in an actuarial table's name, need not be that of the rates.
    if _CITATION.search(title) or grid.name.lower().endswith(".xml"):
        return _TablePeriod(period, "guess")
    return _TablePeriod(period, "title")


def _period_in_file_name(stem: str) -> _TablePeriod:
    period = period_in(stem)
    if period:
        return _TablePeriod(period, "guess")
    # A year that is glued to a word may be part of a table's number, so it is the last resort.
    period = period_in(_BEFORE_GLUED_YEAR.sub(" ", stem))
    if period:
        note = f"the year {period.middle} is taken from the file's name; `year` sets another"
        return _TablePeriod(period, "guess", note)
    return _TablePeriod(None, "none")


def _quantity_in_titles(titles: list[str]) -> str | None:
    """Return the quantity of all titles together, or if that is of no use, of the last with one."""
    quantity = quantity_in(" ".join(titles))
    if quantity not in (None, "other", "ex"):
        return quantity
    return next(filter(None, map(quantity_in, reversed(titles))), None)


def _mentioned_quantities(grid: Grid, stem: str, titles: list[str]) -> list[str]:
    """Return the quantities in the sheet's name, the titles and the file's name, in that order."""
    after_prefix = stem.rpartition(".")[2]
    mentions = [
        quantity_in(grid.sheet),
        _quantity_in_titles(titles),
        quantity_in(after_prefix),
        quantity_in(stem),
    ]
    quantities = [quantity for quantity in mentions if quantity and quantity != "other"]
    # Titles and file names speak of populations in any case.
    return [quantity for quantity in quantities if quantity != "population"] or quantities


def _table_quantity(grid: Grid, stem: str, layout: Layout, hints: Hints) -> str | None:
    """Return the quantity of the values that no heading or label names."""
    if hints.quantity:
        # Against such a name the hint does not count, and it is refused later if it differs.
        certain = _QUANTITY_SHEET.fullmatch(grid.sheet) or _HMD_FILE.fullmatch(stem)
        return certain[1].lower() if certain else hints.quantity
    mentioned = _mentioned_quantities(grid, stem, titles_of(layout))
    if not mentioned:
        return None
    is_named_in_table = "quantity" in layout.labels or all(column.role for column in layout.values)
    if len(set(mentioned)) > 1 and not is_named_in_table and not quantity_in(grid.sheet):
        raise InputError(
            f"{grid.name}, row 1: the title says {mentioned[0]} and the file's name says "
            f"{mentioned[-1]}; set the right one, as with {suggestion('quantity', mentioned[0])}"
        )
    return mentioned[0]


def context_of(grid: Grid, layout: Layout, origin: Origin, hints: Hints) -> Context:
    """Return what holds for the whole table.

    The sheet's name comes first, then the titles, the file's name and the hint `year`.
    """
    titles = titles_of(layout)
    title = " ".join(titles)
    _refuse_cohort_data(grid, origin.stem, layout, title)
    sex, sex_evidence = _table_sex(grid, origin.stem, titles)

    dating = _period_in_titles(grid, titles, hints.year) or _period_in_file_name(origin.stem)
    period = dating.period
    if hints.year and not period:
        period = Period(hints.year, hints.year)
    notes = []
    if dating.note and not layout.has_years and not hints.year:
        notes.append(dating.note)

    population_evidence: Evidence = "guess" if origin.is_guess else "title"
    return Context(
        population=origin.population,
        sex=sex,
        period=period,
        naming=Naming(population_evidence, sex_evidence, dating.evidence),
        quantity=_table_quantity(grid, origin.stem, layout, hints),
        title=f"{title} {grid.sheet}",
        notes=notes,
    )
