"""Read a series once for all the answers that need its observed rates, such as its scenarios'."""

import threading
from weakref import WeakKeyDictionary

from mortdask.conventions import SeriesKey
from mortdask.data.series import Series
from mortdask.store.store import Store

# Answers come series by series, so only the latest few are worth their memory.
_MOST_SERIES = 8

_series_by_store: WeakKeyDictionary[Store, dict[SeriesKey, Series]] = WeakKeyDictionary()
_lock = threading.Lock()


def shared_series(store: Store, key: SeriesKey) -> Series:
    """Return the data of a population and sex. Callers share it, and must not change it."""
    with _lock:
        latest = _series_by_store.setdefault(store, {})
        if key in latest:
            return latest[key]
    series = store.series(key.population, key.sex)
    with _lock:
        latest[key] = series
        if len(latest) > _MOST_SERIES:
            oldest = next(iter(latest))
            del latest[oldest]
    return series
