"""A table's values, as blocks that each belong to one population, sex and quantity."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.context import Context, Naming
from mortdask.data.layout.dimensions import check_dimensions
from mortdask.data.layout.header import Column
from mortdask.data.layout.rows import Rows
from mortdask.data.layout.user_labels import labels_found
from mortdask.data.vocabulary.headings import QUANTITIES, heading_of, in_thousands, says, scale_in
from mortdask.data.vocabulary.labels import age_of, is_margin, period_in, period_of, sex_in, sex_of
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError

CELL = np.dtype(
    [
        *((name, np.int32) for name in ("row", "first_year", "last_year", "age")),
        # Tells apart rows of one year and age: Lexis triangles, and the counts 1925- and 1925+.
        ("part", np.int32),
        ("width", float),
        ("value", float),
    ]
)


@dataclass(frozen=True, eq=False)
class Block:
    """`hints` hold the bases that the file or the user gave. A `guessed` population has no name.

    `heeded` has those of the hints `sheets`, `scale` and `labels.WORD` that its table could use.
    `item` is the place of its file or folder in a list of sources.
    """

    source: str
    population: str
    guessed: bool
    sex: str
    quantity: str
    cells: Array
    triangles: bool
    hints: Hints
    notes: tuple[str, ...]
    naming: Naming
    heeded: frozenset[str]
    item: int = 0


class _Group(NamedTuple):
    """What a table's rows say of themselves; empty where they are silent."""

    population: str = ""
    sex: str = ""
    quantity: str = ""
    unit: str = ""


def _width(text: str) -> float | None:
    if text.lower() in ("", "inf", "na", "99"):
        return math.nan if text.lower() in ("", "na") else math.inf
    width = float(text.replace(",", ".")) if is_number(text) else 0.0
    return math.inf if width < 0 else width if width >= 1 and width.is_integer() else None


def _template(rows: Rows, context: Context) -> Array:
    """The cells with all that the label columns say."""
    labels, first = rows.layout.labels, rows.layout.values[0]
    cells = np.zeros(len(rows.positions), CELL)
    cells["row"] = rows.body.numbers[rows.positions]
    if "year" in labels:
        cells["first_year"], cells["last_year"] = rows.labels(
            labels["year"], period_of, "a year", int
        ).T
        signs = {"-": 1, "+": 2}
        cells["part"] = rows.labels(labels["year"], lambda text: signs.get(text[-1:], 0), "", int)
    elif not first.heading.period:
        periods = rows.sections(period_in, context.period)
        if periods[0] is None:
            raise InputError(
                f"{rows.grid.name}: no column or title gives the year; set it, as with "
                f"{suggestion('year', 2019)}"
            )
        cells["first_year"], cells["last_year"] = np.array(periods.tolist()).T
    if "last_year" in labels:
        cells["last_year"] = rows.labels(labels["last_year"], period_of, "a year", int)[:, 1]
    if "cohort" in labels:
        born = rows.labels(
            labels["cohort"], lambda text: int(text) if text.isdigit() else 0, "", int
        )
    if "age" in labels and not first.age:
        cells["age"], cells["width"] = rows.labels(labels["age"], age_of, "an age", float).T
        if "cohort" in labels:
            cells["part"] = (born > 0) & (born < cells["first_year"] - cells["age"])
    elif not first.age:
        cells["age"], cells["width"] = cells["first_year"] - born, np.nan
        if len(wrong := np.flatnonzero((cells["age"] < 0) | (cells["age"] > 150))):
            raise rows.error(rows.positions[wrong[0]], "the year of birth gives no age")
    if "width" in labels and labels["width"].name.lower() != "n":
        cells["width"] = rows.labels(labels["width"], _width, "a width in years", float)
    if "open" in labels:
        cells["width"][
            rows.labels(labels["open"], lambda t: t.lower() in ("true", "1"), "", bool)
        ] = np.inf
    return cells


def _population(text: str) -> str | None:
    return None if sex_of(text) in ("female", "male") and len(text) > 3 else text or None


def _quantity(text: str) -> str:
    role = heading_of(text).role
    return role if role in (*QUANTITIES, "population") else "" if role == "value" else "other"


