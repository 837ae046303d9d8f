"""What the user must know beside a table."""

import inspect
import traceback
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mortdask.errors import IncompleteError, InputError, ResultWarning
from mortdask.results.reading import check_unchanged
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry
from mortdask.store.store import Store


def _level_of_the_caller() -> int:
    """Return the `stacklevel` at which a warning points to the first line outside this package."""
    level = 0
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals.get("__name__", "").partition(".")[0] != "mortdask":
            break
        level += 1
    return level


@dataclass
class Remarks:
    """`incomplete` names results that are left out. `advice` is a note that raises no warning."""

    advice: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    incomplete: list[str] = field(default_factory=list)

    def require_some(self, found: Sequence[object]) -> None:
        if not found:
            more = f" (and {len(self.incomplete) - 1} more)" * (len(self.incomplete) > 1)
            raise IncompleteError(self.incomplete[0] + more)

    def finished(self, store: Store, entries: Sequence[Entry]) -> list[StoredForecast]:
        forecasts = [StoredForecast(store, entry) for entry in entries]
        self.incomplete += [f"{one.entry} {one.problem()}" for one in forecasts if not one.done]
        done = [one for one in forecasts if one.done]
        self.require_some(done)
        return done

    def attached(self, frames: Iterable[pd.DataFrame], **attrs: Any) -> pd.DataFrame:
        """One table that carries the remarks, which are also raised as warnings."""
        parts = list(frames)
        frame = (
            pd.concat(parts, ignore_index=True) if parts[1:] else parts[0].reset_index(drop=True)
        )
        if frame.empty:
            raise InputError("the selection is empty: nothing is stored for these years and ages")
        notes, incomplete = (list(dict.fromkeys(texts)) for texts in (self.notes, self.incomplete))
        frame.attrs = {
            "notes": [*notes, *dict.fromkeys(self.advice)],
            "incomplete": incomplete,
            **attrs,
        }
        check_unchanged()
        for text in [*notes, *incomplete]:
            warnings.warn(text, ResultWarning, stacklevel=_level_of_the_caller())
        return frame
