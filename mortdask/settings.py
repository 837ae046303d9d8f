"""Validation of settings, with messages that name the key, the value and what was expected."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    model_validator,
)

from mortdask.errors import InputError, unknown_name

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails


class SettingError(InputError):
    """A mistake at `key`, a path of table names, so that a loader can find its line."""

    def __init__(self, key: tuple[str, ...], problem: str) -> None:
        super().__init__(f"{'.'.join(key)}: {problem}" if key else problem)
        self.key = key
        self.problem = problem

    def __reduce__(self) -> tuple[object, ...]:
        return SettingError, (self.key, self.problem)


class Settings(BaseModel):
    """A table of a job file: frozen, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        """Refuse an unknown key with the nearest known one, which pydantic would not name."""
        if not isinstance(values, Mapping):
            return values
        for key in values:
            if key not in cls.model_fields:
                raise SettingError((str(key),), unknown_name("key", key, cls.model_fields))
        return values


def _not_boolean(value: object) -> object:
    """Refuse true and false, which Python would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


def _pair(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected [first, last], not {value!r}")
    return value


def _ordered(pair: tuple[int, int]) -> tuple[int, int]:
    if pair[0] > pair[1]:
        raise ValueError(f"expected [first, last], but {pair[0]} is after {pair[1]}")
    return pair


def as_list(value: Any) -> Any:
    """Return a list, tuple or range as a list, and anything else as a list of that one item."""
    return list(value) if isinstance(value, list | tuple | range) else [value]


Item = TypeVar("Item")
Table = TypeVar("Table", bound=Settings)
# The types of keys: a whole number, a pair [first, last], and one value or a list of them.
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Span = Annotated[tuple[Whole, Whole], BeforeValidator(_pair), AfterValidator(_ordered)]
Several = Annotated[list[Item], BeforeValidator(as_list)]


def _plain_problem(error: "ErrorDetails") -> str:
    """Return one of pydantic's own complaints in the words of a job file."""
    given = error["input"]
    if error["type"] == "literal_error":
        # pydantic lists them as "'a', 'b' or 'c'".
        listed = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "")
        return unknown_name("value", given, listed.split(", "))
    if error["type"] == "missing":
        return "this key is required"
    if error["type"] in ("model_type", "dict_type"):
        return f"expected a table of keys, not {given!r}"
    expected = error["msg"].replace("Input should be", "expected")
    return f"{expected}, not {given!r}"


def _setting_error(error: "ErrorDetails", prefix: tuple[str, ...]) -> SettingError:
    """Return one of pydantic's errors as ours, with the whole path to its key."""
    # The location also holds places in lists and the branches of unions, which are no keys.
    names = tuple(str(step) for step in error["loc"] if str(step).isidentifier())
    key = prefix + names
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        return SettingError(key + cause.key, cause.problem)
    if cause is not None:
        return SettingError(key, str(cause))
    return SettingError(key, _plain_problem(error))


def validated(schema: type[Table], values: object, *prefix: str) -> Table:
    """Return the values as a checked table, or raise their first mistake as a `SettingError`.

    `prefix` is the path to that table in the job, such as "models", "lc".
    """
    try:
        return schema.model_validate(values)
    except ValidationError as failure:
        raise _setting_error(failure.errors()[0], prefix) from None


def _choices(annotation: object) -> list[object]:
    """Return the fixed values among which a key of this type chooses, if it has any."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if get_origin(annotation) in (list, tuple, dict):
        return []
    choices = []
    for alternative in get_args(annotation):
        choices += _choices(alternative)
    return choices


def described(schema: type[Settings]) -> list[dict[str, str]]:
    """Return a row for each key of a table, with its default as a job file would write it."""
    rows = []
    for key, field in schema.model_fields.items():
        has_default = not field.is_required() and field.default is not None
        rows.append(
            {
                "key": key,
                "default": json.dumps(field.default) if has_default else "",
                "values": ", ".join(map(str, _choices(field.annotation))),
                "meaning": field.description or "",
            }
        )
    return rows
