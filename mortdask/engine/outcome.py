"""What tasks share, and what they tell the run. It is small: no draws pass through a scheduler."""

from collections import Counter
from dataclasses import dataclass, field

from mortdask.errors import FitError, IncompleteError, InputError
from mortdask.kernels.fused import Backend
from mortdask.store.arrays import DamageError
from mortdask.store.files import LostLockError
from mortdask.store.store import Store


@dataclass(frozen=True)
class Run:
    """`remote` workers are processes that the run did not fork."""

    store: Store
    seed: int
    backend: Backend
    remote: bool


@dataclass
class Outcome:
    """`computed` and `kept` count fits, refits, chunks and summaries.

    `failures` map a fit's or a forecast's name to the cause, and `done` names whole forecasts.
    `busy` is the CPU time in fits and kernels.
    """

    computed: Counter[str] = field(default_factory=Counter)
    kept: Counter[str] = field(default_factory=Counter)
    failures: dict[str, str] = field(default_factory=dict)
    done: set[str] = field(default_factory=set)
    busy: float = 0.0

    def count(self, kind: str, *, computed: bool, times: int = 1) -> None:
        (self.computed if computed else self.kept)[kind] += times

    def add(self, other: "Outcome") -> None:
        self.computed.update(other.computed)
        self.kept.update(other.kept)
        self.failures |= other.failures
        self.done |= other.done
        self.busy += other.busy


def cause_of(error: Exception) -> str:
    """Trouble with the store is no fault of one unit, so it is raised again instead."""
    if isinstance(error, OSError | DamageError | LostLockError):
        raise error
    expected = isinstance(error, FitError | InputError | IncompleteError)
    return str(error) if expected else f"{type(error).__name__}: {error}"
