"""Rows of totals and subtotals, which would count their lives twice.

A row is a total if it is labelled as one, or has no sex and age, and its amount is the sum of
other rows. The label alone does not settle it, since `total` is also the sex of a unisex life.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from mortdask.conventions import Array
from mortdask.data.containers.grid import Coded
from mortdask.data.hints import suggestion
from mortdask.data.records import Records, without_unit
from mortdask.data.vocabulary.labels import sex_of, text_of, words
from mortdask.data.vocabulary.marks import is_blank
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError, spans
from mortdask.valuation.book_file.columns import BookHints

_TOTAL = re.compile(
    r"(grand|sub|sous|del)?tota(l|ls|le|les|li|lt|al|ux)|(zwischen|gesamt|end)?summen?|sum|summa"
    r"|somme|somma|suma|soma|(ins)?gesamt|(gesamt|teil)?ergebnis|zusammen|eindtotaal|overall"
    r"|yhteensa|ialt|razem|ogolem|celkem|итого|всего|合計|合计"
)
# Every such word holds one of these. Looking for them is quick in a column of a million names.
_STEMS = (
    "tota", "sum", "som", "gesamt", "ergebnis", "zusammen", "overall", "yhteens", "ialt", "razem",
    "ogółem", "ogolem", "celkem", "итого", "всего", "合",
)  # fmt: skip
_FEWEST_TO_SUSPECT = 3
_LEAVE_OUT, _LIVES = suggestion("total_rows", "leave-out"), suggestion("total_rows", "lives")


@dataclass
class Totals:
    """Which rows are totals, with what the user must know of them."""

    rows: Array
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _names_a_total(cell: object) -> bool:
    if not isinstance(cell, str) or not any(stem in cell.lower() for stem in _STEMS):
        return False
    parts = words(cell)
    return bool(parts) and bool(
        _TOTAL.fullmatch(parts[0]) or any(map(_TOTAL.fullmatch, parts[-2:]))
    )


def _is_unisex(cell: object) -> bool:
    return sex_of(text_of(cell)) == "total"


def _labelled_rows(records: Records) -> Array:
    """Return the rows with a word such as Total, other than as a sex."""
    labelled = np.zeros(len(records.rows), bool)
    for name, column in records.columns.items():
        if not isinstance(column, Coded):
            continue
        everything = "\n".join([cell for cell in column.cells if isinstance(cell, str)]).lower()
        if not any(stem in everything for stem in _STEMS):
            continue
        rows = column.mapped(_names_a_total, bool)
        if name in ("sex", "spouse_sex"):
            rows &= ~column.mapped(_is_unisex, bool)
        labelled |= rows
    return labelled


def _has_age(records: Records) -> Array:
    has_age = np.zeros(len(records.rows), bool)
    for name in ("age", "birth_date"):
        column = records.columns.get(name)
        if isinstance(column, Coded):
            has_age |= column.mapped(lambda cell: re.search(r"[\d#]", text_of(cell)), bool)
        elif column is not None:
            has_age |= ~np.isnan(column)
    return has_age


def _readable(records: Records, name: str) -> Array:
    """Return a column's numbers, and NaN for the cells that hold none."""
    try:
        return records.numbers(name)
    except InputError:
        # The bad cell may be a total's. If it is a life's, it is refused with that life.
        if not isinstance(records.columns[name], Coded):
            raise
    is_readable = records.coded(name).mapped(lambda cell: is_number(without_unit(cell)), bool)
    numbers = np.full(len(is_readable), np.nan)
    if is_readable.any():
        numbers[is_readable] = records.take(is_readable).numbers(name)
    return numbers


def _is_among(values: Array, ascending: Array, tolerance: Array) -> Array:
    first = np.searchsorted(ascending, values - tolerance)
    return np.asarray(np.searchsorted(ascending, values + tolerance, "right") > first)


class _Sums:
    """The sums that a row of a book may hold: of the amounts, or of amounts times counts."""

    def __init__(self, records: Records) -> None:
        self.amounts = _readable(records, "amount")
        counts = np.nan_to_num(_readable(records, "count"), nan=1)
        self.terms = [np.nan_to_num(self.amounts), np.nan_to_num(self.amounts) * counts]

    def held_by(self, candidates: Array, lives: Array) -> Array:
        """Return the candidates that hold the sum of the lives up to another, or to an end."""
        amounts = self.amounts[candidates]
        # A total is often shown with fewer decimals than its terms.
        tolerance = np.minimum(1 + 1e-6 * amounts, 1e-3 * amounts)
        matching = np.zeros(len(amounts), bool)
        for terms in self.terms:
            running = np.cumsum(np.where(lives, terms, 0))
            here = running[candidates]
            edges = np.sort(np.concatenate([[0], here, running[-1:]]))
            matching |= _is_among(here - amounts, edges, tolerance)
            matching |= _is_among(here + amounts, edges, tolerance)
            matching |= np.abs(amounts - running[-1]) <= tolerance
        holds_sum = np.zeros(len(candidates), bool)
        holds_sum[candidates] = matching & (amounts > 0)
        return holds_sum

    def exceeds(self, lives: Array) -> Array:
        """Return the rows whose amount is above that of each of these lives."""
        return np.asarray(self.amounts > self.terms[0][lives].max(initial=0))


