"""The object that `mortdask.open` returns."""

import html
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal, Unpack

import pandas as pd

from mortdask.conventions import BASELINE, COORDINATES
from mortdask.errors import IncompleteError, InputError, unknown_name
from mortdask.measures.question import Question
from mortdask.measures.schedule import MeasureKeywords, MeasureOptions
from mortdask.results import backtest, fits, life_tables, status
from mortdask.results.across import Weights
from mortdask.results.answer import Answer, labelled_draws
from mortdask.results.book.value import BookQuestions
from mortdask.results.computing import Place, Profile
from mortdask.results.query import Query, check_basis
from mortdask.results.reading import check_unchanged, steady
from mortdask.results.remarks import Remarks
from mortdask.results.selection import Names, Numbers, Selection, chosen_names
from mortdask.results.statistics_table import Statistics, draw_frames, summary_frames
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry
from mortdask.store.store import Store
from mortdask.store.summary import GROUP, read_summary

if TYPE_CHECKING:
    import xarray as xr

_SHOWN_OF_A_FIT = ("status", "kind", "revision", "warnings", "notes")


class Results(BookQuestions):
    """A store, read only. It follows the store as that grows.

    Results that failed or are unfinished are left out with a warning, and raise `IncompleteError`
    if no others are selected. Tables carry their remarks in `attrs["notes"]`. These arguments mean
    the same in every method:

    Args:
        population: A name or a list; by default all.
        sex: Likewise.
        model: Likewise, by its label in the job.
        scenario: Likewise.
        year: A number, a list, or a range that includes its end, such as "2030:2050".
        age: Likewise, or "all"; by default the kept ages.
        cohort: Birth years, in place of `year`.
        measure: A name from `mortdask measures`; by default life expectancy.
        options: A measure's own, such as `interest`.
        across: Take the mean over populations or sexes draw by draw, or mix the models.
        weights: For `across`: "equal" (the default), "backtest", a file or a mapping; or
            "exposure", which pools the death rates at each age and takes the measure of those.
        workers: Local workers, GPUs or batch jobs to compute on, as for `run`.
        scheduler: The address of a running dask scheduler.
        backend: "auto", "cpu" or "gpu".
        cluster: A cluster profile, or a dictionary of its keys.

    >>> results = mortdask.open("quickstart.zarr")
    >>> results.names("sex")
    ['female', 'male']
    """

    @steady
    def names(self, coordinate: str) -> list[str]:
        """List what the store holds.

        Args:
            coordinate: "population", "sex", "model" or "scenario".

        Returns:
            The names, in the job's order.

        >>> results.names("scenario")
        ['baseline', 'slower']
        """
        if coordinate not in COORDINATES:
            raise InputError(unknown_name("coordinate", coordinate, COORDINATES))
        return list(dict.fromkeys(e.labels[coordinate] for e in Selection().entries(self.manifest)))

    @steady
    def forecasts(
        self,
        remarks: Remarks | None = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> list[StoredForecast]:
        """Open the finished forecasts.

        Args:
            remarks: Gathers those that are left out.

        Returns:
            Each with its `entry`, `years` and kept `ages`.

        >>> int(results.forecasts(model="ch")[0].years[0])
        2018
        """
        entries = Selection(population, sex, model, scenario).entries(self.manifest)
        left_out = Remarks()
        forecasts = left_out.finished(self.store, entries)
        check_unchanged()
        if remarks is not None:
            remarks.incomplete += left_out.incomplete
        return forecasts

    @steady
    def query(
        self,
        measure: Names = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
        year: Numbers = None,
        age: Numbers = None,
        cohort: Numbers = None,
        quantiles: float | Sequence[float] = (),
        above: float | None = None,
        below: float | None = None,
        standard_error: bool = False,
        versus: str | None = None,
        correct_bias: bool = False,
        across: Literal["population", "sex", "model"] | None = None,
        weights: Weights = None,
        basis: Literal["period", "cohort"] | None = None,
        interest: float | None = None,
        term: int | None = None,
        deferred: int | None = None,
        frequency: int | None = None,
        second_age: int | None = None,
        second_sex: str | None = None,
        status: Literal["joint", "last", "reversionary"] | None = None,
        to_age: int | None = None,
        share: float | None = None,
        from_age: int | None = None,
        band_width: int | None = None,
        since: int | None = None,
        working_ages: tuple[int, int] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        backend: str | None = None,
        cluster: Profile | None = None,
    ) -> pd.DataFrame:
        """Summarise a measure's draws.

        Args:
            quantiles: Further levels, such as 0.995.
            above: Add the probability of exceeding this.
            below: Add the probability of falling below this.
            standard_error: Add Monte Carlo standard errors.
            versus: A scenario, model, sex or population to subtract draw by draw.
            correct_bias: Subtract the mean within-sample error of life expectancy.
            basis: One year's rates (the default), or those that a cohort meets.
            interest: Annual, of an annuity or assurance; 0.023 is 2.3%.
            term: Its most years; by default for life.
            deferred: Years before it begins.
            frequency: Its payments a year; 12 is monthly.
            second_age: The age of a second life.
            second_sex: Its sex; by default the other.
            status: It lasts while both live, while either does, or while the second alone does.
            to_age: The age to survive to.
            share: The share that has died, for `age_quantile`.
            from_age: Where bands of age begin.
            band_width: Years of age in a band.
            since: The year that `band_added` counts from.
            working_ages: The first age at work, and the first after it.

        Returns:
            A row for each forecast, year and age: the central path, mean, SD and quantiles.

        >>> table = results.query("cohort_ex", model="ensemble", year=2020, age=65, quantiles=0.995)
        >>> bool(table["q0.995"].between(19, 28).all())
        True
        """
        options = {
            name: value for name, value in locals().items() if name in MeasureOptions.model_fields
        }
        levels = (quantiles,) if isinstance(quantiles, int | float) else tuple(quantiles)
        statistics = Statistics(levels, above, below, standard_error, correct_bias)
        selection, place = (
            Selection(population, sex, model, scenario),
            Place(workers, scheduler, backend, cluster),
        )
        asked = Query(
            self.store,
            self.manifest,
            selection,
            measure,
            year,
            age,
            cohort,
            options,
            across,
            weights,
        )
        frames = asked.frames(statistics, versus, place)
        return asked.remarks.attached(frames, units=asked.units)

    @steady
    def draws(
        self,
        measure: str | None = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
        year: Numbers = None,
        age: Numbers = None,
        cohort: Numbers = None,
        across: Literal["population", "sex", "model"] | None = None,
        weights: Weights = None,
        **options: Unpack[MeasureKeywords],
    ) -> "xr.DataArray":
        """Get the draws themselves, lazily.

        Returns:
            A dask-backed array by (year, age, draw), and by each coordinate that varies.

        >>> results.draws("qx", model="ch", scenario="baseline", year=2040, age="60:90").dims
        ('sex', 'year', 'age', 'draw')
        """
        selection = Selection(population, sex, model, scenario)
        asked = Query(
            self.store,
            self.manifest,
            selection,
            measure,
            year,
            age,
            cohort,
            options,
            across,
            weights,
        )
        found = asked.answers()
        if asked.remarks.incomplete:
            raise IncompleteError(asked.remarks.incomplete[0])
        notes = list(dict.fromkeys(asked.remarks.notes + asked.remarks.advice))
        return labelled_draws(found, by_birth=cohort is not None).assign_attrs(notes=notes)

    @steady
    def draw_table(
        self,
        measure: Names = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
        year: Numbers = None,
        age: Numbers = None,
        cohort: Numbers = None,
        across: Literal["population", "sex", "model"] | None = None,
        weights: Weights = None,
        workers: int | None = None,
        scheduler: str | None = None,
        backend: str | None = None,
        cluster: Profile | None = None,
        **options: Unpack[MeasureKeywords],
    ) -> pd.DataFrame:
        """Get the draws as a table.

        Returns:
            A row for each draw, with its `value`.

        >>> list(results.draw_table(model="ch", year=2040, age=0))[-2:]
        ['draw', 'value']
        """
        selection, place = (
            Selection(population, sex, model, scenario),
            Place(workers, scheduler, backend, cluster),
        )
        asked = Query(
            self.store,
            self.manifest,
            selection,
            measure,
            year,
            age,
            cohort,
            options,
            across,
            weights,
        )
        return asked.remarks.attached(draw_frames(asked.answers(), place))

    def _per_forecast(
        self, table: Callable[[StoredForecast], pd.DataFrame], selection: Selection
    ) -> pd.DataFrame:
        remarks = Remarks()
        return remarks.attached(
            map(table, remarks.finished(self.store, selection.entries(self.manifest)))
        )

    @steady
    def life_table(
        self,
        year: Numbers = None,
        cohort: Numbers = None,
        from_age: int | None = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> pd.DataFrame:
        """Make period or cohort life tables on the central path, joined to the observed past.

        Args:
            from_age: The tables' first age.

        Returns:
            A row for each age, with mx, qx, ax, lx, dx, Lx, Tx and ex.

        >>> len(results.life_table(cohort=1945, sex="male", model="ensemble", scenario="baseline"))
        111
        """
        table = partial(life_tables.life_table_frame, year=year, cohort=cohort, from_age=from_age)
        return self._per_forecast(table, Selection(population, sex, model, scenario))

    @steady
    def arriaga(
        self,
        year: Numbers = None,
        from_age: int | None = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> pd.DataFrame:
        """Split the change in life expectancy between the years given by age (Arriaga, 1984).

        Args:
            from_age: The age whose life expectancy is split.

        Returns:
            A row for each age, with its `contribution` in years.

        >>> bool(results.arriaga("2020,2050", model="ensemble")["contribution"].sum() > 0)
        True
        """
        table = partial(life_tables.arriaga_frame, year=year, from_age=from_age)
        return self._per_forecast(table, Selection(population, sex, model, scenario))

    @steady
    def bands(
        self,
        year: Numbers = None,
        from_age: int | None = None,
        band_width: int | None = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> pd.DataFrame:
        """Split life expectancy into bands of age (Mayhew and Smith, 2016).

        Args:
            from_age: The age whose life expectancy is split; by default 60.
            band_width: Years of age in a band; by default 10.

        Returns:
            The years `completed` in each band, `added` since the year before, and `available`.

        >>> results.bands("2000,2050")["age"].unique().tolist()[:3]
        [60, 70, 80]
        """
        table = partial(life_tables.band_frame, year=year, from_age=from_age, band_width=band_width)
        return self._per_forecast(table, Selection(population, sex, model, scenario))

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
        table = partial(fits.error_frame, age=age, by_scenario=scenarios != [BASELINE])
        return self._per_forecast(table, Selection(population, sex, model, scenarios))

    def _fits(self, selection: Selection) -> list[Entry]:
        # A fit is the same in every scenario, but a name that the store lacks is a mistake.
        chosen_names("scenario", selection.scenario, self.names("scenario"))
        entries = replace(selection, scenario=None).entries(self.manifest)
        return list({entry.unit: entry for entry in entries}.values())

    def _per_fit(
        self, table: Callable[[Store, Entry], pd.DataFrame], selection: Selection
    ) -> pd.DataFrame:
        remarks, frames = Remarks(), []
        for entry in self._fits(selection):
            try:
                frames.append(table(self.store, entry))
            except IncompleteError as error:
                remarks.incomplete.append(str(error))
        remarks.require_some(frames)
        return remarks.attached(frames)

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
        return self._per_fit(
            partial(fits.parameter_frame, year=year), Selection(population, sex, model, scenario)
        )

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
        return self._per_fit(
            partial(fits.fitted_frame, year=year, age=age),
            Selection(population, sex, model, scenario),
        )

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
        return self._per_fit(fits.diagnostic_frame, Selection(population, sex, model, scenario))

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
        question, kept = (
            Question.of(measure or "ex", options),
            self.manifest.settings["output"]["ages"],
        )
        check_basis([question], options)
        if question.options.second_age is not None:
            raise InputError("two lives are valued on forecasts alone")
        entries = Selection(population, sex, model, scenario).entries(self.manifest)
        frames = (
            fits.observed_frame(self.store.series(*owner), question, year, age, kept)
            for owner in dict.fromkeys(entry.series_key for entry in entries)
        )
        return Remarks().attached(frames, units=question.measure.units)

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

        entry, *others = chosen = self._fits(Selection(population, sex, model, scenario))
        if others:
            names = ", ".join(str(one.unit) for one in chosen[:6])
            raise InputError(f"select one fit, not {len(chosen)}: {names}")
        variables = {name: tuple(value) for name, value in self.store.fit(entry).items()}
        attrs = self.store.fit_group(entry).attrs
        return xr.Dataset(variables, attrs={k: attrs[k] for k in _SHOWN_OF_A_FIT if k in attrs})

    @steady
    def summary(self) -> "xr.Dataset":
        """Get the statistics of every forecast at once.

        Returns:
            Each kept measure over (population, sex, model, scenario, year, age, statistic).

        >>> results.summary()["ex"].sizes["model"]
        3
        """
        import xarray as xr

        if not self.manifest.landing and not self.store.files.names(GROUP):
            raise IncompleteError("the store has no summary yet; run the job to its end")
        variables = read_summary(self.store, self.manifest)
        return xr.Dataset({name: tuple(variable) for name, variable in variables.items()})

    @steady
    def scores(self, of: backtest.Scored = "ex") -> pd.DataFrame:
        """Get a backtest's scores.

        Args:
            of: "ex"; "rates" at some ages, with Poisson noise; the "mean" life expectancy of all
                populations; or the "gap" in it between women and men.

        Returns:
            The error, coverage and CRPS of each value that was later observed.

        >>> mortdask.open("backtest.zarr").scores()["horizon"].max().item()
        5
        """
        remarks = Remarks()
        return remarks.attached([backtest.score_frame(self.store, self.manifest, of, remarks)])

    @steady
    def ranking(self, by: Names = "age", of: backtest.Scored = "ex") -> pd.DataFrame:
        """Rank a backtest's models, best first.

        Args:
            by: Within each population, sex, age, horizon, decade (of horizon) or origin.
            of: As for `scores`.

        Returns:
            Each model's mean errors, coverage and CRPS, and its `rank`.

        >>> mortdask.open("backtest.zarr").ranking(["age", "decade"])["decade"].unique().tolist()
        ['1-10']
        """
        scores = self.scores(of)
        table = backtest.ranking(scores, by)
        table.attrs = scores.attrs
        return table

    @steady
    def status(self, *, verify: bool = False) -> pd.DataFrame:
        """Find what is done, failed, pending or damaged.

        Args:
            verify: Read everything, and check every checksum.

        Returns:
            A row for each forecast, with its `state` and the `reason` for it. That also tells how
            far an unfinished growth has come.

        >>> set(results.status(verify=True)["state"])
        {'done'}
        """
        return status.status_frame(self.store, self.manifest, verify=verify)

    @steady
    def warnings(self) -> pd.DataFrame:
        """List the reasons to doubt a forecast.

        Returns:
            A row for each `warning`. A fit's have no scenario.

        >>> list(results.warnings())[-1]
        'warning'
        """
        rows = status.remarks_of(self.store, self.manifest.forecasts, "warnings")
        return pd.DataFrame(rows, columns=[*COORDINATES, "warning"])

    @steady
    def notes(self) -> pd.DataFrame:
        """List what was assumed in reading the data, and what the fits did as a matter of routine.

        Returns:
            A row for each `note`. Those on the data have no model.

        >>> list(results.notes())[-1]
        'note'
        """
        rows = status.remarks_of(self.store, self.manifest.forecasts, "notes")
        return pd.DataFrame(rows, columns=[*COORDINATES, "note"])

    @steady
    def headline(self) -> pd.DataFrame:
        """Summarise each finished baseline forecast in its last year, at its first kept age.

        Returns:
            The columns of `query`.

        >>> len(results.headline())
        6
        """
        question = Question.of(self.manifest.default_measure)
        forecasts = self.forecasts(scenario=BASELINE)
        found = [Answer(one, question, one.years[-1:], one.ages[:1]) for one in forecasts]
        return pd.concat(summary_frames(found, Statistics(), Place()), ignore_index=True)

    @steady
    def _overview(self) -> dict[str, str]:
        states = self.status()["state"].value_counts()
        facts = {name: ", ".join(self.names(name)) for name in COORDINATES}
        facts["kept"] = ", ".join(self.manifest.settings["output"]["measures"])
        return facts | {"forecasts": ", ".join(f"{n} {state}" for state, n in states.items())}

    def __repr__(self) -> str:
        lines = (f"  {name + ':':12}{text}" for name, text in self._overview().items())
        return "\n".join([f"<mortdask.Results {self.store.location}>", *lines])

    @steady
    def _repr_html_(self) -> str:
        try:
            table = self.headline().to_html(index=False, max_rows=20, float_format="{:.2f}".format)
        except IncompleteError:
            table = ""
        return f"<pre>{html.escape(repr(self))}</pre>{table}"
