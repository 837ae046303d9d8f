"""What some publishers' files mean and do not say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mortdask.data.hints import Hints


@dataclass(frozen=True)
class Publisher:
    """A file is theirs if `mark` is found in its name or first rows. The user's own hints win."""

    name: str
    mark: str
    hints: dict[str, Any] = field(default_factory=dict)


PUBLISHERS = (
    Publisher(
        "the Human Life-Table Database",
        r"Ref-ID\W+Year1\W+Year2\W+TypeLT",
        {"labels": {"1": "male", "2": "female"}},
    ),
    Publisher("Eurostat's deaths", r"demo_magec|demo_r_magec", {"quantity": "deaths"}),
    Publisher(
        "Eurostat's population",
        r"demo_pjan|demo_r_d2jan",
        {"quantity": "exposure", "exposure_basis": "1 January"},
    ),
)


def with_publishers_hints(
    hints: Hints, name: str, head: Sequence[Sequence[str]]
) -> tuple[Hints, list[str]]:
    """The hints, and a note of those that were added."""
    text = "\n".join([name, *(",".join(row) for row in head[:5])])
    for publisher in PUBLISHERS:
        if re.search(publisher.mark, text, re.I):
            added = {k: v for k, v in publisher.hints.items() if not getattr(hints, k)}
            note = f"{name} is read as {publisher.name}, with {added}"
            return hints.model_copy(update=added), [note] * bool(added)
    return hints, []
