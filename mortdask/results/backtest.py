"""A backtest's scores, and the ranking of its models."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.labelled import long_frame
from mortdask.errors import InputError, unknown_name
from mortdask.kernels.fused import Backend
from mortdask.measures.question import Question
from mortdask.measures.statistics import SCORES, scores
from mortdask.results.answer import Answer
from mortdask.results.computing import Place
from mortdask.results.remarks import Remarks
from mortdask.results.selection import Names, chosen_names
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

GROUPINGS = ("model", "population", "sex", "age", "horizon", "decade", "origin")
Scored = Literal["ex", "rates", "mean", "gap"]
_RATE_AGES = (25, 45, 65, 85, 95)
_MOST_DRAWS = 10_000


def _frame(
    forecast: StoredForecast, origin: int, ages: Array, marks: dict[str, Array], **labels: str
) -> pd.DataFrame:
    entry, years = forecast.entry, forecast.years[: len(marks["observed"])]
    names = {
        "model": entry.model.rpartition("@")[0],
        "population": entry.population,
        "sex": entry.sex,
    }
    horizons = {"horizon": years[:, None] - origin}
    return long_frame(names | labels | {"origin": origin}, years, ages, horizons | marks)


def _stored(forecast: StoredForecast) -> dict[str, Array]:
    marks = np.moveaxis(forecast.variable("scores").values, -1, 0)
    return dict(zip(forecast.variable("score").values, marks, strict=True))


def _marks(central: Array, draws: Array, observed: Array) -> dict[str, Array]:
    return dict(
        zip(SCORES, np.moveaxis(scores(central, np.sort(draws), observed), -1, 0), strict=True)
    )


def _rates(forecast: StoredForecast, origin: int, backend: Backend) -> pd.DataFrame | None:
    """An observed rate is a count of deaths, so each draw gets that noise too."""
    data = forecast.observed()
    ages = np.intersect1d(np.intersect1d(_RATE_AGES, forecast.grid), data.ages[data.widths == 1])
    if not len(ages):
        return None
    seen = np.isin(forecast.years, data.years)
    cells = np.ix_(
        np.searchsorted(data.years, forecast.years[seen]), np.searchsorted(data.ages, ages)
    )
    observed = np.full((len(seen), len(ages)), np.nan)
    observed[seen] = data.mx[cells]
    answer = Answer(forecast, Question.of("mx"), forecast.years, ages)
    draws = answer.draws(range(min(answer.count, _MOST_DRAWS)), backend)
    if data.exposure is not None:
        exposure = np.fmax(data.exposure[cells], 1e-9)[..., None]
        random = np.random.default_rng(forecast.description.random_key)
        draws[seen] = (
            random.poisson(np.clip(np.nan_to_num(draws[seen]), 0, 10) * exposure) / exposure
        )
    return _frame(forecast, origin, ages, _marks(answer.central(), draws, observed))


def _aggregate(
    members: Sequence[StoredForecast], origin: int, label: dict[str, str], backend: Backend
) -> pd.DataFrame | None:
    """The mean life expectancy of populations; or for the sexes, women's less men's."""
    first = members[0]
    same = [
        m
        for m in members
        if np.array_equal(m.years, first.years) and np.array_equal(m.ages, first.ages)
    ]
    if len(same) < 2:
        return None
    signs = [1.0 if one.entry.sex == "female" else -1.0 for one in same]
    weights = signs if "sex" in label else [1 / len(same)] * len(same)
    indices = range(min(_MOST_DRAWS, *(one.entry.draws for one in same)))
    totals: list[Any] = [0.0, 0.0, 0.0]
    for weight, one in zip(weights, same, strict=True):
        answer = Answer(one, Question.of("ex"), one.years, one.ages)
        parts = answer.central(), answer.draws(indices, backend), _stored(one)["observed"]
        totals = [total + weight * part for total, part in zip(totals, parts, strict=True)]
    return _frame(first, origin, first.ages, _marks(*totals), **label)


def _tasks(
    forecasts: Sequence[StoredForecast], manifest: Manifest, of: str
) -> Iterator[Callable[[Backend], pd.DataFrame | None]]:
    groups = defaultdict[tuple[str, str], list[StoredForecast]](list)
    for one in forecasts:
        if of == "rates":
            yield partial(_rates, one, manifest.origin(one.entry.model) or 0)
        elif of == "mean" or one.entry.sex != "total":
            groups[one.entry.model, one.entry.sex if of == "mean" else one.entry.population].append(
                one
            )
    for (model, _), members in groups.items():
        label = {"population": "mean"} if of == "mean" else {"sex": "gap"}
        yield partial(_aggregate, members, manifest.origin(model) or 0, label)


def score_frame(store: Store, manifest: Manifest, of: Scored, remarks: Remarks) -> pd.DataFrame:
    """One row for each forecast value that was later observed."""
    if of not in get_args(Scored):
        raise InputError(unknown_name("thing to score", of, get_args(Scored)))
    entries = [entry for entry in manifest.forecasts if manifest.origin(entry.model) is not None]
    if not entries:
        raise InputError(f"{store.location} holds no backtest; run `mortdask backtest` first")
    forecasts = remarks.finished(store, entries)
    frames: list[pd.DataFrame | None]
    if of == "ex":
        frames = [
            _frame(f, manifest.origin(f.entry.model) or 0, f.ages, _stored(f)) for f in forecasts
        ]
    else:
        frames = Place().map("scores", list(_tasks(forecasts, manifest, of)))
    if all(frame is None for frame in frames):
        needs = {"rates": "single ages", "mean": "several populations", "gap": "both sexes"}
        raise InputError(f"scores of the {of} need a backtest of {needs[of]}")
    frame = pd.concat(frames, ignore_index=True)
    return frame[frame["observed"].notna() & (frame["horizon"] > 0)].reset_index(drop=True)


def ranking(scored: pd.DataFrame, by: Names) -> pd.DataFrame:
    """Means by model within each group, best first. `n` counts the cells scored."""
    others = [name for name in chosen_names("grouping", by or "age", GROUPINGS) if name != "model"]
    columns = {
        "mae": scored["error"].abs(),
        "mape": 100 * (scored["error"] / scored["observed"].replace(0, np.nan)).abs(),
        "bias": scored["error"],
        **({"log_rate_mae": scored["log_rate_error"]} if "log_rate_error" in scored else {}),
        "coverage80": scored["covered80"],
        "coverage95": scored["covered95"],
        "crps": scored["crps"],
    }
    keys = scored.assign(decade=(scored["horizon"] - 1) // 10)
    grouped = pd.DataFrame(columns).groupby([keys[name] for name in ("model", *others)])
    table = grouped.mean().assign(n=grouped.size()).reset_index().sort_values([*others, "mae"])
    table["rank"] = table.groupby(others).cumcount() + 1 if others else range(1, len(table) + 1)
    if "decade" in others:
        table["decade"] = [f"{10 * band + 1}-{10 * band + 10}" for band in table["decade"]]
    return table.reset_index(drop=True)


def model_weights(store: Store, manifest: Manifest, remarks: Remarks) -> dict[str, float]:
    """1 / CRPS², over the values that every model forecast."""
    scored = score_frame(store, manifest, "ex", remarks)
    cells = ["population", "sex", "origin", "year", "age"]
    shared = scored.pivot_table("crps", cells, "model").dropna()
    if shared.empty:
        raise InputError("the backtest's models have no scored value in common")
    return {str(model): float(crps**-2) for model, crps in shared.mean().items()}
