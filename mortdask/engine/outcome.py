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
    """What all tasks of a run share. `remote` workers are processes that it did not fork."""

    store: Store
    seed: int
    backend: Backend
    remote: bool


@dataclass
class Outcome:
    """What a task or a whole run has done.

    Attributes:
        computed: The numbers of fits, refits, chunks and summaries that were made.
        kept: Those that the store had already.
        failures: The cause of each failure, by the name of the fit or the forecast.
        done: The names of the forecasts that are whole.
        busy: The CPU time in fits and kernels.
    """

    computed: Counter[str] = field(default_factory=Counter)
    kept: Counter[str] = field(default_factory=Counter)
    failures: dict[str, str] = field(default_factory=dict)
    done: set[str] = field(default_factory=set)
    busy: float = 0.0

    def count(self, kind: str, *, computed: bool, times: int = 1) -> None:
        if computed:
            self.computed[kind] += times
        else:
            self.kept[kind] += times

    def add(self, other: "Outcome") -> None:
        self.computed.update(other.computed)
        self.kept.update(other.kept)
        self.failures |= other.failures
        self.done |= other.done
        self.busy += other.busy


def cause_or_raise(error: Exception) -> str:
    """Return why a fit or forecast failed. Trouble with the store is raised again instead."""
    if isinstance(error, OSError | DamageError | LostLockError):
        raise error
    if isinstance(error, FitError | InputError | IncompleteError):
        return str(error)
    return f"{type(error).__name__}: {error}"
