"""A book of lives, with one row for each life or model point."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from mortdask.conventions import Array, SeriesKey

OLDEST = 120


@dataclass(frozen=True, eq=False)
class Book:
    """The lives and their contracts. Each field is an array with an entry for each row.

    The digest of saved one-year values takes the fields in this order.

    Attributes:
        rows: The row's number in the user's file.
        owner: The place of the member's population and sex in `Lives.owners`.
        age: The member's exact age on 1 January of the valuation year.
        amount: A year's payments to one life, or the sum assured.
        count: The number of lives that the row stands for.
        deferred: The years from now to the contract's start. It is negative for one in force.
        term: The years for which the contract runs from its start. It is infinite for life.
        escalation: The rate by which the amount rises on each anniversary.
        frequency: The number of periods in a year.
        in_arrears: Whether an annuity is paid at the end of each period.
        is_assurance: Whether the amount is paid on death, and not on survival.
        multiplier: The factor on the member's death rates.
        spouse_owner: Like `owner`. Without a spouse, it is the member's.
        spouse_age: Like `age`. Without a spouse, it is the member's.
        spouse_share: The share of an annuity that goes on to the spouse, or 0 without one.
    """

    rows: Array
    owner: Array
    age: Array
    amount: Array
    count: Array
    deferred: Array
    term: Array
    escalation: Array
    frequency: Array
    in_arrears: Array
    is_assurance: Array
    multiplier: Array
    spouse_owner: Array
    spouse_age: Array
    spouse_share: Array

    @classmethod
    def joined(cls, books: Sequence["Book"]) -> "Book":
        """Return the rows of all these books, in their order."""
        if len(books) == 1:
            return books[0]
        columns = {}
        for field in fields(cls):
            columns[field.name] = np.concatenate([getattr(book, field.name) for book in books])
        return cls(**columns)

    def __len__(self) -> int:
        return len(self.rows)

    def columns(self) -> dict[str, Array]:
        """Return each field by its name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, chosen: Array | slice) -> "Book":
        """Return the book of the chosen rows."""
        taken = {name: column[chosen] for name, column in self.columns().items()}
        return replace(self, **taken)

    def pieces(self, size: int) -> list["Book"]:
        """Return the book cut into pieces of at most `size` rows."""
        return [self.take(slice(start, start + size)) for start in range(0, len(self), size)]


@dataclass(frozen=True, eq=False)
class Group:
    """The rows of a book that have the same `labels` in the columns that it is split by."""

    labels: dict[str, str]
    book: Book


@dataclass(frozen=True, eq=False)
class Lives:
    """A book as it was read from the file called `name`, with what the user must know of that.

    `owners` are the populations and sexes of its lives. `labels` has each row's text in each of
    the columns by which the book is to be split.
    """

    name: str
    book: Book
    owners: list[SeriesKey]
    labels: dict[str, Array]
    notes: list[str]
    warnings: list[str]

    def groups(self) -> list[Group]:
        """Return the book split by its labels, in the order in which the groups first appear."""
        if not self.labels:
            return [Group({}, self.book)]
        names = list(self.labels)
        rows_of = pd.DataFrame(self.labels, dtype=object).groupby(names, sort=False).indices
        groups = []
        for rows in sorted(rows_of.values(), key=lambda rows: rows[0]):
            labels = {name: self.labels[name][rows[0]] for name in names}
            groups.append(Group(labels, self.book.take(rows)))
        return groups
