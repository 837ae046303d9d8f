"""The attributes of a forecast's group that say what it holds."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

# No forecast comes near these. They keep damaged attributes from asking for huge arrays.
_AGE_LIMIT = 1000
_HORIZON_LIMIT = 10**4
_BATCH_LIMIT = 10**6
# A random key is two words of 32 bits.
_KEY_WORDS = 2
_WORD_LIMIT = 2**32


@dataclass(frozen=True)
class Description:
    """What a forecast holds. The fields are stored under their names, in this order.

    Its years run from the one after `jump_off_year` to `until`. The model covers the ages from
    `first_age` to `last_age`, and the measures are kept at `kept_ages`. `digest` is that of the
    records that the draws are made from.
    """

    draws: int
    jump_off_year: int
    until: int
    first_age: int
    last_age: int
    kept_ages: list[int]
    measures: list[str]
    parameter_count: int
    random_key: list[int]
    refit_batches: int
    digest: str

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "Description | None":
        """Return the description in a group's attributes, or None if it has no sound one."""
        try:
            description = cls(**{name: attrs[name] for name in _FIELD_NAMES})
            is_sound = description._has_whole_numbers() and description._is_within_limits()
        except (KeyError, TypeError, ValueError):
            return None  # A field is missing, as in a failed forecast, or is of the wrong type.
        return description if is_sound else None

    def _has_whole_numbers(self) -> bool:
        numbers = [getattr(self, name) for name in _WHOLE_NUMBERS]
        numbers.extend(self.kept_ages)
        numbers.extend(self.random_key)
        return set(map(type, numbers)) == {int}

    def _is_within_limits(self) -> bool:
        ages = self.kept_ages
        return (
            len(self.random_key) == _KEY_WORDS
            and all(0 <= word < _WORD_LIMIT for word in self.random_key)
            and 0 <= self.first_age <= min(ages) <= max(ages) <= self.last_age < _AGE_LIMIT
            and ages == sorted(set(ages))
            and 0 < self.until - self.jump_off_year < _HORIZON_LIMIT
            and 0 <= self.refit_batches < _BATCH_LIMIT
        )


_FIELD_NAMES = [field.name for field in fields(Description)]
_WHOLE_NUMBERS = [field.name for field in fields(Description) if field.type is int]