def _groups(rows: Rows, context: Context, template: Array) -> Iterator[tuple[_Group, Array]]:
    """The rows that share a population, sex, quantity and unit."""
    layout, labels, said = rows.layout, rows.layout.labels, {}
    if layout.populations:
        names = [
            rows.labels(
                one, _population if rows.hints.labels else lambda t: t or None, "a name", object
            )
            for one in layout.populations
        ]
        said["population"] = pd.Series(
            names[0] if not names[1:] else [", ".join(n) for n in zip(*names, strict=True)],
            dtype=object,
        )
        if "location_id" in labels:
            ids = pd.Series(rows.texts(labels["location_id"]).mapped(str), dtype=object)
            shared = ids.groupby(said["population"]).transform("nunique") > 1
            said["population"] = (
                said["population"].mask(shared, said["population"] + " (" + ids + ")")
                if shared.any()
                else said["population"]
            )
    if "sex" in labels:
        said["sex"] = rows.labels(
            labels["sex"], sex_of, "a sex: female, male or total", object, "male"
        )
    elif not all(value.heading.sex for value in layout.values):
        said["sex"] = rows.sections(sex_in, context.sex or "")
    for role in ("quantity", "unit"):
        if role in labels and not (role == "quantity" and layout.values[0].heading.role):
            said[role] = rows.texts(labels[role]).mapped(
                lambda text: rows.hints.labels.get(text, text)
            )
    count = len(template)
    groups = (
        pd.DataFrame(said, dtype=object).groupby([*said], sort=False).indices
        if said
        else {(): np.arange(count)}
    )
    found = [
        (_Group(**dict(zip(said, key if isinstance(key, tuple) else [key], strict=True))), at)
        for key, at in groups.items()
    ]
    series, numbers = np.empty(count, int), dict[tuple[str, ...], int]()
    for group, at in found:
        quantity = _quantity(group.quantity)
        # Rows of no use may be of any number of kinds.
        own = (*group[:2], *(group[2:] if quantity in ("other", "ex") else [quantity]))
        series[at] = numbers.setdefault(own, len(numbers))
    places = [template[name] for name in ("first_year", "last_year", "age", "part")]
    rows.notes += check_dimensions(
        rows, series, [*places, np.nan_to_num(template["width"], nan=1.0)]
    )
    yield from found


def _with_bases(hints: Hints, quantity: str, text: str, name: str) -> tuple[Hints, list[str]]:
    """The bases that the table's words give, unless the user has."""
    found, notes = {}, []
    if not hints.age_basis and says("reached", text):
        found["age_basis"] = "reached"
    if quantity in ("exposure", "population") and not hints.exposure_basis:
        bases = ["initial"] + ["1 January", "31 December"] * (
            not says("central", text) and "age_basis" not in found
        )
        if basis := next((basis for basis in bases if says(basis, text)), None):
            found["exposure_basis"] = basis
        elif says("population", text) and not says("central", text) and not says("exposure", text):
            hint = suggestion("exposure_basis", "1 January")
            notes.append(
                f"{name}: the population is taken as each year's mean; if not, say so, as with "
                f"{hint}"
            )
    return hints.model_copy(update=found) if found else hints, notes


def _heeded(rows: Rows) -> frozenset[str]:
    """Return the hints that the whole table can use, or that it bears out."""
    heeded = {f"labels.{word}" for word in labels_found(rows)}
    if rows.grid.sheet:
        heeded.add("sheets")
    if any(column.heading.role in ("mx", "qx") for column in rows.layout.header.columns):
        heeded.add("scale")
    return frozenset(heeded)


def _table_naming(rows: Rows, context: Context, template: Array) -> Naming:
    """Return the context's naming, unless the table's own cells give the years."""
    has_years = "year" in rows.layout.labels or rows.layout.values[0].heading.period
    if (
        has_years
        or context.period is None
        or (template["first_year"] != context.period.first).any()
    ):
        return replace(context.naming, year="cells")
    return context.naming


def _table_hints(rows: Rows) -> Hints:
    """Return the user's hints, with the bases that the container or the layout implies."""
    hints, layout = rows.hints, rows.layout
    basis = (rows.grid.facts or {}).get("exposure_basis")
    if basis and not hints.exposure_basis:
        hints = hints.model_copy(update={"exposure_basis": basis})
    if "age" not in layout.labels and not layout.values[0].age and not hints.age_basis:
        hints = hints.model_copy(update={"age_basis": "reached"})
    return hints


