"""The columns that say what is paid: their defaults, units and limits."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.containers.grid import Coded
from mortdask.data.hints import suggestion
from mortdask.data.records import Records
from mortdask.data.vocabulary.labels import text_of, words
from mortdask.data.vocabulary.marks import is_blank, is_error, is_not_applicable
from mortdask.data.vocabulary.numbers import is_missing, is_number
from mortdask.valuation.book import OLDEST
from mortdask.valuation.book_file.columns import MULTIPLIER_FROM_LOADING, BookHints

_PERCENT = re.compile(r"%|\b(per ?cent(age)?|pct|pc|prozent|pourcent(age)?)\b")
_BENEFITS = ("annuity", "assurance")
# Biannual and bimonthly are left out, since each has two meanings.
_FREQUENCY_WORDS = {
    1: "yearly annual annually year perannum pa onceayear jahrlich annuel annuelle anual annuale "
    "jaarlijks",
    2: "halfyearly halfyear halfannual halfannually semiannual semiannually semiyearly sixmonthly "
    "6monthly twiceayear twiceyearly halbjahrlich semestriel semestrielle semestral semestrale "
    "halfjaarlijks",
    4: "quarterly quarter threemonthly 3monthly vierteljahrlich trimestriel trimestrielle "
    "trimestral trimestrale",
    12: "monthly month monatlich mensuel mensuelle mensual mensile maandelijks",
    13: "fourweekly 4weekly lunar lunarmonthly",
    24: "semimonthly twiceamonth twicemonthly",
    26: "fortnightly twoweekly 2weekly",
    52: "weekly week wochentlich hebdomadaire",
    365: "daily",
}


@dataclass(frozen=True)
class _Rule:
    """What a column of numbers may hold.

    A ratio has a `least_percentage`: under a heading in per cent, numbers that are all below it
    are fractions, such as a spreadsheet keeps for cells that it shows with %.
    """

    default: float
    lowest: float
    highest: float
    expected: str
    least_percentage: float | None = None


_RULES = {
    "amount": _Rule(np.nan, 0, np.inf, "an amount of 0 or more"),
    "count": _Rule(1, 0, np.inf, "a number of lives"),
    "start_age": _Rule(0, 0, OLDEST, "an age"),
    "term": _Rule(np.inf, 1e-6, np.inf, "a number of years above 0"),
    "escalation": _Rule(0, -0.25, 0.25, "a yearly rate, such as 0.02", least_percentage=0.2),
    "multiplier": _Rule(1, 0.01, 20, "from 0.01 to 20; 1.2 is 120%", least_percentage=10),
    "spouse_share": _Rule(0, 0, 1, "a share from 0 to 1, such as 0.5", least_percentage=1.01),
}
# Beyond these sizes a value is allowed, but a slip of units is the likelier cause.
_USUAL_SIZES = {
    "term": (0, OLDEST),
    "escalation": (0, 0.1),
    "multiplier": (0.1, 10),
    "spouse_share": (0.02, 1),
}
_DEFAULTS_IN_WORDS = {
    "count": "1 life",
    "benefit": "an annuity",
    "start_age": "a start now",
    "term": "for life",
    "escalation": "no escalation",
    "frequency": "1 payment a year",
    "in_arrears": "payment in advance",
    "multiplier": "a multiplier of 1",
    "spouse_share": "nothing for a spouse",
}
_ADULT_AGE = 18


def _frequency_of(cell: object) -> object:
    """Return the payments a year that a word such as "monthly" means, or else the cell itself."""
    if not isinstance(cell, str):
        return cell
    joined = "".join(words(cell))
    for frequency, spellings in _FREQUENCY_WORDS.items():
        if joined in spellings.split():
            return frequency
    return cell


def _is_numeric(cell: object) -> bool:
    """Return whether the reader of numbers can deal with a cell, if only by refusing it."""
    return is_number(cell) or is_missing(cell) or is_error(cell)


def _is_signed(cell: object) -> bool:
    """Return whether a cell is a number that begins with a plus or a minus."""
    return re.match(r"[-+−–]\s*[.,]?\d", text_of(cell)) is not None


class Contracts:
    """Reads these columns of a book, and gathers `notes` and `warnings` on how it read them."""

    def __init__(self, records: Records, hints: BookHints) -> None:
        self.records = records
        self.hints = hints
        self.notes: list[str] = []
        self.warnings: list[str] = []
        for name in _DEFAULTS_IN_WORDS:
            self._empty_not_applicable(name)

    def _empty_not_applicable(self, name: str) -> None:
        """Empty a column's cells of N/A with a warning, unless a label says what they mean."""
        records = self.records
        column = records.columns.get(name)
        if not isinstance(column, Coded):
            return
        marks = {cell for cell in column.cells if is_not_applicable(cell)}
        marks = {mark for mark in marks if text_of(mark) not in records.labels}
        if not marks:
            return
        count = column.mapped(lambda cell: cell in marks, bool).sum()
        emptied = Coded(["" if cell in marks else cell for cell in column.cells], column.codes)
        self.records = replace(records, columns=records.columns | {name: emptied})
        self.warnings.append(
            f"{records.name}: '{records.headings[name]}' is N/A in {count} of {len(records.rows)} "
            f"rows, which is read as empty: {_DEFAULTS_IN_WORDS[name]}. If that is meant, set "
            f"{suggestion('labels', '', text_of(min(marks)))}"
        )

    def _is_in_percent(self, name: str, bare: Array, least_percentage: float) -> bool:
        """Return whether a column's numbers without % are percentages."""
        heading = self.records.headings.get(name, "")
        if name in self.hints.percent:
            return True
        if not ("%" in heading or _PERCENT.search(" ".join(words(heading)))):
            return False
        is_small = np.abs(bare[bare != 0]) < least_percentage
        if not is_small.any():
            return True
        hint = suggestion("percent", name)
        start = f"{self.records.name}: '{heading}'"
        example = bare[bare != 0][is_small][0]
        if is_small.all():
            self.warnings.append(
                f"{start} holds only small numbers, so {example:g} is read as "
                f"{100 * example:g}%. If it is {example:g}%, set {hint}"
            )
            return False
        self.warnings.append(
            f"{start} is read in per cent, also where it holds as little as {example:g}. If that "
            f"is meant, set {hint}"
        )
        return True

    def _refuse_loadings(self) -> None:
        """Refuse a multiplier that is written with a sign, as in +50%."""
        if not isinstance(self.records.columns.get("multiplier"), Coded):
            return
        is_signed = self.records.coded("multiplier").mapped(_is_signed, bool)
        problem = f"has a sign, as a loading does. {MULTIPLIER_FROM_LOADING}"
        self.records.refuse(is_signed, problem, "multiplier")

    def numbers(self, name: str) -> Array:
        """Return a column of numbers, with its default in the blank cells."""
        records = self.records
        rule = _RULES[name]
        values = records.numbers(name)
        # A mark such as x is a fair share for no spouse. The caller refuses it for a spouse.
        if name not in ("spouse_share", "amount"):
            records.refuse_unknown(name)
        if name == "multiplier":
            self._refuse_loadings()
        expected = rule.expected
        has_percent = records.has_percent_sign(name)
        bare = values[~has_percent & ~np.isnan(values)]
        if rule.least_percentage is None:
            records.refuse(has_percent, f"is not {expected}", name)
        elif self._is_in_percent(name, bare, rule.least_percentage):
            values = np.where(has_percent, values, values / 100)
        else:
            expected += f". For a column in per cent, set {suggestion('percent', name)}"
        values = np.where(np.isnan(values), rule.default, values)
        records.refuse(np.isnan(values), f"it has no {name}")
        records.refuse((values < rule.lowest) | (values > rule.highest), f"is not {expected}", name)
        # A cell with % and a column in `percent` have said what their unit is.
        if name in _USUAL_SIZES and name not in self.hints.percent:
            self._warn_of_unusual(name, values, records.given(name) & ~has_percent)
        return values

    def _warn_of_unusual(self, name: str, values: Array, lacks_unit: Array) -> None:
        """Warn of values that a slip of units would explain."""
        least, most = _USUAL_SIZES[name]
        sizes = np.abs(values)
        is_unusual = lacks_unit & (sizes > 0) & ((sizes < least) | (sizes > most))
        if not is_unusual.any():
            return
        first = is_unusual.argmax()
        value = values[first]
        if name == "term":
            reading = f"{value:g} years"
            remedy = "A term is a number of years, not of months, and not the year of its end"
        elif sizes[first] > most:
            reading = f"{100 * value:g}%"
            remedy = f"If {value:g} means {value:g}%, set {suggestion('percent', name)}"
        else:
            reading = f"{100 * value:g}%"
            remedy = "Check its unit, and write it with % if it is meant"
        self.warnings.append(
            f"{self.records.name}, row {self.records.rows[first]}: "
            f"'{self.records.headings[name]}' is read as {reading}, which is unusual "
            f"({is_unusual.sum()} of {len(values)} rows). {remedy}"
        )

    def counts(self) -> Array:
        """Return the lives in each row. A dash is how accounts write 0, so it is refused."""
        if isinstance(self.records.columns.get("count"), Coded):
            column = self.records.coded("count")
            is_dash = column.mapped(lambda cell: text_of(cell) in ("-", "–", "—"), bool)
            self.records.refuse_label(is_dash, "could be 0 lives or 1", "count", "0 or 1")
        return self.numbers("count")

    def frequencies(self) -> Array:
        """Return the payments a year, from numbers or from words such as half-yearly."""
        records = self.records

        def applies(word: str, meaning: str) -> bool:
            # The label of a sex 1 says nothing of a frequency of 1.
            is_plain = is_number(meaning) or not meaning
            return _frequency_of(meaning) != meaning or (is_plain and not is_number(word))

        column = records.labelled("frequency", applies)
        column = Coded([_frequency_of(cell) for cell in column.cells], column.codes)
        is_known = column.mapped(_is_numeric, bool)
        choices = "yearly, half-yearly, quarterly, monthly or the number of payments a year"
        records.refuse_label(~is_known, "is no known frequency", "frequency", choices)
        counted = replace(records, columns={"frequency": column}, labels={})
        frequency = counted.numbers("frequency", 1)
        wrong = (frequency % 1 != 0) | (frequency < 1) | (frequency > 365)
        records.refuse(wrong, "is not a number of payments a year, from 1 to 365", "frequency")
        return frequency.astype(int)

    def benefits(self) -> Array:
        """Return each row's kind of benefit."""
        known = (*_BENEFITS, "")
        column = self.records.labelled("benefit", lambda _, meaning: meaning.lower() in known)
        benefit = column.mapped(lambda cell: "annuity" if is_blank(cell) else text_of(cell).lower())
        is_known = (benefit == "annuity") | (benefit == "assurance")
        self.records.refuse_label(
            ~is_known, "is not annuity or assurance", "benefit", "one of these"
        )
        return benefit

    def years_to_start(self, age: Array) -> Array:
        """Return the years from now to each start, which are negative for one in the past."""
        start_age = self.numbers("start_age")
        # Books write 0 for a pension that is in payment.
        is_zero = self.records.given("start_age") & (start_age == 0)
        if is_zero.any():
            self.notes.append(
                f"{self.records.name}: a start_age of 0, in {is_zero.sum()} of {len(age)} rows, "
                "is read as empty: a start now"
            )
        is_child = is_zero & (age > 0) & (age < _ADULT_AGE)
        if is_child.any():
            self.warnings.append(
                f"{self.records.name}, row {self.records.rows[is_child.argmax()]}: a child's "
                "start_age of 0 is read as a start now. For a contract that counts from birth, "
                "write a start_age just above 0, such as 0.001"
            )
        return np.where(start_age > 0, start_age - age, 0)
