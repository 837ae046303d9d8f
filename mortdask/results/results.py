"""The object that `mortdask.open` returns."""

import html
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from mortdask.conventions import BASELINE, Unit
from mortdask.errors import IncompleteError, InputError, ResultWarning
from mortdask.measures.question import Question
from mortdask.results import backtest, fits, status, tables
from mortdask.results.answers import Answer
from mortdask.results.asking import Remarks, answers, finished
from mortdask.results.query import (
    Statistics,
    difference_frame,
    draws_frame,
    labels_of,
    summary_frame,
)
from mortdask.results.selection import COORDINATES, Names, Numbers, Selection
from mortdask.store.arrays import read_dataset
from mortdask.store.forecast import StoredForecast
from mortdask.store.store import Store
from mortdask.store.summary import GROUP

if TYPE_CHECKING:
    import xarray as xr


def _remarked(frames: Iterable[pd.DataFrame], remarks: Remarks, **attrs: Any) -> pd.DataFrame:
    frame = pd.concat(list(frames), ignore_index=True)
    if frame.empty:
        raise InputError("the selection is empty: nothing is stored for these years and ages")
    notes, incomplete = (
        list(dict.fromkeys(texts)) for texts in (remarks.notes, remarks.incomplete)
    )
    frame.attrs = {"notes": notes, "incomplete": incomplete, **attrs}
    for text in [*notes, *incomplete]:
        warnings.warn(text, ResultWarning, stacklevel=3)
    return frame


