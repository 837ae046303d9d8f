"""A book of lives: one row for each life or model point."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches

import numpy as np

from mortdask.conventions import SEXES, Array
from mortdask.data.named_columns import plain_name, read_records
from mortdask.data.records import Records, Source
from mortdask.data.table_hints import NO_HINTS, GivenHints, TableHints
from mortdask.data.vocabulary.labels import text_of
from mortdask.errors import InputError, unknown_name
from mortdask.settings import validated

OLDEST = 120
_NUMERIC = (
    "amount", "age", "count", "start_age", "term", "escalation", "multiplier", "spouse_age",
    "spouse_share",
)  # fmt: skip
_OTHER = ("sex", "population", "birth_date", "frequency", "in_arrears", "benefit", "spouse_sex")
_COLUMNS = (*_NUMERIC, *_OTHER, "spouse_birth_date")
_ALIASES = {name.replace("_", ""): name for name in _COLUMNS}
_ALIASES |= dict.fromkeys(("dob", "dateofbirth", "geburtsdatum", "datedenaissance"), "birth_date")
_ALIASES |= {"spousedob": "spouse_birth_date", "country": "population"}
_FREQUENCIES = {"yearly": 1, "annual": 1, "annually": 1, "quarterly": 4, "monthly": 12}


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


def _ages(records: Records, prefix: str, year: int, needed: Array) -> Array:
    age_name, date_name = f"{prefix}age", f"{prefix}birth_date"
    age, born = records.numbers(age_name), records.dates(date_name).days
    if not np.isnat(born).all():
        new_year = born.astype("datetime64[Y]")
        first, following = new_year.astype(born.dtype), (new_year + 1).astype(born.dtype)
        exact = year - 1970 - new_year.astype(float) - (born - first) / (following - first)
        records.refuse(np.abs(age - exact) >= 1, f"disagrees with {date_name} in {year}", age_name)
        records.refuse(exact < 0, f"is after 1 January {year}", date_name)
        age = np.where(np.isnat(born), age, exact)
    records.refuse(needed & np.isnan(age), f"it needs {age_name} or {date_name}")
    records.refuse((age < 0) | (age >= OLDEST + 1), f"is not an age from 0 to {OLDEST}", age_name)
    return age


def _frequency(records: Records) -> Array:
    coded = records.coded("frequency")
    cells = [_FREQUENCIES.get(str(cell).strip().lower(), cell) for cell in coded.cells]
    columns = records.columns | {"frequency": replace(coded, cells=cells)}
    frequency = replace(records, columns=columns).numbers("frequency", 1)
    wrong = (frequency % 1 != 0) | (frequency < 1) | (frequency > 365)
    records.refuse(wrong, "is not a number of payments a year, from 1 to 365", "frequency")
    return frequency.astype(int)


def _checked(
    records: Records, name: str, default: float, low: float, high: float, what: str
) -> Array:
    values = records.numbers(name, default)
    records.refuse(np.isnan(values), f"it has no {name}")
    records.refuse((values < low) | (values > high), f"is not {what}", name)
    return values


def _populations(records: Records, held: Sequence[str]) -> Array:
    """Each row's place in `held`."""
    if "population" not in records.columns and len(held) > 1:
        raise InputError(
            f"{records.name}: the store has several populations, so the book needs a column "
            "`population`, or `population` must choose one"
        )
    places = {name: place for place, name in enumerate(held)} | ({} if held[1:] else {"": 0})
    names = records.coded("population")
    found = names.mapped(lambda cell: places.get(text_of(cell), -1), int)
    if (found < 0).any():
        name = records.texts("population")[(found < 0).argmax()]
        records.refuse(found < 0, f"cannot be valued: {unknown_name('population', name, held)}")
    return found


