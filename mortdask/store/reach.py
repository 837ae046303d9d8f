"""Which series a scenario changes, and along which scale or path.

This is compared series by series, so that a scenario can take in new populations and sexes.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from mortdask.errors import InputError
from mortdask.scenarios.scenario import Scenario
from mortdask.store.manifest import Manifest

TABLE_KEYS = ("improvement_scale", "target_ex")
SELECTING_KEYS = ("populations", "sexes")
Owner = tuple[str, str]


def _name(owner: Owner) -> str:
    return "/".join(owner)


def reach_of(
    scenarios: Mapping[str, Scenario], owners: Iterable[Owner]
) -> dict[str, dict[str, str]]:
    """Return `Manifest.reach` for a job. It leaves out scenarios that treat all series alike."""
    owners = sorted(owners)
    reach = {}
    for label, scenario in scenarios.items():
        if all(getattr(scenario, key) is None for key in TABLE_KEYS + SELECTING_KEYS):
            continue
        reached = [owner for owner in owners if scenario.reaches(*owner)]
        reach[label] = {_name(owner): scenario.table_digest([owner]) for owner in reached}
    return reach


def _owners(manifest: Manifest, label: str) -> list[Owner]:
    entries = [entry for entry in manifest.forecasts if entry.scenario == label]
    return sorted({(entry.population, entry.sex) for entry in entries})


def _digests(manifest: Manifest, label: str) -> dict[str, str]:
    """Return the digest of each series that the scenario changes.

    A manifest without `reach` has one digest of all their scales or paths together.
    """
    if label in manifest.reach:
        return manifest.reach[label]
    settings = manifest.settings.get(f"scenarios.{label}", {})
    digest = settings.get("improvement_scale", settings.get("target_ex", ""))
    selection = Scenario.model_construct(
        populations=settings.get("populations"), sexes=settings.get("sexes")
    )
    reached = [owner for owner in _owners(manifest, label) if selection.reaches(*owner)]
    return {_name(owner): digest for owner in reached}


def _changed_tables(
    label: str, scenario: Scenario, digests: Mapping[Owner, str], asked: set[Owner]
) -> Iterator[str]:
    key = "improvement_scale" if scenario.target_ex is None else "target_ex"
    sharing: dict[str, list[Owner]] = defaultdict(list)
    for owner, digest in digests.items():
        sharing[digest].append(owner)
    for digest, owners in sharing.items():
        if not digest or asked.isdisjoint(owners):
            continue
        names = " or ".join(map(_name, owners))
        try:
            if scenario.table_digest(owners) != digest:
                yield f"scenarios.{label}.{key} has changed for {names}"
        except InputError as error:
            yield f"scenarios.{label}.{key} is compared for {names} together, but {error}"


def changed_reach(old: Manifest, new: Manifest, scenarios: Mapping[str, Scenario]) -> Iterator[str]:
    """Name what the job's scenarios would change in series that the store holds under them."""
    for label, scenario in scenarios.items():
        stored = _owners(old, label)
        asked = set(stored).intersection(_owners(new, label))
        digests = _digests(old, label)
        for owner in sorted(asked):
            was_reached = _name(owner) in digests
            if was_reached != scenario.reaches(*owner):
                verb = "leave out" if was_reached else "take in"
                yield f"scenarios.{label}.populations and sexes would {verb} {_name(owner)}"
        by_owner = {owner: digests[_name(owner)] for owner in stored if _name(owner) in digests}
        yield from _changed_tables(label, scenario, by_owner, asked)


def joined_reach(old: Manifest, new: Manifest) -> dict[str, dict[str, str]]:
    """Return `Manifest.reach` for all that either holds."""
    reach = dict(old.reach)
    for label in new.names[-1]:
        settings = old.settings.get(f"scenarios.{label}", {})
        was_selective = any(key in settings for key in SELECTING_KEYS)
        if label in new.reach or label in old.reach or was_selective:
            reach[label] = _joined_digests(_digests(old, label), _digests(new, label))
    return reach


def _joined_digests(stored: Mapping[str, str], asked: Mapping[str, str]) -> dict[str, str]:
    """Series that share one digest keep it, unless the job has one for each of them."""
    still_needed = {digest for name, digest in stored.items() if name not in asked}
    shared = {name: digest for name, digest in stored.items() if digest in still_needed}
    return dict(sorted({**asked, **shared}.items()))
