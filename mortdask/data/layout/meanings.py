"""Say what the numbers of one value column in one group of rows are: whose, of what, and per what.

The column's heading and the rows' labels come first, and the table's context after them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.columns import Column
from mortdask.data.layout.context import Context, Naming
from mortdask.data.layout.groups import Group, quantity_of_label
from mortdask.data.layout.rows import Rows
from mortdask.data.vocabulary.headings import in_thousands, says, scale_in
from mortdask.data.vocabulary.labels import is_margin
from mortdask.errors import InputError


@dataclass(frozen=True, eq=False)
class Meaning:
    """What a table says of one column's values in one group of rows."""

    rows: Rows
    context: Context
    group: Group
    column: Column

    @property
    def text(self) -> str:
        """All the words that the heading and the rows have for the values."""
        return f"{self.column.text} {self.group.quantity} {self.group.unit}"

    @property
    def population(self) -> str:
        """The population that the rows or the headings name, which is empty if they name none."""
        return ", ".join(filter(None, (self.group.population, self.column.group)))

    @property
    def sex(self) -> str:
        """The sex that the table names, which is empty if it names none."""
        if "sex" in self.rows.layout.labels:
            return self.group.sex
        return self.column.heading.sex or self.group.sex

    @cached_property
    def _named_quantity(self) -> str:
        """The quantity that the heading or the rows name, which is empty if only a title can."""
        quantity = self.column.role or ""
        if not quantity and self.group.quantity:
            quantity = quantity_of_label(self.group.quantity)
        if quantity == "other":
            labels = self.rows.texts(self.rows.layout.labels["quantity"])
            if len(set(labels.codes)) == 1:
                return ""  # A cube's one content, such as "Persons", is told by its title.
        return quantity

    @property
    def quantity(self) -> str:
        """The quantity, where `population` is a head count. It is an error if nothing names it."""
        quantity = self._named_quantity or self.context.quantity
        if quantity:
            return quantity
        raise InputError(
            f"{self.rows.grid.place(self.rows.layout.header.row)}: nothing says what the numbers "
            "are; they could be mx or qx, or deaths, exposure or lx. Say which, as with "
            f"{suggestion('quantity', 'qx')}"
        )

    @property
    def _title(self) -> str:
        """The title, which tells the units only of values that it alone names."""
        return "" if self._named_quantity else self.context.title

    @cached_property
    def scale(self) -> float | None:
        """What rates are per, such as 1,000, if anything says so."""
        if self.quantity not in ("mx", "qx"):
            return None
        given = self.rows.hints.scale or self.column.heading.scale
        return given or scale_in(self.text) or scale_in(self._title)

    @cached_property
    def in_thousands(self) -> bool:
        """Whether the values are counts in thousands."""
        is_count = self.quantity in ("deaths", "exposure", "population")
        return is_count and in_thousands(self.text + self._title)

    @property
    def heeds_scale(self) -> bool:
        """Whether the hint `scale` acts on the values, or agrees with them, or cannot matter."""
        if self.in_thousands:
            return self.rows.hints.scale == 1000
        return self.quantity in ("mx", "qx", "lx")

    def naming(self, table_naming: Naming) -> Naming:
        """Return the table's naming, made firm where the cells give the sex or the population."""
        naming = table_naming
        has_sex_label = "sex" in self.rows.layout.labels or self.column.heading.sex
        is_in_section_of_sex = self.sex != (self.context.sex or "")
        if has_sex_label or is_in_section_of_sex:
            naming = replace(naming, sex="cells")
        if self.population:
            # A population that is called `Total` has no real name.
            naming = replace(naming, population="guess" if is_margin(self.population) else "cells")
        return naming

    def notes(self) -> list[str]:
        """Return a note on each thing that is assumed about the values."""
        name = self.rows.grid.name
        notes = []
        if not (self.sex or self.rows.hints.sex):
            notes.append(f"{name} names no sex, so it is read as total; `sex` names another")
        if self.scale:
            notes.append(f"{name}: {self.quantity} is read as per {self.scale:,.0f}")
        if self.in_thousands:
            notes.append(f"{name}: {self.quantity} is read as in thousands")
        if self.column.group:
            notes.append(f"{name}: the headings over its columns are read as populations")
        return notes

    def _basis_text(self, stem: str) -> str:
        """Return all the words that may tell how ages and exposures are counted."""
        labels = self.rows.layout.labels
        age_text = labels["age"].text if "age" in labels else ""
        # HMD's Population files count on 1 January, and do not say so.
        is_hmd_count = (
            self.quantity == "population"
            and stem.rpartition(".")[2].lower() in ("population", "population5")
            and self.rows.grid.separator == " "
        )
        date = "1 January" if is_hmd_count else ""
        return f"{self.text} {age_text} {self.context.title} {date}"

    def with_bases(self, hints: Hints, stem: str) -> tuple[Hints, list[str]]:
        """Return the hints with the bases that the table's words add, and notes on any doubt."""
        text = self._basis_text(stem)
        says_age_reached = not hints.age_basis and says("reached", text)
        if says_age_reached:
            hints = hints.model_copy(update={"age_basis": "reached"})
        if hints.exposure_basis or self.quantity not in ("exposure", "population"):
            return hints, []

        basis = _exposure_basis_in(text, says_age_reached=says_age_reached)
        if basis:
            return hints.model_copy(update={"exposure_basis": basis}), []
        if says("population", text) and not says("central", text) and not says("exposure", text):
            note = (
                f"{self.rows.grid.name}: the population is taken as each year's mean; if not, say "
                f"so, as with {suggestion('exposure_basis', '1 January')}"
            )
            return hints, [note]
        return hints, []


def _exposure_basis_in(text: str, *, says_age_reached: bool) -> str | None:
    """Return what the words say of the population at risk, unless it is central or unsaid."""
    if says("initial", text):
        return "initial"
    # In "age on 31 December", the date is that of the age, and not of the count.
    if says("central", text) or says_age_reached:
        return None
    return next((date for date in ("1 January", "31 December") if says(date, text)), None)
