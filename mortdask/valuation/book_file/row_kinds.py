"""What each row of a book says of itself: whether it is a person, and whether it is a total."""

import re
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.data.containers.grid import Coded
from mortdask.data.records import Records
from mortdask.data.vocabulary.labels import sex_of, text_of, words

_TOTAL = re.compile(
    r"(grand|sub|sous|del)?tota(l|ls|le|les|li|lt|al|ux)|(zwischen|gesamt|end)?summen?"
    r"|(ins)?gesamt|(gesamt|teil)?ergebnis|zusammen|eindtotaal"
    r"|yhteensa|ialt|razem|ogolem|celkem|итого|всего|合計|合计"
)
# Beside other words, these are as likely a name or a product, as in Raj Soma and Lump sum.
_TOTAL_IF_ALONE = ("sum", "summa", "somme", "somma", "suma", "soma", "overall")
# Every such word holds one of these. Looking for them is quick in a column of a million names.
_STEMS = (
    "tota", "sum", "som", "gesamt", "ergebnis", "zusammen", "overall", "yhteens", "ialt", "razem",
    "ogółem", "ogolem", "celkem", "итого", "всего", "合",
)  # fmt: skip


@dataclass(frozen=True)
class RowKinds:
    """What the rows say of themselves. Each field has an entry for each row.

    A life has a sex and an age, and a nobody has neither. A label is a whole cell such as
    `Grand total`. A mention is a label, or a cell such as `North total` or `Total SA`.
    `mention` has the text of that cell, where there is one.
    """

    is_life: Array
    is_nobody: Array
    has_label: Array
    has_mention: Array
    mention: Array


def _has_stem(cell: object) -> bool:
    return isinstance(cell, str) and any(stem in cell.lower() for stem in _STEMS)


def _is_label(cell: object) -> bool:
    """Return whether the whole cell is a word for a total."""
    if not _has_stem(cell):
        return False
    joined = "".join(words(text_of(cell)))
    return joined in _TOTAL_IF_ALONE or _TOTAL.fullmatch(joined) is not None


def _is_mention(cell: object) -> bool:
    """Return whether a cell is a label, or has a word for a total at its start or near its end."""
    if not _has_stem(cell):
        return False
    cell_words = words(text_of(cell))
    first_and_last = cell_words[:1] + cell_words[-2:]
    return _is_label(cell) or any(map(_TOTAL.fullmatch, first_and_last))


def _columns_with_stems(records: Records) -> dict[str, Coded]:
    """Return the columns of text in which a word for a total may stand."""
    columns = {}
    for name, column in records.columns.items():
        if not isinstance(column, Coded) or name == "spouse_sex":
            continue
        if _has_stem("\n".join([cell for cell in column.cells if isinstance(cell, str)])):
            columns[name] = column
    return columns


def _has_age(records: Records) -> Array:
    """Return for each row whether it has anything like an age or a date of birth."""
    has_age = np.zeros(len(records.rows), bool)
    for name in ("age", "birth_date"):
        if isinstance(records.columns.get(name), Coded):
            column = records.coded(name)
            has_age |= column.mapped(lambda cell: re.search(r"[\d#]", text_of(cell)), bool)
        elif name in records.columns:
            has_age |= records.given(name)
    return has_age


def kinds_of_rows(records: Records, *, has_column_of_sexes: bool) -> RowKinds:
    """Return what the rows' cells say, whatever their amounts are."""
    sexes = records.labelled_sexes("sex")
    has_age = _has_age(records)
    has_sex = sexes.mapped(lambda cell: sex_of(text_of(cell)), bool)
    is_life = has_sex & has_age
    is_unisex = sexes.mapped(lambda cell: sex_of(text_of(cell)) == "total", bool)
    if not (is_unisex & is_life).any():
        has_sex &= ~is_unisex
    columns = _columns_with_stems(records)
    if not has_column_of_sexes:
        has_sex = is_life
        columns.pop("sex", None)

    has_label = np.zeros(len(records.rows), bool)
    has_mention = np.zeros(len(records.rows), bool)
    mention = np.full(len(records.rows), "", object)
    for name, column in columns.items():
        labels = column.mapped(_is_label, bool)
        mentions = column.mapped(_is_mention, bool)
        if name == "sex":
            # This spelling is the documented sex of a unisex life.
            labels &= column.mapped(text_of) != "total"
        # A word that most lives have, such as a pension of the kind `total`, marks none of them.
        if 2 * (mentions & is_life).sum() > is_life.sum():
            labels &= ~is_life
            mentions &= ~is_life
        has_label |= labels
        has_mention |= mentions
        mention[mentions] = column.mapped(text_of)[mentions]
    return RowKinds(is_life, ~has_sex & ~has_age, has_label, has_mention, mention)