@dataclass(frozen=True, eq=False)
class _Values:
    """One column's values in one group of rows, and what the table says of them."""

    rows: Rows
    context: Context
    group: _Group
    column: Column

    @property
    def text(self) -> str:
        return f"{self.column.text} {self.group.quantity} {self.group.unit}"

    @property
    def population(self) -> str:
        return ", ".join(filter(None, (self.group.population, self.column.group)))

    @property
    def sex(self) -> str:
        if "sex" in self.rows.layout.labels:
            return self.group.sex
        return self.column.heading.sex or self.group.sex

    @cached_property
    def named_quantity(self) -> str:
        """The quantity that its heading or its rows name; empty where only a title can."""
        named = self.column.heading.role or ""
        if not named and self.group.quantity:
            named = _quantity(self.group.quantity)
        if named == "other":
            contents = set(self.rows.texts(self.rows.layout.labels["quantity"]).codes)
            if len(contents) == 1:
                return ""  # A cube's one content, such as "Persons", is told by its title.
        return named

    @property
    def quantity(self) -> str:
        if quantity := self.named_quantity or self.context.quantity:
            return quantity
        raise InputError(
            f"{self.rows.grid.place(self.rows.layout.header.row)}: nothing says what the numbers "
            "are; they could be mx or qx, or deaths, exposure or lx. Say which, as with "
            f"{suggestion('quantity', 'qx')}"
        )

    @property
    def _title(self) -> str:
        """The title, which tells the units only of values that it alone names."""
        return "" if self.named_quantity else self.context.title

    @cached_property
    def scale(self) -> float | None:
        if self.quantity not in ("mx", "qx"):
            return None
        given = self.rows.hints.scale or self.column.heading.scale
        return given or scale_in(self.text) or scale_in(self._title)

    @cached_property
    def in_thousands(self) -> bool:
        is_count = self.quantity in ("deaths", "exposure", "population")
        return is_count and in_thousands(self.text + self._title)

    @property
    def heeds_scale(self) -> bool:
        if self.in_thousands:
            return self.rows.hints.scale == 1000
        return self.quantity in ("mx", "qx", "lx")

    def naming(self, of_table: Naming) -> Naming:
        naming = of_table
        has_sex = "sex" in self.rows.layout.labels or self.column.heading.sex
        if has_sex or self.sex != (self.context.sex or ""):
            naming = replace(naming, sex="cells")
        if self.population:
            naming = replace(naming, population="guess" if is_margin(self.population) else "cells")
        return naming

    def notes(self) -> list[str]:
        name, notes = self.rows.grid.name, []
        if not (self.sex or self.rows.hints.sex):
            notes.append(f"{name} names no sex, so it is read as total; `sex` names another")
        if self.scale:
            notes.append(f"{name}: {self.quantity} is read as per {self.scale:,.0f}")
        if self.in_thousands:
            notes.append(f"{name}: {self.quantity} is read as in thousands")
        if self.column.group:
            notes.append(f"{name}: the headings over its columns are read as populations")
        return notes

    def fill(self, cells: Array, numbers: Array) -> None:
        """Put the numbers into the cells, with the year or age that the heading gives."""
        cells["value"] = numbers
        if self.scale:
            cells["value"] /= self.scale
        if self.in_thousands:
            cells["value"] *= 1000
        if self.column.heading.period:
            cells["first_year"], cells["last_year"] = self.column.heading.period
        if self.column.age:
            cells["age"], cells["width"] = self.column.age

    def basis_text(self, stem: str) -> str:
        """Return all the words that may tell how ages and exposures are counted."""
        labels = self.rows.layout.labels
        age_text = labels["age"].text if "age" in labels else ""
        is_hmd_count = (
            self.quantity == "population"
            and stem.rpartition(".")[2].lower() in ("population", "population5")
            and self.rows.grid.separator == " "
        )
        date = "1 January" if is_hmd_count else ""
        return f"{self.text} {age_text} {self.context.title} {date}"


def blocks_of(rows: Rows, context: Context, stem: str) -> Iterator[Block]:
    name, layout, template = rows.grid.name, rows.layout, _template(rows, context)
    hints, numbers_by_column = _table_hints(rows), rows.values()
    table_naming, heeded = _table_naming(rows, context, template), _heeded(rows)
    for group, chosen in _groups(rows, context, template):
        for column, numbers in zip(layout.values, numbers_by_column, strict=True):
            notes = [*context.notes, *rows.notes]
            values = _Values(rows, context, group, column)
            cells = np.take(template, chosen)
            values.fill(cells, numbers[chosen])
            based, guesses = _with_bases(hints, values.quantity, values.basis_text(stem), name)
            naming = values.naming(table_naming)
            yield Block(
                name,
                values.population or context.population,
                naming.population == "guess",
                values.sex or hints.sex or "total",
                "exposure" if values.quantity == "population" else values.quantity,
                cells,
                "cohort" in layout.labels and bool(cells["part"].any()),
                based,
                (*notes, *values.notes(), *guesses),
                naming,
                heeded | {"scale"} if values.heeds_scale else heeded,
            )
