"""Which words of the hint `labels` a table has, and whether their meanings can be used."""

from mortdask.data.layout.rows import Rows
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import age_of, is_margin, period_of, sex_of, text_of
from mortdask.errors import InputError

_FIXED_MEANINGS = ("sex", "age", "year")


def _is_understood(meaning: str) -> bool:
    is_label = sex_of(meaning) or age_of(meaning) or period_of(meaning) or is_margin(meaning)
    return bool(is_label or heading_of(meaning).role)


def labels_found(rows: Rows) -> list[str]:
    """Return the words that the table has. A sex, age or year must get a meaning that is one."""
    layout = rows.layout
    if not rows.hints.labels:
        return []
    # Headings and names may mean anything; the columns of sex, age and year may not.
    free = {cell.casefold() for row in rows.grid.head[: layout.header.start] for cell in row}
    fixed: set[str] = set()
    fixed_columns = [layout.labels[role] for role in _FIXED_MEANINGS if role in layout.labels]
    for column in (*layout.labels.values(), *layout.populations):
        texts = fixed if column in fixed_columns else free
        texts.update(text_of(cell).casefold() for cell in rows.coded(column).cells)
    for word, meaning in rows.hints.labels.items():
        if word.casefold() in fixed - free and not _is_understood(meaning):
            raise InputError(
                f"{rows.grid.name}: `labels` says that '{word}' means '{meaning}', which is no "
                "sex, year, or age such as 85+"
            )
    return [word for word in rows.hints.labels if word.casefold() in fixed | free]