def _owners(
    records: Records, held: Sequence[str], married: Array
) -> tuple[Array, list[tuple[str, str]]]:
    """By (member or spouse, row), a place in the list of (population, sex)."""
    own, other = (records.sex_codes(name) for name in ("sex", "spouse_sex"))
    records.refuse(own < 0, "it has no sex")
    records.refuse(married & (other < 0), "it has a spouse_share, and needs spouse_sex")
    codes = _populations(records, held) * len(SEXES) + [own, np.where(married, other, own)]
    used = np.flatnonzero(np.bincount(codes.ravel()))
    owners = [(held[at // len(SEXES)], str(SEXES[at % len(SEXES)])) for at in used.tolist()]
    return np.searchsorted(used, codes), owners


def _remarks(records: Records, by: Sequence[str]) -> list[str]:
    """A misspelt column would be taken for one of the user's own, and have no effect."""
    absent = [name for name in _COLUMNS if name not in records.columns]
    own = [name for name in records.columns if name not in (*_COLUMNS, *by)]
    for name in own:
        close = get_close_matches(name, absent, 1, 0.85)
        # A column of words, such as `county`, is no misspelt column of numbers.
        if close and not (close[0] in _NUMERIC and records.is_remark(name)):
            raise InputError(
                f"{records.name}: the column '{records.headings[name]}' has no meaning in a book. "
                f"Did you mean {close[0]}? If it is a column of your own, rename it"
            )
    names = ", ".join(records.headings[name] for name in own)
    return [*records.notes, *[f"columns that do not enter the value: {names}"] * bool(own)]


def read_book(
    source: Source,
    year: int,
    populations: Sequence[str],
    by: Sequence[str] = (),
    hints: GivenHints = NO_HINTS,
) -> Lives:
    """Every row is valued or refused. `populations` are those that a row may name."""
    records = read_records(
        source, ("sex", "amount"), _NUMERIC, _ALIASES, validated(TableHints, dict(hints))
    )
    if not {"age", "birth_date"} & {*records.columns}:
        raise InputError(f"{records.name}: it needs a column age or birth_date")
    benefit = records.coded("benefit").mapped(lambda cell: text_of(cell).lower() or "annuity")
    is_assurance = benefit == "assurance"
    records.refuse(~is_assurance & (benefit != "annuity"), "is not annuity or assurance", "benefit")
    share = _checked(records, "spouse_share", 0, 0, 1, "a share from 0 to 1, such as 0.5")
    married = share > 0
    records.refuse(married & is_assurance, "has no meaning for an assurance", "spouse_share")
    age, spouse_age = (
        _ages(records, "", year, np.array(True)),
        _ages(records, "spouse_", year, married),
    )
    unpaid = ~np.isnan(spouse_age) & ~records.given("spouse_share")
    records.refuse(unpaid, "it has a spouse and no spouse_share; write 0 if nothing is paid")
    (owner, spouse_owner), owners = _owners(records, populations, married)
    start_age = _checked(records, "start_age", 0, 0, OLDEST, "an age")
    book = Book(
        rows=records.rows,
        owner=owner,
        age=age,
        amount=_checked(records, "amount", np.nan, 0, np.inf, "an amount of 0 or more"),
        count=_checked(records, "count", 1, 0, np.inf, "a number of lives"),
        deferred=np.where(records.given("start_age"), start_age - age, 0),
        term=_checked(records, "term", np.inf, 1e-6, np.inf, "a number of years above 0"),
        escalation=_checked(records, "escalation", 0, -0.25, 0.25, "a yearly rate, such as 0.02"),
        frequency=_frequency(records),
        in_arrears=records.flags("in_arrears"),
        is_assurance=is_assurance,
        multiplier=_checked(records, "multiplier", 1, 0.01, 20, "from 0.01 to 20; 1.2 is 120%"),
        spouse_owner=spouse_owner,
        spouse_age=np.where(married, spouse_age, age),
        spouse_share=share,
    )
    keys, labels = [plain_name(name, _ALIASES) for name in by], {}
    for name, key in zip(by, keys, strict=True):
        if key in ("population", "sex"):
            labels[name] = np.array(owners, object)[owner, int(key == "sex")]
        elif key in records.columns:
            labels[name] = benefit if key == "benefit" else records.texts(key)
        else:
            headings = records.headings.values()
            raise InputError(f"{records.name}: {unknown_name('column', name, headings)}")
    return Lives(records.name, book, owners, labels, _remarks(records, keys), [])
