"""A scenario's reach: which series it changes, and along which improvement scale or target path.

This is compared series by series, so that a scenario can take in new populations and sexes.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from mortdask.conventions import SeriesKey
from mortdask.errors import InputError
from mortdask.scenarios.scenario import Scenario
from mortdask.store.manifest import Manifest, Reach, distinct_labels

# A scenario's keys whose values may differ from series to series, and those that choose series.
TABLE_KEYS = ("improvement_scale", "target_ex")
SELECTING_KEYS = ("populations", "sexes")


def _table_digest(scenario: Scenario, series: Iterable[SeriesKey]) -> str:
    # Stored digests were taken of plain pairs.
    return scenario.table_digest([(key.population, key.sex) for key in series])


def _treats_all_alike(scenario: Scenario) -> bool:
    return all(getattr(scenario, key) is None for key in TABLE_KEYS + SELECTING_KEYS)


def reach_of(scenarios: Mapping[str, Scenario], series: Iterable[SeriesKey]) -> Reach:
    """Return the reach of a job's scenarios, leaving out those that treat all series alike."""
    series = sorted(series)
    reach = {}
    for label, scenario in scenarios.items():
        if _treats_all_alike(scenario):
            continue
        reached = [key for key in series if scenario.reaches(key.population, key.sex)]
        reach[label] = {str(key): _table_digest(scenario, [key]) for key in reached}
    return reach


def _digests(manifest: Manifest, label: str) -> dict[str, str]:
    """Return the name of each series that a scenario changes, with the digest of its table.

    Where the manifest lists no reach, its settings have one digest of all the tables together,
    and every series gets that. The digest is empty for a scenario without a table.
    """
    if label in manifest.reach:
        return manifest.reach[label]
    settings = manifest.settings.get(f"scenarios.{label}", {})
    shared_digest = settings.get("improvement_scale", settings.get("target_ex", ""))
    selection = Scenario.model_construct(
        populations=settings.get("populations"), sexes=settings.get("sexes")
    )
    digests = {}
    for key in manifest.series_by_scenario.get(label, []):
        if selection.reaches(key.population, key.sex):
            digests[str(key)] = shared_digest
    return digests


def _changed_selection(
    label: str, scenario: Scenario, reached: Mapping[SeriesKey, str], in_both: set[SeriesKey]
) -> Iterator[str]:
    """Yield a text for each stored series that the scenario would now leave out or take in."""
    for key in sorted(in_both):
        was_reached = key in reached
        if was_reached != scenario.reaches(key.population, key.sex):
            verb = "leave out" if was_reached else "take in"
            yield f"scenarios.{label}.populations and sexes would {verb} {key}"


def _changed_tables(
    label: str, scenario: Scenario, reached: Mapping[SeriesKey, str], in_both: set[SeriesKey]
) -> Iterator[str]:
    """Yield a text for each stored scale or path that the scenario would now give otherwise."""
    setting = "improvement_scale" if scenario.target_ex is None else "target_ex"
    # Series that share a digest can only be compared together.
    series_by_digest = defaultdict(list)
    for key, digest in reached.items():
        if digest:
            series_by_digest[digest].append(key)
    for digest, series in series_by_digest.items():
        if in_both.isdisjoint(series):
            continue
        names = " or ".join(map(str, series))
        try:
            if _table_digest(scenario, series) != digest:
                yield f"scenarios.{label}.{setting} has changed for {names}"
        except InputError as error:
            yield f"scenarios.{label}.{setting} is compared for {names} together, but {error}"


def changed_reach(old: Manifest, new: Manifest, scenarios: Mapping[str, Scenario]) -> Iterator[str]:
    """Yield what the job's scenarios would change in series that the store holds under them."""
    for label, scenario in scenarios.items():
        stored = old.series_by_scenario.get(label, [])
        in_both = set(stored).intersection(new.series_by_scenario.get(label, []))
        digests = _digests(old, label)
        reached = {key: digests[str(key)] for key in stored if str(key) in digests}
        yield from _changed_selection(label, scenario, reached, in_both)
        yield from _changed_tables(label, scenario, reached, in_both)


def _joined_digests(stored: Mapping[str, str], asked: Mapping[str, str]) -> dict[str, str]:
    """Return the digests of both. Series that share one keep it, unless the job has them all."""
    still_needed = {digest for name, digest in stored.items() if name not in asked}
    digests = dict(asked)
    for name, digest in stored.items():
        if digest in still_needed:
            digests[name] = digest
    return dict(sorted(digests.items()))


def joined_reach(old: Manifest, new: Manifest) -> Reach:
    """Return the reach of the scenarios of a store and a job together."""
    reach = dict(old.reach)
    for label in distinct_labels(new.forecasts, "scenario"):
        settings = old.settings.get(f"scenarios.{label}", {})
        was_selective = any(key in settings for key in SELECTING_KEYS)
        if label in new.reach or label in old.reach or was_selective:
            reach[label] = _joined_digests(_digests(old, label), _digests(new, label))
    return reach
