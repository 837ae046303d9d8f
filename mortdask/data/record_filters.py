"""Keep the records that the hint `where` asks for."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from mortdask.conventions import Array
from mortdask.data.records import Records
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import sex_of, text_of
from mortdask.data.vocabulary.numbers import NumberError, is_number, number_of
from mortdask.errors import InputError, unknown_name

# A longer number is an identifier, whose last digits a float would lose.
_LONGEST_NUMBER = 15


def _compared_form(text: str, decimal: str | None, *, as_sex: bool) -> str | float:
    """Return what `where` compares: a sex, a number's value, or else the text in lower case."""
    sex = sex_of(text) if as_sex else None
    if sex:
        return sex
    if not is_number(text) or len(text) > _LONGEST_NUMBER:
        return text.casefold()
    for mark in (decimal or ".", ".", ","):
        try:
            return number_of(text, mark)
        except NumberError:
            continue  # The other mark may fit.
    return text.casefold()


def _holds_sexes(records: Records, name: str) -> bool:
    return name in ("sex", "spouse_sex") or heading_of(records.headings[name]).role == "sex"


def _cells_with(records: Records, name: str, texts: list[str], value: str) -> Array:
    """Return which of a column's texts are this value, as written or as a label means them."""
    as_sex = _holds_sexes(records, name) or value.casefold() in ("female", "male")
    # Where sexes are compared, only the labels that mean a sex apply. Elsewhere, only the rest do.
    labels = {
        word: meaning for word, meaning in records.labels.items() if bool(sex_of(meaning)) == as_sex
    }

    def as_written(text: str) -> str | float:
        return _compared_form(text, records.decimal, as_sex=as_sex)

    def as_meant(text: str) -> str | float:
        return as_written(labels.get(text, text))

    if as_sex:
        wanted = as_meant(value)
        matching = [as_meant(text) == wanted for text in texts]
    else:
        wanted = as_written(value)
        matching = [wanted in (as_written(text), as_meant(text)) for text in texts]
    matched_texts = set(compress(texts, matching))
    records.used_labels.update(labels.keys() & matched_texts)
    return np.array(matching, bool)


def _rows_with(records: Records, name: str, values: list[str]) -> Array:
    """Return which rows have one of these values in a column. Refuse a value that none has."""
    records.refuse_errors(name)
    column = records.as_written(name)
    texts = [text_of(cell) for cell in column.cells]
    is_wanted = np.zeros(len(texts), bool)
    for value in values:
        matching = _cells_with(records, name, texts, value)
        if not matching.any():
            problem = unknown_name(records.headings[name], value, filter(None, texts))
            raise InputError(f"{records.name}: {problem}")
        is_wanted |= matching
    return np.asarray(is_wanted[column.codes])


def filtered(records: Records, values_by_column: Mapping[str, list[str]]) -> Records:
    """Return the records that have a wanted value in each column, with a note of their number."""
    if not values_by_column:
        return records
    kept = np.ones(len(records.rows), bool)
    for name, values in values_by_column.items():
        kept &= _rows_with(records, name, values)
    if not kept.any():
        raise InputError(f"{records.name}: no row has all the values in `where`")
    note = f"{records.name}: `where` keeps {kept.sum()} of its {len(kept)} rows"
    return replace(records.take(kept), notes=[*records.notes, note])
