"""A book of lives: one row for each life or model point."""

from dataclasses import dataclass, fields, replace

from mortdask.conventions import Array

OLDEST = 120


@dataclass(frozen=True, eq=False)
class Book:
    """Each field has a value for each row. Ages are exact, on 1 January of the valuation year.

    `rows` are the file's row numbers. `owner` numbers a life's population and sex, as
    `Lives.owners` lists them. A row without a spouse has a `spouse_share` of 0, and the member's
    own owner and age in the spouse's place. `deferred` is the years from now to the contract's
    start, and is negative for one in force.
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

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Array | slice) -> "Book":
        return replace(self, **{f.name: getattr(self, f.name)[chosen] for f in fields(self)})


@dataclass(frozen=True, eq=False)
class Lives:
    """A book with its name, the (population, sex) of each owner, and the columns to group it by."""

    name: str
    book: Book
    owners: list[tuple[str, str]]
    labels: dict[str, Array]
    notes: list[str]
    warnings: list[str]