class Results:
    """A store, read only.

    Methods select by `population`, `sex`, `model` and `scenario`: a name or a list, by default all.
    `year`, `age` and `cohort` take a number, a list, or a range such as "2030:2050". Further
    keywords are a measure's options, such as `interest`. Results that failed or are unfinished are
    left out with a warning, and raise `IncompleteError` if no others are selected.
    """

    def __init__(self, location: str | PathLike[str]) -> None:
        self.store = Store(location)
        self.manifest = self.store.manifest()

    def names(self, coordinate: str) -> list[str]:
        """The populations, sexes, models or scenarios that the store holds."""
        return list(
            dict.fromkeys(getattr(e, coordinate) for e in Selection().entries(self.manifest))
        )

    def forecasts(self, remarks: Remarks | None = None, **selection: Names) -> list[StoredForecast]:
        return finished(
            self.store, Selection(**selection).entries(self.manifest), remarks or Remarks()
        )

    def _answers(self, measure: Names, keywords: dict[str, Any], remarks: Remarks) -> list[Answer]:
        selection, options = Selection.split(keywords)
        year, age, cohort = (options.pop(name, None) for name in ("year", "age", "cohort"))
        options |= {} if cohort is None else {"basis": "cohort"}
        forecasts = finished(self.store, selection.entries(self.manifest), remarks)
        kept = self.manifest.settings["output"]["measures"]
        names = (
            [measure]
            if isinstance(measure, str)
            else measure or ["ex" if "ex" in kept else kept[0]]
        )
        questions = [Question.of(part, options) for name in names for part in name.split(",")]
        return [one for q in questions for one in answers(forecasts, q, year, age, cohort, remarks)]

    def query(
        self,
        measure: Names = None,
        *,
        quantiles: float | Sequence[float] = (),
        above: float | None = None,
        below: float | None = None,
        standard_error: bool = False,
        versus: str | None = None,
        correct_bias: bool = False,
        **keywords: Any,
    ) -> pd.DataFrame:
        """The central value, mean, SD and quantiles of a measure, by default life expectancy.

        `above` and `below` add the probability of passing a threshold. `versus` names a scenario,
        model, sex or population to subtract draw by draw, and adds the correlation with it.
        """
        levels = (quantiles,) if isinstance(quantiles, int | float) else tuple(quantiles)
        statistics, remarks = (
            Statistics(levels, above, below, standard_error, correct_bias),
            Remarks(),
        )
        found = self._answers(measure, keywords, remarks)
        if versus:
            frame = difference_frame(found, versus, self.manifest, statistics, remarks)
        else:
            frame = summary_frame(found, statistics)
        units = ", ".join(dict.fromkeys(one.question.measure.units for one in found))
        return _remarked([frame], remarks, units=units)

    def draws(self, measure: str | None = None, **keywords: Any) -> "xr.DataArray":
        """A lazy array by (year, age, draw), with a dimension for each coordinate that varies."""
        import xarray as xr

        remarks = Remarks()
        found = self._answers(measure, keywords, remarks)
        if remarks.incomplete:
            raise IncompleteError(remarks.incomplete[0])
        by_birth = keywords.get("cohort") is not None
        rows, cubes = "cohort" if by_birth else "year", []
        for one in found:
            coords = {
                rows: one.years - one.ages[0] * by_birth,
                "age": one.ages,
                "draw": range(one.forecast.entry.draws),
            }
            cube = xr.DataArray(one.lazy(), coords, tuple(coords), one.question.label)
            cubes.append(
                cube.assign_coords({k: v for k, v in labels_of(one).items() if k != "measure"})
            )

        def joined(parts: list[xr.DataArray], dims: Sequence[str]) -> xr.DataArray:
            if len(parts) == 1:
                return parts[0]
            names = dict.fromkeys(part[dims[0]].item() for part in parts) if dims else {}
            groups = [
                joined([p for p in parts if p[dims[0]].item() == n], dims[1:]) for n in names
            ] or parts
            if len(groups) == 1:
                return groups[0]
            return xr.concat(
                groups,
                dims[0] if dims else "age",
                join="outer",
                coords="different",
                compat="equals",
            )

        return joined(cubes, COORDINATES).assign_attrs(units=found[0].question.measure.units)

    def draw_table(self, measure: Names = None, **keywords: Any) -> pd.DataFrame:
        """The draws themselves, one to a row."""
        remarks = Remarks()
        return _remarked([draws_frame(self._answers(measure, keywords, remarks))], remarks)

    def _per_forecast(
        self, table: Callable[[StoredForecast], pd.DataFrame], selection: dict[str, Names]
    ) -> pd.DataFrame:
        remarks = Remarks()
        return _remarked(map(table, self.forecasts(remarks, **selection)), remarks)

    def life_table(
        self,
        year: Numbers = None,
        cohort: Numbers = None,
        from_age: int | None = None,
        **selection: Names,
    ) -> pd.DataFrame:
        """Period or cohort life tables on the central path, joined to the observed past."""
        return self._per_forecast(
            lambda one: tables.life_table_frame(one, year, cohort, from_age), selection
        )

    def arriaga(
        self, year: Numbers = None, from_age: int | None = None, **selection: Names
    ) -> pd.DataFrame:
        """Each age's contribution to the change in life expectancy between the years given."""
        return self._per_forecast(lambda one: tables.arriaga_frame(one, year, from_age), selection)

    def bands(
        self,
        year: Numbers = None,
        from_age: int | None = None,
        band_width: int | None = None,
        **selection: Names,
    ) -> pd.DataFrame:
        """Years of life completed in each age band, added since the year before, and available."""
        options = {"from_age": from_age, "band_width": band_width}
        return self._per_forecast(lambda one: tables.band_frame(one, year, **options), selection)

    def errors(self, age: Numbers = None, **selection: Names) -> pd.DataFrame:
        """MAE, MAPE and bias of life expectancy, within the sample and in later observed years."""
        return self._per_forecast(
            lambda one: fits.error_frame(one, age), selection | {"scenario": BASELINE}
        )

    def _units(self, selection: dict[str, Names]) -> list[Unit]:
        chosen = replace(Selection(**selection), scenario=None)
        return list(dict.fromkeys(entry.unit for entry in chosen.entries(self.manifest)))

    def _per_fit(
        self, table: Callable[[Unit], pd.DataFrame], selection: dict[str, Names]
    ) -> pd.DataFrame:
        remarks, frames = Remarks(), []
        for unit in self._units(selection):
            try:
                frames.append(table(unit))
            except IncompleteError as error:
                remarks.incomplete.append(str(error))
        remarks.require_some(frames)
        return _remarked(frames, remarks)

    def parameters(self, year: Numbers = None, **selection: Names) -> pd.DataFrame:
        """The fitted parameters by year."""
        return self._per_fit(lambda unit: fits.parameter_frame(self.store, unit, year), selection)

    def fitted(self, year: Numbers = None, age: Numbers = None, **selection: Names) -> pd.DataFrame:
        """Observed and fitted rates, and residuals."""
        return self._per_fit(lambda unit: fits.fitted_frame(self.store, unit, year, age), selection)

    def diagnostics(self, **selection: Names) -> pd.DataFrame:
        """A fit's statistics and age terms, and unit-root and Ljung-Box tests of parameters."""
        return self._per_fit(lambda unit: fits.diagnostic_frame(self.store, unit), selection)

    def observed(
        self, measure: str | None = None, year: Numbers = None, age: Numbers = None, **keywords: Any
    ) -> pd.DataFrame:
        """Any measure of the data themselves, in all the years that the source held."""
        selection, options = Selection.split(keywords)
        question, kept = (
            Question.of(measure or "ex", options),
            self.manifest.settings["output"]["ages"],
        )
        owners = dict.fromkeys(entry[:2] for entry in selection.entries(self.manifest))
        frames = (
            fits.observed_frame(self.store.series(*owner), question, year, age, kept)
            for owner in owners
        )
        return _remarked(frames, Remarks(), units=question.measure.units)

    def fit(self, **selection: Names) -> "xr.Dataset":
        """All that is stored of one fit."""
        import xarray as xr

        if len(units := self._units(selection)) > 1:
            raise InputError(f"select one fit, not {len(units)}: {', '.join(map(str, units[:6]))}")
        variables, attrs = self.store.fit(units[0])
        return xr.Dataset({name: tuple(value) for name, value in variables.items()}, attrs=attrs)

    def summary(self) -> "xr.Dataset":
        """Each kept measure over (population, sex, model, scenario, year, age, statistic)."""
        import xarray as xr

        if not self.store.files.names(GROUP):
            raise IncompleteError("the store has no summary yet; run the job to its end")
        return xr.Dataset(
            {name: tuple(v) for name, v in read_dataset(self.store.files, GROUP)[0].items()}
        )

    def scores(self) -> pd.DataFrame:
        """A backtest's errors, coverage and CRPS of life expectancy, cell by cell."""
        remarks = Remarks()
        return _remarked([backtest.score_frame(self.store, self.manifest, remarks)], remarks)

    def ranking(self, by: Names = "age") -> pd.DataFrame:
        """A backtest's models, best first, within each population, sex, age, horizon or origin."""
        scores = self.scores()
        table = backtest.ranking(scores, by)
        table.attrs = scores.attrs
        return table

    def status(self, *, verify: bool = False) -> pd.DataFrame:
        """Each forecast's state: done, failed, pending or damaged. `verify` checks all data."""
        return status.status_frame(self.store, self.manifest, verify=verify)

    def warnings(self) -> pd.DataFrame:
        return status.warning_frame(self.store, self.manifest)

    def headline(self) -> pd.DataFrame:
        """Each finished baseline forecast, in its last year and at its first kept age."""
        kept = self.manifest.settings["output"]["measures"]
        question = Question.of("ex" if "ex" in kept else kept[0])
        found = [
            Answer(f, question, f.years[-1:], f.ages[:1]) for f in self.forecasts(scenario=BASELINE)
        ]
        return summary_frame(found, Statistics())

    def _overview(self) -> dict[str, str]:
        states = self.status()["state"].value_counts()
        facts = {name: ", ".join(self.names(name)) for name in COORDINATES}
        facts["kept"] = ", ".join(self.manifest.settings["output"]["measures"])
        return facts | {"forecasts": ", ".join(f"{n} {state}" for state, n in states.items())}

    def __repr__(self) -> str:
        lines = (f"  {name + ':':12}{text}" for name, text in self._overview().items())
        return "\n".join([f"<mortdask.Results {self.store.location}>", *lines])

    def _repr_html_(self) -> str:
        try:
            table = self.headline().to_html(index=False, max_rows=20, float_format="{:.2f}".format)
        except IncompleteError:
            table = ""
        return f"<pre>{html.escape(repr(self))}</pre>{table}"
