"""What becomes of one forecast when a job asks for it in another size than the store has.

A forecast's size is its draws, its last year, and its kept measures and ages. Throughout, `stored`
is the forecast's entry in the store and `asked` is its entry in the job.
"""

from mortdask.conventions import DEFAULT_AGES
from mortdask.store import formats
from mortdask.store.manifest import AskedAges, Entry, Manifest


def _includes(ages: AskedAges, wanted: AskedAges) -> bool:
    if ages == "all":
        return True
    if wanted == "all":
        return False
    return set(wanted or DEFAULT_AGES) <= set(ages or DEFAULT_AGES)


def shortfalls(stored: Entry, asked: Entry) -> list[str]:
    """Return a text for each way in which less is asked for than is stored."""
    texts = []
    if asked.draws < stored.draws:
        texts.append(f"forecast.draws was {stored.draws} and is now lower, {asked.draws}")
    if asked.until < stored.until:
        texts.append(f"forecast.until was {stored.until} and is now lower, {asked.until}")
    if not set(stored.measures) <= set(asked.measures):
        texts.append(f"output.measures was {list(stored.measures)}, and can only grow")
    if not _includes(asked.ages, stored.ages):
        ages = "all" if stored.ages == "all" else list(stored.ages or DEFAULT_AGES)
        texts.append(f"output.ages was {ages}, and can only grow")
    return texts


def is_at_least(entry: Entry, smaller: Entry) -> bool:
    """Return whether an entry has all the draws, years, measures and ages of another."""
    return not shortfalls(smaller, entry)


def serves(stored: Entry, asked: Entry) -> bool:
    """Return whether the stored forecast, as it stands, has everything that is asked for."""
    # The same fit with another variant is a backtest that is to be scored on other data.
    if asked.basis == stored.basis and asked.variant != stored.variant:
        return False
    if asked.keep == "draws" and stored.keep != "draws":
        return False
    return is_at_least(stored, asked)


def _variant(stored: Entry, asked: Entry, old: Manifest, new: Manifest) -> str:
    """Return the variant of a stored forecast after the job.

    A forecast keeps its variant, and so its stored scenario, although the job's digest of that
    scenario changes when it takes in new series. A backtest takes the job's variant instead, so
    that it is scored again whenever years of data are added.
    """
    if not new.origin(asked.model):
        return formats.variant_after_growth(stored, asked, stored.variant, scored_anew=False)
    name = asked.series_name
    has_new_data = old.input_checksums.get(name) != new.input_checksums.get(name)
    return formats.variant_after_growth(stored, asked, asked.variant, scored_anew=has_new_data)


def _can_reuse_shards(stored: Entry, asked: Entry) -> bool:
    """Return whether some stored shard would be the same in the forecast that is asked for."""
    if (stored.until, stored.measures, stored.ages) != (asked.until, asked.measures, asked.ages):
        return False
    if stored.chunks == 1:
        # A lone shard may have been cut to the number of draws, and be too small for more.
        return stored.draws == asked.draws
    return stored.chunks > 1


def _resized(stored: Entry, asked: Entry) -> Entry:
    """Return the entry that is asked for. If it grows, kept draws stay kept, in their shards."""
    if not is_at_least(asked, stored):
        return asked
    if stored.keep == "draws":
        asked = asked._replace(keep="draws")
    if _can_reuse_shards(stored, asked):
        asked = asked._replace(chunk=stored.chunk)
    return asked


def entries_in_store(old: Manifest, new: Manifest) -> list[Entry]:
    """Return the entries of the job `new`, changed so as to use what the store `old` has.

    Each takes the basis of a stored fit that reaches to the same year, since that fit is reused.
    One that is stored already also keeps its variant and its shards where it can.
    """
    stored_bases = {}
    for entry in old.outgrown + old.forecasts:
        stored_bases[entry.unit, entry.until] = entry.basis
    entries = []
    for asked in new.forecasts:
        basis = stored_bases.get((asked.unit, asked.until), asked.basis)
        entry = asked._replace(basis=basis)
        if stored := old.entries.get(entry.key):
            entry = entry._replace(variant=_variant(stored, entry, old, new))
            entry = _resized(stored, entry)
        entries.append(entry)
    return entries
