"""Open many forecasts at once. At a URL, their groups are read together."""

from collections.abc import Sequence

from mortdask.store.forecast import StoredForecast
from mortdask.store.groups import Group
from mortdask.store.manifest import Entry
from mortdask.store.store import Store


def open_forecasts(store: Store, entries: Sequence[Entry]) -> list[StoredForecast]:
    """Return the forecasts of some entries, with their attributes read already."""
    forecasts = [StoredForecast(store, entry) for entry in entries]
    groups = Group.read_many(store.files, [forecast.path for forecast in forecasts])
    for forecast, group in zip(forecasts, groups, strict=True):
        # This is where the cached property `attrs` keeps what it reads.
        vars(forecast)["attrs"] = group.attrs
    return forecasts
