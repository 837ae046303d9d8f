"""Which forecast a plot shows, given the user's keywords."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypedDict

from mortdask.conventions import COORDINATES
from mortdask.errors import InputError
from mortdask.results.results import Results
from mortdask.results.selection import Names, reference_of


class Selected(TypedDict, total=False):
    """The keywords that choose a forecast."""

    population: Names
    sex: Names
    model: Names
    scenario: Names


class Chosen(NamedTuple):
    """The `names` of one forecast by coordinate, and the other `keywords` to query it with."""

    names: dict[str, Any]
    keywords: dict[str, Any]


def first_forecast(results: Results, keywords: Mapping[str, Any], varying: str = "") -> Chosen:
    """Choose the first of the selected forecasts.

    The coordinate `varying`, and any that `across` combines, are not narrowed to one name. They
    stay among the keywords, as they were selected.
    """
    selection = {name: keywords.get(name) for name in COORDINATES}
    others = {key: value for key, value in keywords.items() if key not in COORDINATES}
    entries = [forecast.entry for forecast in results.forecasts(**selection)]
    if others.get("versus"):
        # A forecast less itself is nothing to show.
        coordinate, subtracted = reference_of(others["versus"], results.manifest)
        entries = [entry for entry in entries if entry.labels[coordinate] != subtracted] or entries
    names = {}
    for coordinate in COORDINATES:
        if coordinate in (varying, others.get("across")):
            others[coordinate] = selection[coordinate]
        else:
            names[coordinate] = entries[0].labels[coordinate]
    return Chosen(names, others)


def names_only(results: Results, selection: Mapping[str, Any], varying: str = "") -> dict[str, Any]:
    """Return the names of the first selected forecast, for a plot that takes no other keyword."""
    for keyword in selection:
        if keyword not in COORDINATES:
            raise InputError(
                f"`{keyword}` has no meaning for this plot, which selects by "
                f"{', '.join(COORDINATES)}"
            )
    return first_forecast(results, selection, varying).names
