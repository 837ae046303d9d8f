"""From a file or a data frame to a book in which every row is valued or refused."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortdask.conventions import SEXES, Array, SeriesKey
from mortdask.data.containers.grid import Coded
from mortdask.data.named_columns import plain_name, read_records
from mortdask.data.records import Records, Source
from mortdask.data.table_hints import NO_HINTS, GivenHints
from mortdask.data.vocabulary.labels import sex_of, text_of
from mortdask.errors import InputError, unknown_name
from mortdask.settings import validated
from mortdask.valuation.book import Book, Lives
from mortdask.valuation.book_file.ages import ages_of
from mortdask.valuation.book_file.columns import ALIASES, COLUMNS, NUMERIC, BookHints
from mortdask.valuation.book_file.contracts import Contracts
from mortdask.valuation.book_file.headings import (
    Suspect,
    advice_for,
    heading_warnings,
    suspects_in,
)
from mortdask.valuation.book_file.totals import totals_in


def _records(source: Source, hints: BookHints) -> Records:
    """Return the book's columns, with one of sexes if a hint gives the sex."""
    required = ("amount",) if hints.sex else ("sex", "amount")
    records = read_records(source, required, NUMERIC, ALIASES, hints, advice_for)
    if not records.columns.keys() & {"age", "birth_date"}:
        headings = [text for name, text in records.headings.items() if name not in COLUMNS]
        is_dated = any(suspect.column == "birth_date" for suspect in suspects_in(records, hints))
        advice = advice_for("birth_date" if is_dated else "age", headings)
        raise InputError(f"{records.name}: it needs a column age or birth_date. {advice}")
    if not hints.sex:
        return records
    if "sex" in records.columns:
        raise InputError(
            f"{records.name} has a column of sexes, so the hint `sex` has no effect. To value one "
            f"sex, use --set where.sex={hints.sex}"
        )
    sexes = Coded([hints.sex], np.zeros(len(records.rows), int))
    columns = records.columns | {"sex": sexes}
    return replace(records, columns=columns, headings=records.headings | {"sex": "sex"})


def _populations(records: Records, populations: Sequence[str]) -> Array:
    """Return each row's place in `populations`."""
    if "population" not in records.columns and len(populations) > 1:
        raise InputError(
            f"{records.name}: the store has several populations, so the book needs a column "
            "`population`, or `population` must choose one"
        )
    places = {name: place for place, name in enumerate(populations)}
    if len(populations) == 1:
        places[""] = 0
    column = records.labelled("population", lambda _, meaning: meaning in places)
    codes = column.mapped(lambda cell: places.get(text_of(cell), -1), int)
    if (codes < 0).any():
        name = text_of(column.cells[column.codes[(codes < 0).argmax()]])
        problem = f"cannot be valued: {unknown_name('population', name, populations)}"
        records.refuse_label(codes < 0, problem.rstrip("."), "population", "a population")
    return codes


def _owners(
    records: Records, populations: Sequence[str], married: Array
) -> tuple[Array, list[SeriesKey]]:
    """Return a place in the list of owners for each (member or spouse, row), and that list."""
    sex = records.sex_codes("sex")
    spouse_sex = records.sex_codes("spouse_sex")
    records.refuse(sex < 0, "it has no sex")
    records.refuse(married & (spouse_sex < 0), "it has a spouse_share, and needs spouse_sex")
    sexes = np.stack([sex, np.where(married, spouse_sex, sex)])
    codes = _populations(records, populations) * len(SEXES) + sexes
    used = np.flatnonzero(np.bincount(codes.ravel())).tolist()
    owners = []
    for code in used:
        population_place, sex_place = divmod(code, len(SEXES))
        owners.append(SeriesKey(populations[population_place], SEXES[sex_place]))
    return np.searchsorted(used, codes), owners


def _check_spouses(records: Records, spouse_age: Array, suspects: list[Suspect]) -> None:
    """Refuse a spouse whose share is not known."""
    problem = "it has a spouse and no spouse_share; write 0 if nothing is paid"
    for suspect in suspects:
        if suspect.column == "spouse_share":
            problem += f". The column '{suspect.heading}' is not read. {suspect.advice()}"
    records.refuse(~np.isnan(spouse_age) & ~records.given("spouse_share"), problem)
    has_spouse = records.sex_codes("spouse_sex") >= 0
    if has_spouse.any() and isinstance(records.columns.get("spouse_share"), Coded):
        only_shares = replace(records, columns={"spouse_share": records.columns["spouse_share"]})
        only_shares.take(has_spouse).refuse_unknown("spouse_share")


def _check_columns_of_spouses(records: Records, married: Array, suspects: list[Suspect]) -> None:
    """Name the column that is likely meant, where a share lacks the spouse's age or sex."""
    for suspect in suspects:
        if suspect.column in ("spouse_age", "spouse_birth_date", "spouse_sex"):
            records.refuse(
                married,
                f"it needs {suspect.column}, and the column '{suspect.heading}' is not read. "
                f"{suspect.advice()}",
            )


