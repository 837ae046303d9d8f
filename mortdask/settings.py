"""Validation of settings, with messages that name the key, the value and what was expected."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    model_validator,
)

from mortdask.errors import InputError, unknown_name


class SettingError(InputError):
    """A mistake at `key`, a path of table names, so that a loader can find its line."""

    def __init__(self, key: tuple[str, ...], problem: str) -> None:
        super().__init__(f"{'.'.join(key)}: {problem}" if key else problem)
        self.key, self.problem = key, problem

    def __reduce__(self) -> Any:
        return SettingError, (self.key, self.problem)


class Settings(BaseModel):
    """A table of a job file: frozen, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                raise SettingError((str(key),), unknown_name("key", key, cls.model_fields))
        return values


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected [first, last], not {value!r}")
    return value


def _ordered(pair: tuple[int, int]) -> tuple[int, int]:
    if pair[0] > pair[1]:
        raise ValueError(f"expected [first, last], but {pair[0]} is after {pair[1]}")
    return pair


def as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | range) else [value]


Item = TypeVar("Item")
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Span = Annotated[tuple[Whole, Whole], BeforeValidator(_pair), AfterValidator(_ordered)]
Several = Annotated[list[Item], BeforeValidator(as_list)]
Table = TypeVar("Table", bound=Settings)


def validated(schema: type[Table], values: Any, *prefix: str) -> Table:
    """Raise the first mistake as a `SettingError`."""
    try:
        return schema.model_validate(values)
    except ValidationError as failure:
        error = failure.errors()[0]
    key = (*prefix, *(part for part in error["loc"] if str(part).isidentifier()))
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        key, problem = (*key, *cause.key), cause.problem
    elif cause is not None:
        problem = str(cause)
    elif error["type"] == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        problem = unknown_name("value", error["input"], choices)
    elif error["type"] == "missing":
        problem = "this key is required"
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"expected a table of keys, not {error['input']!r}"
    else:
        problem = f"{error['msg'].replace('Input should be', 'expected')}, not {error['input']!r}"
    raise SettingError(tuple(map(str, key)), problem)


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if get_origin(annotation) in (list, tuple, dict):
        return []
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def described(schema: type[Settings]) -> list[dict[str, str]]:
    """Each key of a table, with its default as a job file would write it."""
    return [
        {
            "key": key,
            "default": ""
            if field.is_required() or field.default is None
            else json.dumps(field.default),
            "values": ", ".join(map(str, _choices(field.annotation))),
            "meaning": field.description or "",
        }
        for key, field in schema.model_fields.items()
    ]
