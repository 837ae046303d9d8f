"""What some publishers' files mean and do not say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mortdask.data.hints import Hints

_ROWS_SEARCHED = 5


@dataclass(frozen=True)
class Publisher:
    """A publisher, and the hints that its files need.

    A file is theirs if the pattern `mark` is found in its name or first rows.
    """

    name: str
    mark: str
    hints: dict[str, Any] = field(default_factory=dict)


PUBLISHERS = (
    Publisher(
        "the Human Life-Table Database",
        # Its header has "Ref-ID,Year1,Year2,TypeLT".
        r"Ref-ID\W+Year1\W+Year2\W+TypeLT",
        {"labels": {"1": "male", "2": "female"}},
    ),
    # Eurostat names a file by the code of its data set, as in "demo_magec.tsv".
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
    """Return the hints with those of the file's publisher, and a note if any were added.

    The user's own hints win. `head` has the first rows of the file `name`.
    """
    lines = [",".join(row) for row in head[:_ROWS_SEARCHED]]
    text = "\n".join([name, *lines])
    for publisher in PUBLISHERS:
        if not re.search(publisher.mark, text, re.I):
            continue
        added = {key: value for key, value in publisher.hints.items() if not getattr(hints, key)}
        notes = [f"{name} is read as {publisher.name}, with {added}"] if added else []
        return hints.model_copy(update=added), notes
    return hints, []
