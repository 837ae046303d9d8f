"""How a forecast's group vouches for what it holds. `formats` has the ways of earlier formats."""

from collections.abc import Sequence
from functools import lru_cache

from mortdask.store.description import Description
from mortdask.store.groups import Group, digest_of
from mortdask.store.manifest import Entry
from mortdask.store.shards import DrawArray, Receipt


# A run asks for that of each forecast several times.
@lru_cache(maxsize=2**13)
def request_digest(entry: Entry) -> str:
    """Return the attribute `request`, by which a forecast's group names its entry."""
    return digest_of(*entry.request)


class Layout:
    """The layout in which forecasts are written: sealed attributes, and a receipt in each shard."""

    array_type: type[DrawArray] = DrawArray
    # Whether one shard can be made again while the others stay.
    mends_single_shards = True
    # Whether attributes that say "not done" are surely not the damaged ones of a finished forecast.
    has_trusted_status = True

    def description(self, group: Group, entry: Entry) -> Description | None:
        """Return the group's description, if it has one that was written for this entry."""
        if group.attrs.get("request") != request_digest(entry):
            return None
        return Description.from_attrs(group.attrs)

    def receipt(self, arrays: Sequence[DrawArray], index: int, *, verify: bool) -> Receipt | None:
        """Return the receipt of the first array's shard, if that shard is whole in every array."""
        receipts = [array.receipt(index, verify=verify) for array in arrays]
        if None in receipts:
            return None
        return receipts[0]
