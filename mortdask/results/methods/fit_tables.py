"""The methods of `Results` that show the data, the fits to them, and the fits' errors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from mortdask.conventions import BASELINE
from mortdask.errors import IncompleteError, InputError
from mortdask.measures.question import Question
from mortdask.measures.schedule import MeasureKeywords
from mortdask.results.fit_errors import error_frame
from mortdask.results.fits import diagnostic_frame, fitted_frame, observed_frame, parameter_frame
from mortdask.results.methods.contents import ContentMethods
from mortdask.results.reading import steady
from mortdask.results.remarks import Remarks
from mortdask.results.request import check_basis
from mortdask.results.selection import Names, Numbers, Selection, chosen_names
from mortdask.store.manifest import Entry
from mortdask.store.store import Store

if TYPE_CHECKING:
    import xarray as xr

# A fit's other attributes serve only the store.
_PUBLIC_FIT_ATTRS = ("status", "kind", "revision", "warnings", "notes")
_NAMES_IN_AN_ERROR = 6


class FitMethods(ContentMethods):
    """Answers questions about the observed past, and how the models describe it."""

    @steady
    def observed(
        self,
        measure: str | None = None,
        year: Numbers = None,
        age: Numbers = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
        **options: Unpack[MeasureKeywords],
    ) -> pd.DataFrame:
        """Take any measure of the data themselves, in all the years that the source held.

        Returns:
            A row for each series, year and age, with its `value`.

        >>> results.observed("ex", 2000, 0, sex="female")["value"].round().item()
        79.0
        """
        question = Question.of(measure or "ex", options)
        check_basis([question], options)
        if question.options.second_age is not None:
            raise InputError("two lives are valued on forecasts alone")

        entries = Selection(population, sex, model, scenario).entries(self.manifest)
        job_ages = self.manifest.settings["output"]["ages"]
        frames = []
        for key in dict.fromkeys(entry.series_key for entry in entries):
            series = self.store.series(key.population, key.sex)
            frames.append(observed_frame(series, question, year, age, job_ages))
        return Remarks().attached(frames, units=question.measure.units)

    @steady
    def parameters(
        self,
        year: Numbers = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> pd.DataFrame:
        """Get the fitted parameters.

        Returns:
            A row for each year and `parameter`.

        >>> results.parameters(2000, model="lee-carter")["parameter"].unique().tolist()
        ['k1']
        """
        selection = Selection(population, sex, model, scenario)
        return self._table_of_fits(selection, partial(parameter_frame, year=year))

    @steady
    def fitted(
        self,
        year: Numbers = None,
        age: Numbers = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> pd.DataFrame:
        """Get the fitted rates.

        Returns:
            A row for each year and age: `observed`, `fitted` and `residuals`.

        >>> len(results.fitted(2000, 65, model="ch"))
        2
        """
        selection = Selection(population, sex, model, scenario)
        return self._table_of_fits(selection, partial(fitted_frame, year=year, age=age))

    @steady
    def diagnostics(
        self,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> pd.DataFrame:
        """Get a fit's statistics and age terms, and unit-root and Ljung-Box tests of parameters.

        Returns:
            A row for each `name`, and place `at` which it has a `value`.

        >>> "adf_p" in set(results.diagnostics(model="lee-carter", sex="male")["name"])
        True
        """
        selection = Selection(population, sex, model, scenario)
        return self._table_of_fits(selection, diagnostic_frame)

    @steady
    def errors(
        self,
        age: Numbers = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> pd.DataFrame:
        """Compare life expectancy with what was observed; by default the baseline's.

        Returns:
            MAE, MAPE and bias, within the sample and in later observed years.

        >>> bool(results.errors(age=0, model="ch")["mae"].max() < 1)
        True
        """
        scenarios = chosen_names("scenario", scenario or BASELINE, self.names("scenario"))
        selection = Selection(population, sex, model, scenarios)
        frame_of = partial(error_frame, age=age, by_scenario=scenarios != [BASELINE])
        return self._table_of_forecasts(selection, frame_of)

    @steady
    def fit(
        self,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> "xr.Dataset":
        """Get all that is stored of one fit.

        Returns:
            Its parameters, age terms, observed and fitted rates, and statistics.

        >>> results.fit(sex="male", model="lee-carter")["b1"].dims
        ('age',)
        """
        import xarray as xr

        entries = self._entry_of_each_fit(Selection(population, sex, model, scenario))
        if len(entries) > 1:
            names = ", ".join(str(entry.unit) for entry in entries[:_NAMES_IN_AN_ERROR])
            raise InputError(f"select one fit, not {len(entries)}: {names}")
        (entry,) = entries
        variables = {name: tuple(variable) for name, variable in self.store.fit(entry).items()}
        stored_attrs = self.store.fit_group(entry).attrs
        attrs = {name: stored_attrs[name] for name in _PUBLIC_FIT_ATTRS if name in stored_attrs}
        return xr.Dataset(variables, attrs=attrs)

    def _entry_of_each_fit(self, selection: Selection) -> list[Entry]:
        """Return one forecast's entry for each selected fit, by which the store finds the fit."""
        # A fit is the same in every scenario, but a name that the store lacks is a mistake.
        chosen_names("scenario", selection.scenario, self.names("scenario"))
        entries = replace(selection, scenario=None).entries(self.manifest)
        entry_of_fit = {entry.unit: entry for entry in entries}
        return list(entry_of_fit.values())

    def _table_of_fits(
        self, selection: Selection, frame_of: Callable[[Store, Entry], pd.DataFrame]
    ) -> pd.DataFrame:
        """Join the frames of the selected fits, and warn of those that cannot be read."""
        remarks = Remarks()
        frames = []
        for entry in self._entry_of_each_fit(selection):
            try:
                frames.append(frame_of(self.store, entry))
            except IncompleteError as error:
                remarks.incomplete.append(str(error))
        remarks.require_some(frames)
        return remarks.attached(frames)