def _check_hints_had_effect(records: Records, hints: BookHints) -> None:
    """Refuse a hint that names something the book lacks."""
    idle = [f"percent={name}" for name in hints.percent if name not in records.columns]
    if not records.columns.keys() & {"birth_date", "spouse_birth_date"}:
        idle += [key for key in ("date_order", "century") if getattr(hints, key)]
    # The label for women does no harm to a book that happens to hold only men.
    kinds = {word: "sex" if sex_of(text) else word for word, text in hints.labels.items()}
    used_kinds = {kinds[word] for word in records.used_labels}
    for word, meaning in hints.labels.items():
        if kinds[word] not in used_kinds:
            idle.append(f"labels.{word}={meaning}")
    if idle:
        raise InputError(
            f"{records.name}: the hint {idle[0]} has no effect, since no column that enters the "
            "value has a cell to which it applies"
        )


def _column_named(records: Records, name: str) -> str:
    """Return the column that the user means, by its heading or by its name in a book."""
    key = plain_name(name, ALIASES)
    by_heading = {heading: column for column, heading in records.headings.items()}
    if name in by_heading:
        return by_heading[name]
    if key in records.columns or key == "population":
        return key
    for heading, column in by_heading.items():
        if plain_name(heading, ALIASES) == key:
            return column
    raise InputError(f"{records.name}: {unknown_name('column', name, by_heading)}")


def _group_labels(records: Records, column: str, book: Book, owners: list[SeriesKey]) -> Array:
    """Return each row's text in a column by which the book is split."""
    if column == "population":
        return np.array([owner.population for owner in owners], object)[book.owner]
    if column == "sex":
        return np.array([owner.sex for owner in owners], object)[book.owner]
    if column == "benefit":
        return np.where(book.is_assurance, "assurance", "annuity").astype(object)
    return records.as_written(column).mapped(text_of)


def _book(
    contracts: Contracts, year: int, populations: Sequence[str], suspects: list[Suspect]
) -> tuple[Book, list[SeriesKey]]:
    """Return the checked book, and the list of owners to which its rows point."""
    records = contracts.records
    hints = contracts.hints
    is_assurance = contracts.benefits() == "assurance"
    share = contracts.numbers("spouse_share")
    married = share > 0
    records.refuse(married & is_assurance, "has no meaning for an assurance", "spouse_share")
    _check_columns_of_spouses(records, married, suspects)
    age = ages_of(records, "", year, np.array(True), hints)
    spouse_age = ages_of(records, "spouse_", year, married, hints)
    _check_spouses(records, spouse_age, suspects)
    places, owners = _owners(records, populations, married)
    owner, spouse_owner = places
    book = Book(
        rows=records.rows,
        owner=owner,
        age=age,
        amount=contracts.numbers("amount"),
        count=contracts.counts(),
        deferred=contracts.years_to_start(age),
        term=contracts.numbers("term"),
        escalation=contracts.numbers("escalation"),
        frequency=contracts.frequencies(),
        in_arrears=records.flags("in_arrears"),
        is_assurance=is_assurance,
        multiplier=contracts.numbers("multiplier"),
        spouse_owner=spouse_owner,
        spouse_age=np.where(married, spouse_age, age),
        spouse_share=share,
    )
    return book, owners


def read_book(
    source: Source,
    year: int,
    populations: Sequence[str],
    by: Sequence[str] = (),
    hints: GivenHints = NO_HINTS,
) -> Lives:
    """Return the lives of a book. `populations` are those that a row may name."""
    checked_hints = validated(BookHints, dict(hints))
    records = _records(source, checked_hints)
    totals = totals_in(records, checked_hints)
    if totals.rows.any():
        records = records.take(~totals.rows)
    suspects = suspects_in(records, checked_hints)
    contracts = Contracts(records, checked_hints)
    book, owners = _book(contracts, year, populations, suspects)
    _check_hints_had_effect(records, checked_hints)

    grouped_by = {name: _column_named(records, name) for name in by}
    labels = {name: _group_labels(records, key, book, owners) for name, key in grouped_by.items()}
    group_headings = [records.headings.get(key, key) for key in grouped_by.values()]
    warnings = heading_warnings(records, suspects, group_headings)
    notes = [*records.notes, *totals.notes, *contracts.notes]
    unused = [
        heading
        for name, heading in records.headings.items()
        if name not in COLUMNS and heading not in group_headings
    ]
    if unused:
        notes.append(f"columns that do not enter the value: {', '.join(unused)}")
    warnings += [*totals.warnings, *contracts.warnings]
    return Lives(records.name, book, owners, labels, notes, warnings)
