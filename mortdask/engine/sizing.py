"""The disk and memory that a job will take, and the refusal of one that cannot fit."""

from collections.abc import Sequence
from dataclasses import dataclass

from dask.utils import format_bytes

from mortdask.conventions import Unit
from mortdask.engine.costs import Size, size_of
from mortdask.errors import InputError
from mortdask.job.plan import Plan
from mortdask.kernels.launch import BYTES_PER_VALUE, HELD_BYTES
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry
from mortdask.store.store import Store

_BYTES_PER_GROUP = 100_000
_WORKER_BASE_BYTES = 250_000_000


@dataclass(frozen=True)
class Estimate:
    """A job's size. `new_bytes` leave out what the store holds of this job already."""

    fits: int
    forecasts: int
    chunks: int
    store_bytes: int
    new_bytes: int
    worker_bytes: int


def _bytes_lacking(entry: Entry, chunk_bytes: int, existing: Store | None) -> int:
    """Return how much is still to be written of a forecast."""
    n_chunks = entry.chunks
    if existing is not None:
        stored = StoredForecast(existing, entry)
        if stored.done:
            return 0
        n_chunks -= len(stored.chunks_done())
    return n_chunks * chunk_bytes + _BYTES_PER_GROUP


def _bytes_held(entry: Entry, size: Size, n_scenarios: int) -> int:
    """Return the most memory that the draws of a fit's scenarios take in one task."""
    of_all_scenarios = min(n_scenarios * size.measure_bytes, HELD_BYTES["cpu"])
    # However small the blocks are, some measures need all the draws of one cell.
    of_one_cell = BYTES_PER_VALUE * entry.draws
    return max(of_all_scenarios, of_one_cell) + 2 * entry.chunk * size.bytes_per_draw


def estimate(plan: Plan, entries: Sequence[Entry], existing: Store | None) -> Estimate:
    """Return the size of a plan that has these entries, in a store that may have some already."""
    sizes: dict[Unit, Size] = {}
    for group in plan.groups:
        sizes |= dict.fromkeys(group.units, size_of(plan, group))
    store_bytes = new_bytes = most_held = 0
    for entry in entries:
        size = sizes[entry.unit]
        chunk_bytes = entry.chunk * size.bytes_per_draw
        store_bytes += entry.chunks * chunk_bytes + _BYTES_PER_GROUP
        new_bytes += _bytes_lacking(entry, chunk_bytes, existing)
        most_held = max(most_held, _bytes_held(entry, size, len(plan.scenarios)))
    return Estimate(
        fits=len(sizes),
        forecasts=len(entries),
        chunks=sum(entry.chunks for entry in entries),
        store_bytes=store_bytes,
        new_bytes=new_bytes,
        worker_bytes=_WORKER_BASE_BYTES + most_held,
    )


def check_room_for_groups(plan: Plan, store: Store) -> None:
    """Refuse, from counts alone, a job whose forecasts would fill the disk without any draws."""
    fits = sum(len(group.units) for group in plan.groups)
    forecasts = fits * len(plan.scenarios)
    needed = forecasts * _BYTES_PER_GROUP
    free = store.files.free_bytes()
    # What the store holds already may be these very forecasts.
    if free is None or needed <= free or needed <= free + store.files.used_bytes():
        return
    raise InputError(
        f"{fits:,} fits x {len(plan.scenarios):,} scenarios make {forecasts:,} forecasts. Even "
        f"without draws they need about {format_bytes(needed)} at {store.location}, and "
        f"{format_bytes(free)} are free; name fewer models, scenarios or populations"
    )


def check_disk(store: Store, needed: int) -> None:
    """Refuse a job that needs more bytes than are free."""
    free = store.files.free_bytes()
    if free is not None and needed > free:
        raise InputError(
            f"the job needs about {format_bytes(needed)} at {store.location}, and "
            f"{format_bytes(free)} are free; "
            'lower `draws`, keep fewer ages or measures, or set keep = "summary" (forecasts '
            "whose draws are stored already go on keeping them)"
        )
