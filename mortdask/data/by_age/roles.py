"""Tell which columns of a table by age hold its ages, sexes, years and values."""

from dataclasses import dataclass

from mortdask.data.by_age.hints import LABELS, ByAgeHints
from mortdask.data.by_age.select_tables import ATTAINED_AGE
from mortdask.data.numeric_tables import UP_TO_AGE
from mortdask.data.records import Records
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import SEX_WORDS, Age, age_of, text_of, words
from mortdask.data.vocabulary.numbers import is_missing, is_number
from mortdask.errors import InputError, unknown_name


@dataclass(frozen=True)
class Roles:
    """The columns of a table by their roles. Each is named by its place, from "0".

    `texts` are columns of words, and `given_quantities` has the quantities that the hints name.
    """

    ages: list[str]
    sex: str | None
    year: str | None
    texts: list[str]
    values: list[str]
    given_quantities: dict[str, str]

    def ages_of(self, name: str) -> str:
        """Return the ages that go with a column: the nearest to its left, or else the first."""
        before = [ages for ages in self.ages if int(ages) < int(name)]
        return before[-1] if before else self.ages[0]


def age_of_label(text: str) -> Age | None:
    """Return the age of a label, which may also be written as "[40]" or "≤ 20"."""
    up_to = UP_TO_AGE.fullmatch(text)
    return age_of(up_to[1] or up_to[2]) if up_to else age_of(text.strip("[]"))


def _holds_numbers(records: Records, name: str) -> bool:
    """Return whether at least half of a column's distinct cells are numbers."""
    cells = {text_of(cell) for cell in records.coded(name).cells if not is_missing(cell)}
    numbers = [cell for cell in cells if is_number(cell.strip("% "))]
    return not records.is_remark(name) and 2 * len(numbers) >= len(cells)


def _columns_called(records: Records, text: str) -> list[str]:
    """Return the columns with this heading, or this letter, or this heading and a sex."""
    wanted = set(words(text))
    exact = [name for name, cell in records.headings.items() if words(cell) == words(text)]
    lettered = [name for name in records.headings if records.letters[name] == text.upper()]
    with_sex = [
        name for name, cell in records.headings.items() if set(words(cell)) - SEX_WORDS == wanted
    ]
    return exact or lettered or with_sex


def _hinted_columns(records: Records, hints: ByAgeHints) -> dict[str, str]:
    """Return the role that the user gave to columns."""
    roles: dict[str, str] = {}
    for role, text in hints.columns.items():
        names = _columns_called(records, text)
        if not names:
            problem = unknown_name("column", text, records.headings.values())
            raise InputError(f"{records.name}: columns.{role}: {problem}")
        roles |= dict.fromkeys(names, role)
    return roles


def _label_role(records: Records, name: str) -> str | None:
    """Return `age`, `sex` or `year` if a column labels the rows so, and else None."""
    heading = records.headings[name]
    meaning = heading_of(heading)
    if meaning.role in ("year", "cohort"):
        return "year"
    if meaning.role == "sex":
        return "sex"
    if meaning.role == "age" or ATTAINED_AGE.search(heading):
        # "Age-specific rate" also begins with the word.
        cells = [text for text in records.texts(name) if text]
        if meaning.role == "age" and meaning.sure:
            return "age"
        return "age" if cells and all(map(age_of_label, cells)) else None
    return None


def roles_of(records: Records, hints: ByAgeHints) -> Roles:
    """Return the role of each column, as the hints say or else as the headings do."""
    names = sorted(records.headings, key=int)
    hinted = _hinted_columns(records, hints)
    by_role: dict[str | None, list[str]] = {}
    for name in names:
        role = _label_role(records, name)
        if role in hinted.values():
            role = "unused"
        by_role.setdefault(hinted.get(name, role), []).append(name)
    if "age" not in by_role and by_role.get("year") == names[:1]:
        # With no other ages, a first column of "years" has years of age.
        by_role["age"] = by_role.pop("year")
    unnamed = [name for name in by_role.get(None, []) if records.given(name).any()]
    ages = by_role.get("age") or unnamed[:1] or names[:1]
    # A first column with no heading, beside the ages, numbers the rows.
    others = [name for name in unnamed if name not in ages and records.headings[name]]
    numeric = [name for name in others if _holds_numbers(records, name)]
    quantities = {name: role for name, role in hinted.items() if role not in LABELS}
    return Roles(
        ages,
        sex=next(iter(by_role.get("sex", [])), None),
        year=next(iter(by_role.get("year", [])), None),
        texts=[name for name in others if name not in numeric],
        values=list(quantities) or numeric,
        given_quantities={name: role for name, role in quantities.items() if role != "value"},
    )
