"""What a table's titles, sheet name and file name say about all of its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from mortdask.data.containers.grid import Grid
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.roles import Layout
from mortdask.data.vocabulary.headings import heading_of, own_name, quantity_in
from mortdask.data.vocabulary.labels import Period, period_in, periods_in, sex_in, sex_of, words
from mortdask.errors import InputError

_COHORT_FILE = re.compile(r"(^|\.)(c(Mx|Exposures|Deaths)|[fmb]ltcoh)(_|$)")
_COHORT_TITLE = re.compile(r"\bcohorts?\b|kohorten|generationensterbetafel|par génération", re.I)
_PUBLICATION = re.compile(
    r"last (modified|update)|released|published|extracted|erstellt|©|copyright", re.I
)
# With one of these, a title's "total" is that of the sexes, and not of something else.
_BOTH_SEXES = {"both", "sexes", "bltper", "ambos", "sexos", "sessi", "geschlechter", "geslachten"}


_CITATION = re.compile(r"\b(source|quelle|fuente|fonte|bron)\b[^:]?:.*\d{4}", re.I)
# A file's or sheet's name that leaves no doubt of what it holds.
_HMD_FILE = re.compile(r"(?:.+\.)?(deaths|exposure|mx)s?_(?:\d+x\d+|lexis)", re.I)
_QUANTITY_SHEET = re.compile(r"(deaths|exposure|mx|qx|lx)s?", re.I)
# What gave a label: a table's cells or headings, its title or place, a guess, or nothing.
Evidence = Literal["cells", "title", "guess", "none"]


@dataclass(frozen=True)
class Naming:
    """How firmly a table names its population, sex and year."""

    population: Evidence
    sex: Evidence
    year: Evidence


@dataclass(frozen=True)
class Context:
    """What holds for the rows that do not say otherwise."""

    population: str
    sex: str | None
    period: Period | None
    naming: Naming
    quantity: str | None
    title: str
    notes: list[str] = field(default_factory=list)


def _titles(layout: Layout) -> list[str]:
    return [_PUBLICATION.split(title, 1)[0] for title in layout.header.titles]


def _sex_in_titles(layout: Layout) -> str | None:
    """A key and its value, as in `Sex: F`, come first, then a last line with the sex alone."""
    titles = _titles(layout)
    pairs = [title.partition(" ") for title in titles]
    keyed = [sex_of(value) for key, _, value in pairs if heading_of(key).role == "sex"]
    return next(filter(None, (*keyed, *map(sex_of, titles[-1:]), sex_in(" ".join(titles)))), None)


def _quantity(grid: Grid, stem: str, layout: Layout, hints: Hints) -> str | None:
    certain = _QUANTITY_SHEET.fullmatch(grid.sheet) or _HMD_FILE.fullmatch(stem)
    if certain and hints.quantity:
        return certain[1].lower()
    titles = _titles(layout)
    in_title = quantity_in(" ".join(titles))
    if in_title in (None, "other", "ex"):
        in_title = next(filter(None, map(quantity_in, reversed(titles))), None)
    found = [quantity_in(grid.sheet), in_title, *map(quantity_in, (stem.rpartition(".")[2], stem))]
    named = [quantity for quantity in found if quantity and quantity != "other"]
    # Titles and file names speak of populations in any case.
    named = [name for name in named if name != "population"] or named
    unnamed = "quantity" not in layout.labels and not all(v.heading.role for v in layout.values)
    if unnamed and not (hints.quantity or found[0]) and len({*named}) > 1:
        raise InputError(
            f"{grid.name}, row 1: the title says {named[0]} and the file's name says {named[-1]}; "
            f"set the right one, as with {suggestion('quantity', named[0])}"
        )
    return hints.quantity or next(iter(named), None)


def _sex(grid: Grid, stem: str, layout: Layout) -> tuple[str | None, Evidence]:
    """Return the sex of the whole table. An initial, or `total` within a phrase, is a guess."""
    stated = sex_in(grid.sheet, initials=True) or _sex_in_titles(layout)
    sex = stated or sex_in(stem, initials=True)
    if not sex:
        return None, "none"
    if sex != "total":
        return sex, "title" if stated or sex_in(stem) else "guess"
    phrases = [grid.sheet, *re.split("[,;:]", ",".join(_titles(layout)))]
    stands_alone = "total" in map(sex_of, phrases)
    is_spelled_out = _BOTH_SEXES & set(words(" ".join([stem, *phrases])))
    return sex, "title" if stands_alone or is_spelled_out else "guess"


def _period(
    grid: Grid, stem: str, layout: Layout, year: int | None
) -> tuple[Period | None, Evidence, list[str]]:
    """Return the period of the whole table, and notes on it. `year` is the user's hint."""
    titles = _titles(layout)
    title = " ".join(titles)
    in_titles = filter(None, map(period_in, (grid.sheet, title, *reversed(titles))))
    if period := next(in_titles, None):
        if len(periods_in(f"{grid.sheet}; {title}")) > 1:
            source = "name" if period_in(grid.sheet) else "last title"
            note = (
                f"where a table names several years, its {source} gives the year; "
                "`year` sets another"
            )
            return period, "guess", [note]
        # A table of several years may stand for any of them.
        is_within = year is not None and period.first <= year <= period.last
        # The year in a citation, or in an actuarial table's name, need not be that of the rates.
        is_name = _CITATION.search(title) or grid.name.lower().endswith(".xml")
        return period, "guess" if is_within or is_name else "title", []
    if period := period_in(stem):
        return period, "guess", []
    # A year that is glued to a word may be part of a table's number, so it is the last resort.
    if period := period_in(re.sub(r"(?<=[a-z]{4})(?=(19|20)\d\d$)", " ", stem)):
        note = f"the year {period.middle} is taken from the file's name; `year` sets another"
        return period, "guess", [note]
    return None, "none", []


