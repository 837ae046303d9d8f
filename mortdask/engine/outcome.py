"""What a task tells the run. It is small, so no draws pass through the scheduler."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mortdask.errors import FitError, IncompleteError, InputError


@dataclass(frozen=True)
class Outcome:
    """`failures` map a fit's or a forecast's name to the cause. `busy` is CPU time in numerics."""

    kind: str
    computed: bool = False
    failures: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[tuple[str, str]] = ()
    busy: float = 0.0


@dataclass
class Tally:
    """All outcomes of a run. `computed` and `kept` count tasks by kind."""

    computed: Counter[str] = field(default_factory=Counter)
    kept: Counter[str] = field(default_factory=Counter)
    failures: dict[str, str] = field(default_factory=dict)
    warnings: set[tuple[str, str]] = field(default_factory=set)
    busy: float = 0.0

    def add(self, outcome: Outcome) -> None:
        if outcome.kind:
            (self.computed if outcome.computed else self.kept)[outcome.kind] += 1
        self.failures |= outcome.failures
        self.warnings |= {*outcome.warnings}
        self.busy += outcome.busy


def cause_of(error: Exception) -> str:
    """A full disk is no fault of one unit, so it ends the run instead."""
    if isinstance(error, OSError):
        raise error
    expected = isinstance(error, FitError | InputError | IncompleteError)
    return str(error) if expected else f"{type(error).__name__}: {error}"