class _Search:
    """The steps that find a book's totals, from the surest to the least sure."""

    def __init__(self, records: Records, hints: BookHints) -> None:
        self.records, self.choice = records, hints.total_rows
        self.totals = Totals(np.zeros(len(records.rows), bool))
        self.sums = _Sums(records)
        self.sexes = records.labelled_sexes("sex")
        self.is_unisex = self.sexes.mapped(_is_unisex, bool)
        self.has_sex = self.sexes.mapped(lambda c: sex_of(text_of(c)) in ("female", "male"), bool)
        self.has_age = _has_age(records)
        self.is_life = (self.has_sex | self.is_unisex) & self.has_age

    def _place(self, rows: Array) -> str:
        numbers = self.records.rows[rows]
        more = f" and {len(numbers) - 10} more" if len(numbers) > 10 else ""
        word = "rows" if len(numbers) > 1 else "row"
        return f"{self.records.name}, {word} {spans(numbers[:10])}{more}"

    def _leave_out(self, rows: Array) -> None:
        self.totals.rows |= rows
        if (rows & ~self.is_life).any() or (rows.any() and self.choice):
            self.totals.notes.append(f"{self._place(rows)}: left out as the total of other rows")
        elif rows.any():
            self.totals.warnings.append(
                f"{self._place(rows)}: left out as the total of other rows. To value such a row "
                f"as a life, set {_LIVES}"
            )

    def _doubt(self, rows: Array, reason: str, *, refuse: bool) -> None:
        if self.choice == "leave-out":
            self._leave_out(rows)
        elif refuse:
            self.records.refuse(rows, f"{reason}. Set {_LEAVE_OUT}, or {_LIVES}")
        elif rows.any():
            self.totals.warnings.append(
                f"{self._place(rows)}: {reason}, and it is valued as a life. Set {_LEAVE_OUT} if "
                f"it is a total, and {_LIVES} if not"
            )

    def by_label(self) -> None:
        """Find the rows that say Total, or have neither sex nor age."""
        labelled = _labelled_rows(self.records)
        # A word that most rows have, such as a pension of the kind `total`, marks no total.
        if self.choice == "lives" or 2 * (labelled & self.is_life).sum() > self.is_life.sum():
            labelled &= ~self.is_life
        is_nobody = ~self.has_sex & ~self.has_age
        candidates = labelled | is_nobody
        holds_sum = self.sums.held_by(candidates, ~candidates)
        self._leave_out(holds_sum)
        # A unisex life without an age is a bad row, unless the book has no unisex lives.
        if not (self.is_unisex & self.has_age).any():
            labelled |= is_nobody & self.sexes.mapped(_names_a_total, bool)
        unmatched = labelled & ~holds_sum
        is_no_life = unmatched & (is_nobody | self._has_label_for_sex())
        if is_no_life.any():
            self.totals.rows |= is_no_life
            self.totals.warnings.append(
                f"{self._place(is_no_life)}: left out as a total, though its amount is not the "
                "sum of the rows beside it. Check that the book is whole"
            )
        is_large = unmatched & self.is_life & self.sums.exceeds(~candidates)
        self._doubt(is_large, "it is labelled as a total, but is no sum of other rows", refuse=True)

    def _has_label_for_sex(self) -> Array:
        return np.asarray(self.sexes.mapped(_names_a_total, bool) & ~self.is_unisex)

    def by_sex(self) -> None:
        """Find the rows of the sex `total` that are spelled as no life is, and hold sums."""
        for code, cell in enumerate(self.sexes.cells):
            if not _is_unisex(cell):
                continue
            candidates = (self.sexes.codes == code) & ~self.totals.rows
            lives = ~candidates & ~self.totals.rows
            if not (candidates.any() and lives.any()):
                continue
            is_large = candidates & self.sums.exceeds(lives)
            reason = f"its sex '{cell}' may mark a total"
            if np.array_equal(self.sums.held_by(candidates, lives), candidates):
                # One life may well have the same amount as the next.
                if lives.sum() > candidates.sum() and is_large.any():
                    self._leave_out(candidates)
                elif _names_a_total(cell):
                    self._doubt(candidates, reason, refuse=cell != "total")
            elif candidates.sum() == 1 and candidates[-1] and _names_a_total(cell):
                self._doubt(is_large, reason, refuse=False)

    def by_last_amount(self) -> None:
        """Find a last row that has no label, and whose amount is the sum of all others."""
        last = np.arange(len(self.is_life)) == len(self.is_life) - 1
        lives = ~self.totals.rows & ~last
        holds_sum = self.sums.held_by(last, lives) & ~self.totals.rows & self.sums.exceeds(lives)
        if not (self.has_sex[-1] or self.is_unisex[-1]):
            self._leave_out(holds_sum & self.sexes.mapped(is_blank, bool))
        elif self.is_life[-1] and lives.sum() >= _FEWEST_TO_SUSPECT:
            self._doubt(holds_sum, "its amount is the sum of all other rows", refuse=False)

    def refuse_other_rows(self) -> None:
        """Refuse a row that is neither a total nor like a life, such as one of units."""
        is_other = ~self.has_sex & ~self.is_unisex & ~self.has_age & ~self.totals.rows
        # A cell's own refusal says more, as for a sex that needs a label.
        self.records.refuse(
            is_other & ~self.records.given("sex"),
            "it has no sex and no age, and is no sum of other rows. If it is no life, the hint "
            "`cells` or `header_rows` can leave it out, as in --set cells=A1:H200",
        )


def totals_in(records: Records, hints: BookHints) -> Totals:
    """Return the rows of a book that are totals of others."""
    search = _Search(records, hints)
    search.by_label()
    if hints.total_rows != "lives":
        search.by_sex()
        search.by_last_amount()
    search.refuse_other_rows()
    records.refuse(search.totals.rows & search.totals.rows.all(), "the book holds only totals")
    return search.totals
