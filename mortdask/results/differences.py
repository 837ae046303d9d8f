"""Statistics of the difference between each answer and its counterpart, draw by draw."""

from collections.abc import Callable, Sequence

import pandas as pd

from mortdask.conventions import Array
from mortdask.errors import InputError
from mortdask.results.answer import Drawable
from mortdask.results.blocks import Subject
from mortdask.results.computing import Place
from mortdask.results.frames import answer_frames
from mortdask.results.remarks import Remarks
from mortdask.results.shocks import share_shocks
from mortdask.results.statistics_table import Statistics, statistics_of


def difference_frames(
    answers: Sequence[Drawable],
    versus: str,
    counterpart_of: Callable[[Drawable], Drawable | None],
    statistics: Statistics,
    place: Place,
    remarks: Remarks,
) -> list[pd.DataFrame]:
    """Return tables of each answer less its counterpart, which the user knows as `versus`.

    An answer is left out if it has no counterpart, or shares no year and age with it.
    """
    subjects = []
    pairings = []
    for answer in answers:
        counterpart = counterpart_of(answer)
        if counterpart is None:
            continue
        subject = _on_shared_cells(answer, counterpart, versus, remarks)
        if subject is None:
            continue
        subjects.append(subject)
        pairings.append(_pairing(answer, counterpart, versus, remarks))
    if not subjects and not remarks.incomplete:
        raise InputError(f"the selection shares no years and ages with {versus}")
    remarks.require_some(subjects)

    tables = statistics_of(subjects, statistics, place)
    labels = [{"versus": versus, "draws": pairing} for pairing in pairings]
    return answer_frames([subject.answer for subject in subjects], tables, labels)


def _on_shared_cells(
    answer: Drawable, counterpart: Drawable, versus: str, remarks: Remarks
) -> Subject | None:
    """Return the difference at the years and ages that both cover, or None if there are none."""
    years = answer.years
    ages = answer.ages
    for forecast in counterpart.forecasts:
        ages = _among(ages, forecast.grid)
        # A cohort's years may lie before the forecast, since it meets observed rates there.
        if answer.question.options.basis != "cohort":
            years = _among(years, forecast.years)

    if len(years) < len(answer.years) or len(ages) < len(answer.ages):
        remarks.warnings.append(f"only the years and ages that {versus} has too are compared")
    if not len(years) or not len(ages):
        return None
    return Subject(answer, counterpart).for_cells(years, ages)


def _among(numbers: Array, consecutive: Array) -> Array:
    """Return the years or ages that are also in `consecutive`, which rises without a gap."""
    shared: Array = numbers[(numbers >= consecutive[0]) & (numbers <= consecutive[-1])]
    return shared


def _pairing(answer: Drawable, counterpart: Drawable, versus: str, remarks: Remarks) -> str:
    """Return "paired" if the two share their shocks. Else warn, and return "independent"."""
    if all(map(share_shocks, answer.forecasts, counterpart.forecasts)):
        return "paired"
    remarks.warnings.append(
        f"{answer.labels['model']}: these forecasts were simulated independently of "
        f"{versus}, so the difference's spread leaves out any real correlation between them"
    )
    return "independent"
