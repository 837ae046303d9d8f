"""Whose table it is: the sex that headings, titles, codes and descriptions name.

Each such text is a `Clue`, and `sex_from` weighs a table's clues, the most telling first. Within a
clue, a word ("females") outranks a table's code ("S1PFA"), which outranks an initial ("q_F").
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mortdask.data.vocabulary.labels import SEX_WORDS, sex_of, words
from mortdask.data.vocabulary.titles import statements_in

# A text names both sexes, and does not say that the table blends them.
_BOTH = "both"
_MORE_WORDS = dict.fromkeys(("widow", "widows", "veuves", "witwen", "viudas"), "female")
_MORE_WORDS |= dict.fromkeys(("widower", "widowers", "veufs", "witwer", "viudos"), "male")
_MORE_WORDS |= {"femenino": "female", "masculino": "male", "perempuan": "female", "laki": "male"}
# "unisex", "gender-neutral"
_UNISEX = re.compile(r"unisex|(gender|sex)[- ](blend|neutral)", re.I)
# Those words, or such as "both sexes", "80% male" and "males and females combined"
_BLEND = re.compile(
    r"unisex|(gender|sex)[- ](blend|neutral)|both sexes|ambos sexos|sexes combined"
    # "95% male annuitants" is a men's table, made lighter.
    r"|\b[1-9]\d?(\.\d+)? ?% ?(fe)?males?\b(?! +(?!and\b|a[nl]b\b|mix|blend)[a-z])"
    r"|\bmales? ?(and|&|\+|/) ?females?,? (combined|blend)|\bmale\+female|male blend",
    re.I,
)
# The field's names of tables, in which one letter is the sex.
_CODES = [
    re.compile(rf"(?<![a-z0-9]){pattern}", re.I)
    for pattern in (
        r"S[1-9][PDNIA]([MF])[LA](?![a-z])",  # The CMI's pension schemes: S1PMA
        r"(?:P[NECP]?|[ATIR])([MF])[ACDLNSV]?(?:80|92|00|08|16)(?!\d)",  # Its insurers: AM92
        r"(W)[LA](?:80|92|00)(?!\d)",  # Its widows: WL00
        r"P?A ?\((?:55|90)\) ?([MF])(?![a-z])",  # Older British annuitants: PA(90)M
        r"GB([MV])(?![a-z])",  # The Dutch population: GBV
        r"[GE][RK]([MF])[ _-]?\d\d(?!\d)",  # Swiss insurers: GRM95
        r"TG?([HF])V?[ _-]?(?:05|00-?02)(?!\d)",  # French regulations: TGH05
        r"T([DV])[ _-]?(?:88.?90|73.?77)",  # Older ones: TV 88-90
        r"P([MF])[ _-]?(?:60.?64|46.?49)",  # And the oldest: PM 60-64
    )
]
# In those codes, men are M, H (hommes) or D: the French TD is of men, and TV of women.
_MALE_LETTERS = "MHD"
# Pairs of marks in headings, the men's first. Actuaries write x for a man's age and y for a
# woman's. M is for men beside V, W or K (vrouwen, women, kvinner), and for mujeres beside H.
_SYMBOL_CONTRASTS = ("qx qy", "lx ly", "px py")
_LETTER_CONTRASTS = ("h m", "h f", "m v", "m w", "m k")
# The initials of the sexes, and of totals, both, unisex and persons.
_SEX_LETTERS = frozenset("mfhvwktbup")
_HEAVY_OR_MEN = (
    "H and M are read as hombres and mujeres; if they are heavy and medium, or to confirm the "
    "sexes, write the headings out"
)
# Words that say who was studied: "male lives", "applies to women", "Sex: female"
_STUDIED = re.compile(
    r"\b(?:fe)?male (?:lives|deaths|medically|\w+ experience)"
    r"|\b(?:population of|appl(?:y|ies) to|(?<!table )for|on|among|of) (?:white |the )?"
    r"(?:(?:fe)?males|(?:wo)?men)\b"
    r"|\b(?:sex|gender|basis)\s*[:=]\s*(?:fe)?male|^(?:fe)?males?\b",
    re.I,
)
# A comment that calls the table a blend: "60% male and 40% female", "this unisex table"
_COMMENT_OF_BLEND = re.compile(r"\d ?% male and \d+ ?% female|\b(is an?|this|these) unisex", re.I)
# A sentence about lives that were not studied: "females were excluded"
_LEFT_OUT = re.compile(r"exclu|few in number", re.I)
# "widows of male pensioners", whose table is not the pensioners'
_WIDOWS_OF = re.compile(r"(widow(?:er)?s of) (?:fe)?male", re.I)
# The place between a letter and a digit, as in "Male2020"
_LETTER_BESIDE_DIGIT = re.compile(r"(?<=[a-zA-Z])(?=\d)|(?<=\d)(?=[a-zA-Z])")
# The words of m(x) and F(x), which are functions of age
_FUNCTION_OF_AGE = re.compile(r"\b[mf] x\b")
# The words of a symbol such as q(x) or l(y)
_SPLIT_SYMBOL = re.compile(r"\b([qlpm]) ([xy])\b")


@dataclass(frozen=True)
class TableSex:
    """Whose a table is. `sex` is `total` for a blend, and None where nothing tells.

    `told_by` is the place in the file that names it, and `doubt` is a warning about that.
    """

    sex: str | None = None
    told_by: str = ""
    doubt: str | None = None


@dataclass(frozen=True)
class Clue:
    """A text that may name the sex. In a short label, an initial such as `_F` counts too."""

    place: str
    text: str
    is_label: bool = False
    doubt: str | None = None


def _sexes_in_words(text: str) -> set[str]:
    text = _WIDOWS_OF.sub(r"\1", text)
    sexes = set()
    for word in words(_LETTER_BESIDE_DIGIT.sub(" ", text)):
        sex = sex_of(word) if word in SEX_WORDS else _MORE_WORDS.get(word)
        if sex in ("female", "male"):
            sexes.add(str(sex))
    return sexes


def _sexes_in_codes(text: str) -> set[str]:
    sexes = set()
    for code in _CODES:
        for letter in code.findall(text):
            sexes.add("male" if letter.upper() in _MALE_LETTERS else "female")
    return sexes


def _sexes_in_initials(text: str) -> set[str]:
    phrase = _FUNCTION_OF_AGE.sub("", " ".join(words(text)))
    return {str(sex_of(word)) for word in phrase.split() if word in ("f", "m")}


def _is_blend(text: str) -> bool:
    """Return whether a text calls a table a blend, as "Males, before unisex blending" does not."""
    if not _BLEND.search(text):
        return False
    statements = " ".join(statements_in(text))
    is_aside = _UNISEX.search(text) and not _UNISEX.search(statements)
    return not (is_aside and len(_sexes_in_words(statements)) == 1)


def _sex_named(clue: Clue) -> str | None:
    """Return the sex that a clue names, or `total` for a blend, `_BOTH`, or None."""
    if _is_blend(clue.text):
        return "total"
    sexes = _sexes_in_words(clue.text) or _sexes_in_codes(clue.text)
    if clue.is_label and not sexes:
        sexes = _sexes_in_initials(clue.text)
    if len(sexes) > 1:
        return _BOTH
    if sexes:
        return sexes.pop()
    return sex_of(clue.text) if clue.is_label else None


def sex_from(clues: Sequence[Clue]) -> TableSex:
    """Return the sex that the first telling clue names, and a doubt if a later one disagrees."""
    clear = []
    bare_totals = []
    naming_both = []
    for clue in clues:
        sex = _sex_named(clue)
        if sex == _BOTH:
            naming_both.append(clue)
        elif sex == "total" and not _BLEND.search(clue.text):
            bare_totals.append(TableSex(sex, clue.place, clue.doubt))
        elif sex:
            clear.append(TableSex(sex, clue.place, clue.doubt))

    # A bare "Total" may be a total of anything, so a sex that is named elsewhere outranks it.
    telling = clear + bare_totals
    if not telling:
        return TableSex("total", naming_both[0].place) if naming_both else TableSex()
    first = telling[0]
    for later in telling[1:]:
        if {first.sex, later.sex} == {"female", "male"}:
            doubt = (
                f"its {first.told_by} says {first.sex} and its {later.told_by} {later.sex}; "
                f"{first.sex} is taken"
            )
            return replace(first, doubt=doubt)
    return first


def sex_in_comments(comments: str) -> TableSex:
    """Return the sex of the lives that were studied. Comments also mention other tables."""
    if _COMMENT_OF_BLEND.search(comments):
        return TableSex("total", "comments")
    sexes = _sexes_in_words(comments)
    if len(sexes) != 1:
        return TableSex()
    for sentence in comments.split(". "):
        if _STUDIED.search(sentence) and not _LEFT_OUT.search(sentence):
            return TableSex(sexes.pop(), "comments")
    return TableSex()


def _letters_by_stem(headings: Sequence[str]) -> list[dict[str, str]]:
    """Return each set of headings that differ in one letter alone, with the letter of each."""
    by_stem: dict[str, dict[str, str]] = {}
    for heading in headings:
        marks = _marks(heading)
        for place, mark in enumerate(marks):
            if len(mark) == 1 and mark.isalpha():
                stem = " ".join(marks[:place] + marks[place + 1 :])
                by_stem.setdefault(stem, {})[heading] = mark
    return [letters for letters in by_stem.values() if len(letters) > 1]


def _are_grades(letters: set[str], around: Sequence[Clue]) -> bool:
    """Return whether letters name variants, as those of Light, Medium and Heavy or A to F do."""
    if {"m", "f"} <= letters:
        return False
    if "l" in letters or len(letters - _SEX_LETTERS) > 1:
        return True
    return letters == {"h", "m"} and sex_from(around).sex in ("female", "male")


def _by_contrast(marks: Mapping[str, Sequence[str]], contrasts: Sequence[str]) -> dict[str, str]:
    """Return the sex of each heading, by the first contrast that their marks show."""
    for male, female in map(str.split, contrasts):
        men = [heading for heading in marks if male in marks[heading]]
        women = [heading for heading in marks if female in marks[heading]]
        if men and women and not set(men) & set(women):
            return dict.fromkeys(men, "male") | dict.fromkeys(women, "female")
    return {}


def heading_clues(headings: Sequence[str], around: Sequence[Clue]) -> dict[str, Clue]:
    """Return what each heading says of the sex, when it is seen beside the others.

    Some tell only side by side, as qx and qy do. A word or a table's code outranks any letter.
    `around` are the clues outside the headings, such as the table's title.
    """
    clues = {heading: Clue("heading", heading, is_label=True) for heading in headings}
    unnamed = [heading for heading in headings if not _sex_named(Clue("heading", heading))]
    if not any(map(_sexes_in_words, headings)):
        marks = {heading: _marks(heading) for heading in unnamed}
        for heading, sex in _by_contrast(marks, _SYMBOL_CONTRASTS).items():
            clues[heading] = Clue("heading", sex)
    for letters in _letters_by_stem(unnamed):
        if _are_grades(set(letters.values()), around):
            clues |= {heading: replace(clues[heading], is_label=False) for heading in letters}
            continue
        marks = {heading: [letter] for heading, letter in letters.items()}
        doubt = _HEAVY_OR_MEN if {"h", "m"} <= set(letters.values()) else None
        for heading, sex in _by_contrast(marks, _LETTER_CONTRASTS).items():
            clues[heading] = Clue("heading", sex, doubt=doubt)
    return clues


def _marks(heading: str) -> list[str]:
    """Return a heading's words, with a symbol such as q(x) as one."""
    return _SPLIT_SYMBOL.sub(r"\1\2", " ".join(words(heading))).split()
