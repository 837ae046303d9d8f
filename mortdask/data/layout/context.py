"""What a table's titles, sheet name and file name say about all of its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from mortdask.data.containers.grid import Grid
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.roles import Layout
from mortdask.data.vocabulary.headings import heading_of, own_name, quantity_in
from mortdask.data.vocabulary.labels import Period, period_in, periods_in, sex_in, sex_of
from mortdask.errors import InputError

_COHORT_FILE = re.compile(r"(^|\.)(c(Mx|Exposures|Deaths)|[fmb]ltcoh)(_|$)")
_COHORT_TITLE = re.compile(r"\bcohorts?\b|kohorten|generationensterbetafel|par génération", re.I)
_PUBLICATION = re.compile(
    r"last (modified|update)|released|published|extracted|erstellt|©|copyright", re.I
)


@dataclass(frozen=True)
class Context:
    """`guessed` is true of a population that only a file's name gives."""

    population: str
    guessed: bool
    sex: str | None
    period: Period | None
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


def context_of(
    grid: Grid, stem: str, population: str, guessed: bool, layout: Layout, hints: Hints
) -> Context:
    """The user's hints come first, then the sheet's name, the titles and the file's name."""
    titles = _titles(layout)
    title, notes = " ".join(titles), []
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
    sexes = (
        sex_in(grid.sheet, initials=True),
        _sex_in_titles(layout),
        sex_in(stem, initials=True),
    )
    periods = [period_in(text) for text in (grid.sheet, title, *reversed(titles), stem)]
    # A year that is glued to a word may be part of a table's number, so it is the last resort.
    glued = period_in(re.sub(r"(?<=[a-z]{4})(?=(19|20)\d\d$)", " ", stem))
    periods.append(glued)
    period = Period(hints.year, hints.year) if hints.year else next(filter(None, periods), None)
    needs_year = "year" not in layout.labels and not layout.values[0].heading.period
    if needs_year and period and not hints.year and len(periods_in(f"{grid.sheet}; {title}")) > 1:
        source = "name" if periods[0] else "last title"
        notes.append(
            f"where a table names several years, its {source} gives the year; `year` sets another"
        )
    if needs_year and glued and not hints.year and not any(periods[:-1]):
        notes.append(f"the year {glued.middle} is taken from the file's name; `year` sets another")
    return Context(
        hints.population or population,
        guessed and not hints.population,
        hints.sex or next(filter(None, sexes), None),
        period,
        _quantity(grid, stem, layout, hints),
        f"{title} {grid.sheet}",
        notes,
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
