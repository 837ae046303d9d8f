"""The warnings and notes that a run left in a store, on its data, its fits and its forecasts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from mortdask.conventions import Unit
from mortdask.fitting.plausibility import sex_warnings
from mortdask.store.groups import Group, group_path
from mortdask.store.manifest import Entry
from mortdask.store.opening import open_forecasts
from mortdask.store.store import Store


class StoredRemark(NamedTuple):
    """A warning or a note. One on a fit has an empty scenario, and one on data no model either."""

    population: str
    sex: str
    model: str
    scenario: str
    text: str

    @property
    def subject(self) -> str:
        """The name of the data, fit or forecast that it is about, such as "USA/male"."""
        names = (self.population, self.sex, self.model, self.scenario)
        return "/".join(name for name in names if name)


def remarks_of(
    store: Store, entries: Sequence[Entry], kind: Literal["warnings", "notes"]
) -> list[StoredRemark]:
    """Return the warnings on these forecasts and their fits, or the notes on fits and data."""
    entry_of_fit = {entry.unit: entry for entry in entries}
    fits = {unit: store.fit_group(entry) for unit, entry in entry_of_fit.items()}
    remarks = []
    for unit, fit in fits.items():
        remarks += [_on_a_fit(unit, text) for text in fit.texts(kind)]
    if kind == "notes":
        remarks += _notes_on_data(store, entries)
    else:
        remarks += _warnings_on_the_sexes(fits)
        remarks += _warnings_on_forecasts(store, entries)
    return remarks


def named(remarks: Sequence[StoredRemark]) -> list[tuple[str, str]]:
    """Return the subject and the text of each remark."""
    return [(remark.subject, remark.text) for remark in remarks]


def _on_a_fit(unit: Unit, text: str) -> StoredRemark:
    return StoredRemark(unit.population, unit.sex, unit.model, scenario="", text=text)


def _notes_on_data(store: Store, entries: Sequence[Entry]) -> Iterator[StoredRemark]:
    for key in dict.fromkeys(entry.series_key for entry in entries):
        observed = Group.read(store.files, group_path("observed", *key))
        # The first note only says which quantity was read.
        for text in observed.texts("notes")[1:]:
            yield StoredRemark(key.population, key.sex, model="", scenario="", text=text)


def _warnings_on_the_sexes(fits: Mapping[Unit, Group]) -> Iterator[StoredRemark]:
    """Yield a warning on each fit of men whose forecast is implausible beside that of women.

    A fit's "outlook" holds the log rates that it forecasts for its last year.
    """
    for unit, fit in fits.items():
        womens_fit = fits.get(unit._replace(sex="female"))
        if unit.sex != "male" or womens_fit is None:
            continue
        men = fit.attrs.get("outlook")
        women = womens_fit.attrs.get("outlook")
        if men and women and men["year"] == women["year"]:
            for text in sex_warnings(women["log_rates"], men["log_rates"], men["year"]):
                yield _on_a_fit(unit, text)


def _warnings_on_forecasts(store: Store, entries: Sequence[Entry]) -> Iterator[StoredRemark]:
    for forecast in open_forecasts(store, entries):
        entry = forecast.entry
        for text in forecast.group.texts("warnings"):
            yield StoredRemark(entry.population, entry.sex, entry.model, entry.scenario, text)
