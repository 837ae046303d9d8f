"""Find which words of the hint `labels` a table has, and check that their meanings can be used."""

from mortdask.data.layout.columns import Column
from mortdask.data.layout.rows import Rows
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import age_of, is_margin, period_of, sex_of, text_of
from mortdask.errors import InputError

# A heading or a name may mean anything, but a label in these columns must be understood.
_STRICT_ROLES = ("sex", "age", "year")


def _is_understood(meaning: str) -> bool:
    is_label = sex_of(meaning) or age_of(meaning) or period_of(meaning) or is_margin(meaning)
    return bool(is_label or heading_of(meaning).role)


def _caseless_texts(rows: Rows, columns: list[Column]) -> set[str]:
    texts: set[str] = set()
    for column in columns:
        texts.update(text_of(cell).casefold() for cell in rows.coded(column).cells)
    return texts


def _caseless_headings(rows: Rows) -> set[str]:
    """Return all the cells above the data."""
    texts: set[str] = set()
    for row in rows.grid.head[: rows.layout.header.start]:
        texts.update(cell.casefold() for cell in row)
    return texts


def labels_found(rows: Rows) -> list[str]:
    """Return the words that the table has. A sex, age or year must get a meaning that is one."""
    if not rows.hints.labels:
        return []
    layout = rows.layout
    strict_columns = [layout.labels[role] for role in _STRICT_ROLES if role in layout.labels]
    label_columns = [*layout.labels.values(), *layout.populations]
    free_columns = [column for column in label_columns if column not in strict_columns]
    strict_texts = _caseless_texts(rows, strict_columns)
    free_texts = _caseless_texts(rows, free_columns) | _caseless_headings(rows)

    present_words = []
    for word, meaning in rows.hints.labels.items():
        if word.casefold() in free_texts:
            present_words.append(word)
        elif word.casefold() in strict_texts:
            if not _is_understood(meaning):
                raise InputError(
                    f"{rows.grid.name}: `labels` says that '{word}' means '{meaning}', which is "
                    "no sex, year, or age such as 85+"
                )
            present_words.append(word)
    return present_words
