"""The option `--set`, which tells a reader what a file does not say."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

from mortdask.errors import InputError

# The hints that are tables, and so need a name after a dot, as in columns.age=Alter.
_TABLES = ("columns", "where", "labels")
# The hints whose value is a list, written with commas.
_LISTS = ("sheets", "header_rows", "where")
_TABLE_AND_DOT = rf"(?:{'|'.join(_TABLES)})\."
# A key with a prefix, as in curve:decimal or book.csv:columns.amount.
_SCOPED_KEY = re.compile(
    rf"""
    (?!{_TABLE_AND_DOT})  # In columns.a:b, the colon belongs to the name.
    (?P<prefix>.+?):
    (?P<key>{_TABLE_AND_DOT}.*|\w+)
    """,
    re.VERBOSE,
)


class Hint(NamedTuple):
    """One `KEY=VALUE`. `name` is what follows the dot in `columns.age`, and else empty."""

    key: str
    name: str
    value: str | list[str]

    def place_in(self, hints: dict[str, Any]) -> tuple[dict[str, Any], str]:
        """Return the table of `hints` in which the value belongs, and its key there."""
        if self.name:
            return hints.setdefault(self.key, {}), self.name
        return hints, self.key


def names_in(values: list[str] | None) -> list[str]:
    """Split at commas. One before a space is part of a name, as in `Korea, Republic of`."""
    names = []
    for value in values or ():
        names += re.split(r",(?! )", value)
    return names


def _parsed(pair: str, further_lists: Collection[str], example: str) -> Hint:
    """Return one `KEY=VALUE`. The keys in `_LISTS` and `further_lists` take values with commas."""
    full_key, equals, text = pair.partition("=")
    key, _, name = full_key.partition(".")
    if not equals or (key in _TABLES) != bool(name):
        raise InputError(f"--set takes KEY=VALUE, such as {example}, not '{pair}'")
    is_list = key in _LISTS or full_key in further_lists
    return Hint(key, name, names_in([text]) if is_list else text)


def data_hints(pairs: list[str]) -> dict[str, Any]:
    """Return the hints of a source of mortality data. A later one overrules an earlier one."""
    hints: dict[str, Any] = {}
    for pair in pairs:
        hint = _parsed(pair, ["columns.population"], "quantity=qx or columns.age=Alter")
        table, key = hint.place_in(hints)
        table[key] = hint.value
    return hints


def _add_valuation_hint(hints: dict[str, Any], pair: str, as_typed: str) -> None:
    """Add one hint. A list is extended, and any other value must agree with an earlier one."""
    hint = _parsed(pair, ["percent"], "columns.amount=Pension or curve:decimal=,")
    table, key = hint.place_in(hints)
    if isinstance(hint.value, list):
        table[key] = table.get(key, []) + hint.value
    elif table.setdefault(key, hint.value) != hint.value:
        raise InputError(
            f"--set {as_typed} contradicts the earlier value '{table[key]}'. A prefix, such as "
            "book: or curve:, gives a hint to one file"
        )


def valuation_hints(pairs: list[str]) -> dict[str, Any]:
    """Return the `hints` of `Results.value`, in which a prefix becomes a table of its own."""
    shared: dict[str, Any] = {}
    scoped: dict[str, dict[str, Any]] = {}
    for pair in pairs:
        prefixed = _SCOPED_KEY.fullmatch(pair.partition("=")[0])
        if prefixed:
            hints_of_file = scoped.setdefault(prefixed["prefix"], {})
            without_prefix = pair[prefixed.start("key") :]
            _add_valuation_hint(hints_of_file, without_prefix, as_typed=pair)
        else:
            _add_valuation_hint(shared, pair, as_typed=pair)
    # Both go into one dictionary, and `scale` is the name of a hint as well as of a prefix.
    if shared.keys() & scoped.keys():
        raise InputError(
            "beside hints for scale:, the hint `scale` needs a prefix too, such as base_table:"
        )
    return shared | scoped
