"""A backtest's scores, the ranking of its models, and the weights that follow from them.

A backtest fits each model up to an origin, labels it `model@origin`, and compares its forecast
with what was observed later. The horizon is the number of years after the origin.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Literal, get_args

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
from mortdask.results.statistics_table import Columns, named_columns
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

GROUPINGS = ("model", "population", "sex", "age", "horizon", "decade", "origin")
Scored = Literal["ex", "rates", "mean", "gap"]
# Returns a table of scores, or None if its forecasts offer nothing to score.
_ScoringTask = Callable[[Backend], pd.DataFrame | None]

_BACKTEST_NEEDED = {"rates": "single ages", "mean": "several populations", "gap": "both sexes"}
_RATE_AGES = (25, 45, 65, 85, 95)
# More draws would hardly change a score.
_MOST_DRAWS = 10_000
# These keep the mean of a Poisson count finite, and the division by exposure defined.
_HIGHEST_RATE = 10
_LEAST_EXPOSURE = 1e-9


def score_frame(store: Store, manifest: Manifest, of: Scored, remarks: Remarks) -> pd.DataFrame:
    """Return the scores of each forecast value that was later observed, one to a row."""
    if of not in get_args(Scored):
        raise InputError(unknown_name("thing to score", of, get_args(Scored)))
    entries = [entry for entry in manifest.forecasts if manifest.origin(entry.model) is not None]
    if not entries:
        raise InputError(f"{store.location} holds no backtest; run `mortdask backtest` first")

    frames = _score_frames(remarks.finished(store, entries), manifest, of, remarks)
    if all(frame is None for frame in frames):
        raise InputError(f"scores of the {of} need a backtest of {_BACKTEST_NEEDED[of]}")
    table = pd.concat(frames, ignore_index=True)
    is_scored = table["observed"].notna() & (table["horizon"] > 0)
    return table[is_scored].reset_index(drop=True)


def _score_frames(
    forecasts: Sequence[StoredForecast], manifest: Manifest, of: Scored, remarks: Remarks
) -> list[pd.DataFrame | None]:
    """Return the scores of each forecast, or of each group of them. Only those of ex are stored."""

    def origin_of(forecast: StoredForecast) -> int:
        return manifest.origin(forecast.entry.model) or 0

    if of == "ex":
        return [
            _labelled(forecast, origin_of(forecast), forecast.ages, _stored_scores(forecast))
            for forecast in forecasts
        ]
    tasks: list[_ScoringTask]
    if of == "rates":
        tasks = [partial(_score_rates, forecast, origin_of(forecast)) for forecast in forecasts]
    else:
        groups = [_comparable(group, of, remarks) for group in _groups(forecasts, of)]
        tasks = [partial(_score_group, group, origin_of(group[0]), of) for group in groups]
    return Place().map("scores", tasks)


def _groups(forecasts: Sequence[StoredForecast], of: Scored) -> list[list[StoredForecast]]:
    """Return each model's forecasts in groups: of one sex for a mean, one population for a gap."""
    groups = defaultdict(list)
    for forecast in forecasts:
        entry = forecast.entry
        if of == "mean":
            groups[entry.model, entry.sex].append(forecast)
        elif entry.sex != "total":
            groups[entry.model, entry.population].append(forecast)
    return list(groups.values())


def _comparable(
    group: Sequence[StoredForecast], of: Scored, remarks: Remarks
) -> list[StoredForecast]:
    """Return the forecasts that have the years and ages of the first, and warn of the others."""
    members = []
    for forecast in group:
        if _have_the_same_cells(forecast, group[0]):
            members.append(forecast)
        else:
            remarks.warnings.append(
                f"{forecast.entry.unit} has other years or ages than {group[0].entry.unit}, and is "
                f"left out of the {of}"
            )
    return members


