"""What the user must know beside a table: doubts, assumptions, and results that are left out."""

import inspect
import traceback
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from warnings import warn

import pandas as pd

from mortdask.errors import IncompleteError, InputError, ResultWarning
from mortdask.results.reading import check_unchanged
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry
from mortdask.store.opening import open_forecasts
from mortdask.store.store import Store


@dataclass
class Remarks:
    """Sentences that are gathered while a question is answered, and then attached to its table.

    Attributes:
        notes: What was assumed, or is good to know. It is only attached.
        warnings: Reasons to doubt the answer. Each is also raised as a `ResultWarning`.
        incomplete: Why a failed or unfinished result is left out. Each is raised too.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    incomplete: list[str] = field(default_factory=list)

    def require_all(self) -> None:
        """Raise `IncompleteError` if any result was left out."""
        if self.incomplete:
            raise self._incomplete_error()

    def require_some(self, remaining: Sequence[object]) -> None:
        """Raise `IncompleteError` if no results remain, because all were left out."""
        if not remaining:
            raise self._incomplete_error()

    def _incomplete_error(self) -> IncompleteError:
        message = self.incomplete[0]
        if len(self.incomplete) > 1:
            message += f" (and {len(self.incomplete) - 1} more)"
        return IncompleteError(message)

    def finished(self, store: Store, entries: Sequence[Entry]) -> list[StoredForecast]:
        """Return the finished forecasts, of which there must be one, and remark on the others."""
        forecasts = []
        for forecast in open_forecasts(store, entries):
            if forecast.done:
                forecasts.append(forecast)
            else:
                self.incomplete.append(f"{forecast.entry} {forecast.problem()}")
        self.require_some(forecasts)
        return forecasts

    def attached(self, frames: Iterable[pd.DataFrame], **attrs: str) -> pd.DataFrame:
        """Return the frames as one table that carries the remarks, and raise those that warn."""
        table = _joined(list(frames))
        if table.empty:
            raise InputError("the selection is empty: nothing is stored for these years and ages")
        warnings = _distinct(self.warnings)
        incomplete = _distinct(self.incomplete)
        table.attrs = {"notes": warnings + _distinct(self.notes), "incomplete": incomplete, **attrs}

        # A warning cannot be taken back, so none is raised of a store that has changed meanwhile.
        if warnings or incomplete:
            check_unchanged()
        for text in warnings + incomplete:
            warn(text, ResultWarning, stacklevel=_level_of_the_caller())
        return table


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0].reset_index(drop=True)
    return pd.concat(frames, ignore_index=True)


def _level_of_the_caller() -> int:
    """Return the `stacklevel` at which a warning points to the first line outside this package."""
    level = 0
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package != "mortdask":
            break
        level += 1
    return level
