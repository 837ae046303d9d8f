"""Open many forecasts at once. At a URL, their groups are read together."""

from collections.abc import Sequence

from mortdask.store.forecast import StoredForecast, forecast_path
from mortdask.store.groups import Group
from mortdask.store.manifest import Entry
from mortdask.store.store import Store


def open_forecasts(store: Store, entries: Sequence[Entry]) -> list[StoredForecast]:
    """Return the forecasts of some entries, with their attributes read already."""
    groups = Group.read_many(store.files, [forecast_path(entry) for entry in entries])
    forecasts = []
    for entry, group in zip(entries, groups, strict=True):
        forecasts.append(StoredForecast(store, entry, known_attrs=group.attrs))
    return forecasts