def _labelled(
    forecast: StoredForecast,
    origin: int,
    ages: Array,
    score_columns: Columns,
    group_label: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Return scores by (year, age) as rows. `group_label` replaces the population or the sex."""
    entry = forecast.entry
    labels = {
        "model": entry.model.rpartition("@")[0],
        "population": entry.population,
        "sex": entry.sex,
        "origin": origin,
    }
    labels.update(group_label or {})
    years = forecast.years[: len(score_columns["observed"])]
    return long_frame(labels, years, ages, {"horizon": years[:, None] - origin} | score_columns)


def _stored_scores(forecast: StoredForecast) -> Columns:
    """Return the scores of life expectancy that the backtest stored, each by (year, age)."""
    names = list(forecast.variable("score").values)
    return named_columns(names, forecast.variable("scores").values)


def _scores_of(central: Array, draws: Array, observed: Array) -> Columns:
    return named_columns(SCORES, scores(central, np.sort(draws), observed))


def _score_rates(forecast: StoredForecast, origin: int, backend: Backend) -> pd.DataFrame | None:
    """Return the scores of mx at a few ages, or None if the data have none as a single age."""
    series = forecast.observed()
    single_ages = series.ages[series.widths == 1]
    ages = np.intersect1d(np.intersect1d(_RATE_AGES, forecast.grid), single_ages)
    if not len(ages):
        return None

    is_observed = np.isin(forecast.years, series.years)
    rows = np.searchsorted(series.years, forecast.years[is_observed])
    cells = np.ix_(rows, np.searchsorted(series.ages, ages))
    observed = np.full((len(forecast.years), len(ages)), np.nan)
    observed[is_observed] = series.mx[cells]

    answer = Answer(forecast, Question.of("mx"), forecast.years, ages)
    draws = answer.draws(range(min(answer.count, _MOST_DRAWS)), backend)
    if series.exposure is not None:
        # An observed rate comes from a count of deaths, so each draw gets that noise too.
        random = np.random.default_rng(forecast.description.random_key)
        draws[is_observed] = _with_poisson_noise(draws[is_observed], series.exposure[cells], random)
    return _labelled(forecast, origin, ages, _scores_of(answer.central(), draws, observed))


def _with_poisson_noise(mx: Array, exposure: Array, random: np.random.Generator) -> Array:
    """Return Poisson(mx × exposure) / exposure, for mx by (year, age, draw)."""
    exposure = np.fmax(exposure, _LEAST_EXPOSURE)[..., None]
    expected_deaths = np.clip(np.nan_to_num(mx), 0, _HIGHEST_RATE) * exposure
    noisy_mx: Array = random.poisson(expected_deaths) / exposure
    return noisy_mx


def _score_group(
    members: Sequence[StoredForecast], origin: int, of: Scored, backend: Backend
) -> pd.DataFrame | None:
    """Return the scores of the populations' mean life expectancy, or of women's less men's.

    With fewer than two members there is nothing to score, and None is returned.
    """
    first = members[0]
    if len(members) < 2:
        return None
    if of == "mean":
        group_label = {"population": "mean"}
        weights = [1 / len(members)] * len(members)
    else:
        group_label = {"sex": "gap"}
        weights = [1.0 if member.entry.sex == "female" else -1.0 for member in members]

    fewest_draws = min(member.entry.draws for member in members)
    indices = range(min(fewest_draws, _MOST_DRAWS))
    answers = [Answer(member, Question.of("ex"), member.years, member.ages) for member in members]
    central = _weighted_sum(weights, (answer.central() for answer in answers))
    draws = _weighted_sum(weights, (answer.draws(indices, backend) for answer in answers))
    observed = _weighted_sum(weights, (_stored_scores(member)["observed"] for member in members))
    return _labelled(first, origin, first.ages, _scores_of(central, draws, observed), group_label)


def _weighted_sum(weights: Sequence[float], terms: Iterable[Array]) -> Array:
    """Return Σ weight × term, holding only one of the terms in memory at a time."""
    return np.asarray(sum(weight * term for weight, term in zip(weights, terms, strict=True)))


def _have_the_same_cells(first: StoredForecast, second: StoredForecast) -> bool:
    return np.array_equal(first.years, second.years) and np.array_equal(first.ages, second.ages)


def ranking(scored: pd.DataFrame, by: Names) -> pd.DataFrame:
    """Return each model's mean scores within each group, the least mean absolute error first.

    `scored` is a table from `score_frame`. The column `n` counts the values that were scored.
    """
    groupings = chosen_names("grouping", by or "age", GROUPINGS)
    groupings = [name for name in groupings if name != "model"]
    keys = scored.assign(decade=(scored["horizon"] - 1) // 10)
    grouped = _scores_to_average(scored).groupby([keys[name] for name in ["model", *groupings]])

    table = grouped.mean().assign(n=grouped.size()).reset_index()
    table = table.sort_values([*groupings, "mae"])
    if groupings:
        table["rank"] = table.groupby(groupings).cumcount() + 1
    else:
        table["rank"] = range(1, len(table) + 1)
    if "decade" in groupings:
        table["decade"] = [f"{10 * decade + 1}-{10 * decade + 10}" for decade in table["decade"]]
    return table.reset_index(drop=True)


def _scores_to_average(scored: pd.DataFrame) -> pd.DataFrame:
    """Return each scored value's terms of the ranking, under the names of their means."""
    error = scored["error"]
    relative_error = error / scored["observed"].replace(0, np.nan)
    columns = {"mae": error.abs(), "mape": 100 * relative_error.abs(), "bias": error}
    if "log_rate_error" in scored:
        columns["log_rate_mae"] = scored["log_rate_error"]
    columns["coverage80"] = scored["covered80"]
    columns["coverage95"] = scored["covered95"]
    columns["crps"] = scored["crps"]
    return pd.DataFrame(columns)


def model_weights(store: Store, manifest: Manifest, remarks: Remarks) -> dict[str, float]:
    """Return 1 / CRPS² for each model, with its mean CRPS over the values that all forecast."""
    scored = score_frame(store, manifest, "ex", remarks)
    cell = ["population", "sex", "origin", "year", "age"]
    crps_by_model = scored.pivot_table(values="crps", index=cell, columns="model").dropna()
    if crps_by_model.empty:
        raise InputError("the backtest's models have no scored value in common")
    return {str(model): float(crps**-2) for model, crps in crps_by_model.mean().items()}