def context_of(
    grid: Grid, stem: str, population: str, guessed: bool, layout: Layout, hints: Hints
) -> Context:
    """The sheet's name comes first, then the titles, the file's name and the user's hints."""
    titles = _titles(layout)
    title = " ".join(titles)
    by_cohort = (
        "cohort" in layout.labels
        and "year" not in layout.labels
        and not layout.values[0].heading.period
    )
    titled = _COHORT_TITLE.search(title) and not re.search(r"\bperiod\b|lexis", title, re.I)
    if by_cohort or titled or _COHORT_FILE.search(stem):
        raise InputError(
            f"{grid.place(layout.header.row if by_cohort else 0)}: these are cohort data, by year "
            "of birth. Period data, by calendar year, are needed, such as HMD's Mx_1x1.txt"
        )
    sex, sex_evidence = _sex(grid, stem, layout)
    period, year_evidence, notes = _period(grid, stem, layout, hints.year)
    if hints.year and not period:
        period = Period(hints.year, hints.year)
    needs_year = "year" not in layout.labels and not layout.values[0].heading.period
    return Context(
        population,
        sex,
        period,
        Naming("guess" if guessed else "title", sex_evidence, year_evidence),
        _quantity(grid, stem, layout, hints),
        f"{title} {grid.sheet}",
        notes if needs_year and not hints.year else [],
    )


def _names_in_titles(layouts: Sequence[Layout]) -> list[str]:
    """The last phrase of each table's titles that not all share, and that is no sex or year."""
    phrases = [
        [part.strip() for title in _titles(layout) for part in title.split(",")[1:]]
        for layout in layouts
    ]
    return [
        next(
            (
                p
                for p in reversed(own)
                if not (sex_of(p) or periods_in(p)) and not all(p in other for other in phrases)
            ),
            "",
        )
        for own in phrases
    ]


def sheet_populations(tables: Sequence[tuple[Grid, Layout]]) -> list[str]:
    """The population that each sheet stands for; all are empty where the sheets are one's."""
    names = [own_name(grid.sheet) for grid, _ in tables]
    said = {(_sex_in_titles(one), period_in(" ".join(_titles(one)))) for _, one in tables}
    sexes = {sex for sex, _ in said}
    differ_by_initial = len({name[:-1] for name in names}) == 1 and len(sexes - {None}) == len(
        names
    )
    if len({*names}) == 1 or differ_by_initial:
        return [""] * len(names)
    titled = _names_in_titles([layout for _, layout in tables])
    is_terse = any(
        not re.search(r"[^\W\d_]", name) or "." in grid.sheet
        for name, (grid, _) in zip(names, tables, strict=True)
    )
    if is_terse and all(titled):
        return titled
    # Numbered sheets whose titles tell them apart by sex and year are tables of one population.
    numbered = not any(re.search(r"[^\W\d_]", name) for name in names)
    return [""] * len(names) if numbered and len(said) == len(names) else names
