"""Statistics over draws, as a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import QUANTILES, Array
from mortdask.data.labelled import long_frame
from mortdask.errors import InputError, unknown_name
from mortdask.measures.statistics import quantile_errors, quantile_name, statistic_names, summarise
from mortdask.results.answers import Answer
from mortdask.results.asking import Remarks
from mortdask.results.fits import within_sample_bias
from mortdask.results.selection import COORDINATES
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest

_MOST_ROWS = 50_000_000


@dataclass(frozen=True)
class Statistics:
    """What to say of the draws, beyond the stored summary."""

    quantiles: tuple[float, ...] = ()
    above: float | None = None
    below: float | None = None
    standard_error: bool = False
    correct_bias: bool = False

    def __post_init__(self) -> None:
        for level in self.quantiles:
            if not 0 <= level <= 1:
                raise InputError(f"a quantile lies from 0 to 1, such as 0.995; {level} does not")
        if any(limit is not None and np.isnan(limit) for limit in (self.above, self.below)):
            raise InputError("a threshold must be a number")

    @property
    def levels(self) -> list[float]:
        return list(dict.fromkeys([*QUANTILES, *self.quantiles]))

    def of(self, central: Array, draws: Array) -> dict[str, Array]:
        draws.sort()
        count, names = draws.shape[-1], statistic_names(self.levels)
        columns = dict(
            zip(names, np.moveaxis(summarise(central, draws, self.levels), -1, 0), strict=True)
        )
        errors = {"mean": columns["sd"] / np.sqrt(count)}
        for name, limit, passes in (
            ("p_above", self.above, np.greater),
            ("p_below", self.below, np.less),
        ):
            if limit is not None:
                share = np.where(
                    np.isnan(draws[..., -1]), np.nan, passes(draws, limit).mean(axis=-1)
                )
                columns[name], errors[name] = share, np.sqrt(share * (1 - share) / count)
        if self.standard_error:
            by_level = np.moveaxis(quantile_errors(draws, self.levels), -1, 0)
            errors |= dict(zip(map(quantile_name, self.levels), by_level, strict=True))
            columns |= {f"se_{name}": values for name, values in errors.items()}
        return columns


def labels_of(answer: Answer) -> dict[str, Any]:
    return dict(zip(COORDINATES, answer.forecast.entry, strict=False)) | {
        "measure": answer.question.label
    }


def _values(answer: Answer, statistics: Statistics) -> tuple[Array, Array]:
    central, draws = answer.central(), answer.draws()
    if statistics.correct_bias:
        if answer.question.label != "ex":
            raise InputError("the correction for within-sample bias is for period ex alone")
        bias = within_sample_bias(answer.forecast.store, answer.forecast.entry.unit, answer.ages)
        central, draws = central - bias, draws - bias[:, None].astype(np.float32)
    return central, draws


def _correlation(one: Array, other: Array) -> Array:
    one, other = (
        values - values.mean(axis=-1, keepdims=True, dtype=float) for values in (one, other)
    )
    with np.errstate(invalid="ignore"):
        result: Array = (one * other).sum(-1) / np.sqrt((one**2).sum(-1) * (other**2).sum(-1))
    return result


def _table(answer: Answer, other: Answer | None, statistics: Statistics) -> dict[str, Array]:
    if answer.kept and not other and statistics == Statistics():
        return dict(
            zip(statistic_names(), np.moveaxis(answer.stored_summary(), -1, 0), strict=True)
        )
    table: dict[str, Array] = {}
    if not answer.kept:
        _ = answer.evaluation  # So that a refusal names all that the whole question needs.
    for cells in answer.pieces():
        (central, draws), extra = _values(answer.part(*cells), statistics), {}
        if other:
            their_central, theirs = _values(other.part(*cells), statistics)
            count = min(draws.shape[-1], theirs.shape[-1])
            extra["correlation"] = _correlation(draws[..., :count], theirs[..., :count])
            central, draws = central - their_central, draws[..., :count] - theirs[..., :count]
        for name, values in (statistics.of(central, draws) | extra).items():
            table.setdefault(name, np.empty((len(answer.years), len(answer.ages))))[cells] = values
    return table


def _frame(answer: Answer, columns: dict[str, Any]) -> pd.DataFrame:
    if answer.question.options.basis == "cohort":
        columns = columns | {"cohort": answer.years[:, None] - answer.ages}
    return long_frame(labels_of(answer), answer.years, answer.ages, columns)


def summary_frame(answers: Sequence[Answer], statistics: Statistics) -> pd.DataFrame:
    return pd.concat(
        [_frame(one, _table(one, None, statistics)) for one in answers], ignore_index=True
    )


def reference_of(versus: str, manifest: Manifest) -> tuple[str, str]:
    """The coordinate and the name that `versus` means: `male`, or in doubt `sex=male`."""
    held = {name: [getattr(entry, name) for entry in manifest.forecasts] for name in COORDINATES}
    named, _, rest = versus.partition("=")
    if named in held and rest in held[named]:
        return named, rest
    matches = [name for name in COORDINATES if versus in held[name]]
    if len(matches) > 1:
        raise InputError(
            f"'{versus}' is both a {matches[0]} and a {matches[1]}; write {matches[0]}={versus}"
        )
    if not matches:
        names = (value for name in COORDINATES[::-1] for value in held[name])
        raise InputError(unknown_name("scenario, model, sex or population", versus, names))
    return matches[0], versus


def _share_shocks(one: StoredForecast, other: StoredForecast) -> bool:
    if one.attrs["random_key"] != other.attrs["random_key"]:
        return False
    ours, theirs = (forecast.simulation.central.process.streams for forecast in (one, other))
    return one.entry.unit == other.entry.unit or bool(len(np.intersect1d(ours, theirs)))


def difference_frame(
    answers: Sequence[Answer],
    versus: str,
    manifest: Manifest,
    statistics: Statistics,
    remarks: Remarks,
) -> pd.DataFrame:
    """Each answer less its counterpart's, draw by draw."""
    coordinate, name = reference_of(versus, manifest)
    others = [one for one in answers if getattr(one.forecast.entry, coordinate) != name]
    frames = []
    for answer in others or answers:
        wanted = answer.forecast.entry._replace(**{coordinate: name})  # type: ignore[arg-type]
        if wanted[:4] not in manifest.entries:
            raise InputError(f"the store has no {wanted} to compare {answer.forecast.entry} with")
        reference = StoredForecast(answer.forecast.store, manifest.entries[wanted[:4]])
        if problem := reference.problem():
            remarks.incomplete.append(f"{wanted} {problem}")
            continue
        years = (
            answer.years
            if answer.question.options.basis == "cohort"
            else np.intersect1d(answer.years, reference.years)
        )
        ages = np.intersect1d(answer.ages, reference.grid)
        if (len(years), len(ages)) != (len(answer.years), len(answer.ages)):
            remarks.notes.append(f"only the years and ages that {name} has too are compared")
        if not len(years) or not len(ages):
            continue
        answer, paired = (
            replace(answer, years=years, ages=ages),
            _share_shocks(answer.forecast, reference),
        )
        if not paired:
            remarks.notes.append(
                f"{answer.forecast.entry.model}: these forecasts were simulated independently of "
                f"{name}, so the difference's spread leaves out any real correlation between them"
            )
        table = _table(answer, replace(answer, forecast=reference), statistics)
        frames.append(
            _frame(answer, table | {"versus": name, "draws": "paired" if paired else "independent"})
        )
    if not frames and not remarks.incomplete:
        raise InputError(f"the selection shares no years and ages with {name}")
    remarks.require_some(frames)
    return pd.concat(frames, ignore_index=True)


def draws_frame(answers: Sequence[Answer]) -> pd.DataFrame:
    rows = sum(len(one.years) * len(one.ages) * one.forecast.entry.draws for one in answers)
    if rows > _MOST_ROWS:
        raise InputError(
            f"these are {rows:,} draws, and a table holds {_MOST_ROWS:,}; select fewer"
        )
    frames = []
    for answer in answers:
        draws, cells = answer.draws(), _frame(answer, {})
        frame = cells.loc[cells.index.repeat(draws.shape[-1])]
        frames.append(
            frame.assign(draw=np.tile(np.arange(draws.shape[-1]), len(cells)), value=draws.ravel())
        )
    return pd.concat(frames, ignore_index=True)
