"""A backtest's scores, and the ranking of its models."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mortdask.data.labelled import long_frame
from mortdask.errors import InputError
from mortdask.results.asking import Remarks, finished
from mortdask.results.selection import Names, chosen_names
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

GROUPINGS = ("model", "population", "sex", "age", "horizon", "origin")


def score_frame(store: Store, manifest: Manifest, remarks: Remarks) -> pd.DataFrame:
    """One row for each forecast value that was later observed."""
    entries = [entry for entry in manifest.forecasts if manifest.origin(entry.model) is not None]
    if not entries:
        raise InputError(f"{store.location} holds no backtest; run `mortdask backtest` first")
    frames = []
    for forecast in finished(store, entries, remarks):
        entry, origin = forecast.entry, manifest.origin(forecast.entry.model) or 0
        marks = np.moveaxis(forecast.variable("scores").values, -1, 0)
        columns = dict(zip(forecast.variable("score").values, marks, strict=True))
        labels = {
            "model": entry.model.rpartition("@")[0],
            "population": entry.population,
            "sex": entry.sex,
        }
        horizons = {"horizon": forecast.years[:, None] - origin}
        frames.append(
            long_frame(
                labels | {"origin": origin}, forecast.years, forecast.ages, horizons | columns
            )
        )
    frame = pd.concat(frames, ignore_index=True)
    return frame[frame["observed"].notna() & (frame["horizon"] > 0)].reset_index(drop=True)


def ranking(scores: pd.DataFrame, by: Names) -> pd.DataFrame:
    """Means by model within each group, best first. `n` counts the cells scored."""
    others: Sequence[str] = [
        name for name in chosen_names("grouping", by or "age", GROUPINGS) if name != "model"
    ]
    columns = {
        "mae": scores["error"].abs(),
        "mape": 100 * (scores["error"] / scores["observed"]).abs(),
        "bias": scores["error"],
        "log_rate_mae": scores["log_rate_error"],
        "coverage80": scores["covered80"],
        "coverage95": scores["covered95"],
        "crps": scores["crps"],
    }
    grouped = pd.DataFrame(columns).groupby([scores[name] for name in ("model", *others)])
    table = grouped.mean().assign(n=grouped.size()).reset_index().sort_values([*others, "mae"])
    table["rank"] = (
        table.groupby(list(others)).cumcount() + 1 if others else range(1, len(table) + 1)
    )
    return table.reset_index(drop=True)
