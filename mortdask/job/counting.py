"""Refuse a job that multiplies to too many forecasts, from counts alone."""

from collections.abc import Sequence

from mortdask.job.expansion import TableGrid
from mortdask.settings import SettingError

# Each forecast is a group of files in the store, and a line of its manifest, however few its draws.
MAX_PER_SERIES = 250_000
MAX_FORECASTS = 5_000_000
_NAMED_GRIDS = 3
_SPLIT = "or split the job into several, each with a store of its own"


def _largest(grids: Sequence[TableGrid]) -> list[TableGrid]:
    """Return the few grids with the most points, which a refusal names as its cause."""
    with_axes = [grid for grid in grids if grid.axes]
    return sorted(with_axes, key=lambda grid: grid.size, reverse=True)[:_NAMED_GRIDS]


def check_grids(models: Sequence[TableGrid], scenarios: Sequence[TableGrid]) -> None:
    """Refuse models and scenarios that are too many for even one series."""
    model_count = sum(grid.size for grid in models)
    scenario_count = 1 + sum(grid.size for grid in scenarios)
    forecasts = model_count * scenario_count
    if forecasts <= MAX_PER_SERIES:
        return
    problem = (
        f"{model_count:,} models x {scenario_count:,} scenarios, with the baseline, make "
        f"{forecasts:,} forecasts of each population and sex; the limit is {MAX_PER_SERIES:,}"
    )
    largest = _largest([*models, *scenarios])
    if not largest:
        raise SettingError(("scenarios",), f"{problem}. Leave some out, {_SPLIT}")
    causes = [f"[{'.'.join(grid.key)}] makes {grid.size:,} ({grid.factors})" for grid in largest]
    raise SettingError(largest[0].key, f"{problem}. {'; '.join(causes)}. Shorten a list, {_SPLIT}")


def _check_product(series_by_model: Sequence[int], count: int, what: str, *key: str) -> None:
    """Refuse too many forecasts, where each fit is made `count` times, once for each `what`."""
    forecasts = sum(series_by_model) * count
    if forecasts <= MAX_FORECASTS:
        return
    series = f"{max(series_by_model):,} series (populations by sexes)"
    if min(series_by_model) < max(series_by_model):
        series = f"up to {series}"
    raise SettingError(
        key,
        f"{len(series_by_model):,} models x {count:,} {what} x {series} make {forecasts:,} "
        f"forecasts; the limit is {MAX_FORECASTS:,}. Name fewer of one of them, {_SPLIT}",
    )


def check_forecasts(series_by_model: Sequence[int], scenarios: int) -> None:
    """Refuse a run that is too large once the number of each model's series is known."""
    _check_product(series_by_model, scenarios, "scenarios", "models")


def check_backtests(series_by_model: Sequence[int], origins: int) -> None:
    """Refuse a backtest that is too large once the number of each model's series is known."""
    _check_product(series_by_model, origins, "origins", "backtest", "origins")
