"""The methods of `Results` that give a measure's statistics or its draws."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, Unpack

import pandas as pd

from mortdask.conventions import BASELINE
from mortdask.errors import IncompleteError
from mortdask.measures.question import Question
from mortdask.measures.schedule import MeasureKeywords
from mortdask.results.answer import Answer
from mortdask.results.computing import Place, Profile
from mortdask.results.frames import draw_frames, summary_frames
from mortdask.results.kept import kept_headline
from mortdask.results.lazy_draws import labelled_draws
from mortdask.results.methods.contents import ContentMethods
from mortdask.results.query import Query
from mortdask.results.reading import steady
from mortdask.results.request import QueryRequest
from mortdask.results.selection import Names, Numbers, Selection
from mortdask.results.statistics_table import Statistics
from mortdask.results.weights import Weights
from mortdask.store.summary import GROUP, read_summary

if TYPE_CHECKING:
    import xarray as xr


class QueryMethods(ContentMethods):
    """Answers questions about the simulated future."""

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
        levels = (quantiles,) if isinstance(quantiles, int | float) else tuple(quantiles)
        statistics = Statistics(levels, above, below, standard_error, correct_bias)
        options = {
            "basis": basis,
            "interest": interest,
            "term": term,
            "deferred": deferred,
            "frequency": frequency,
            "second_age": second_age,
            "second_sex": second_sex,
            "status": status,
            "to_age": to_age,
            "share": share,
            "from_age": from_age,
            "band_width": band_width,
            "since": since,
            "working_ages": working_ages,
        }
        request = QueryRequest(
            selection=Selection(population, sex, model, scenario),
            measure=measure,
            options=options,
            year=year,
            age=age,
            cohort=cohort,
            across=across,
            weights=weights,
        )
        query = Query(self.store, self.manifest, request)
        frames = query.frames(statistics, versus, Place(workers, scheduler, backend, cluster))
        return query.remarks.attached(frames, units=query.units)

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
        request = QueryRequest(
            selection=Selection(population, sex, model, scenario),
            measure=measure,
            options=options,
            year=year,
            age=age,
            cohort=cohort,
            across=across,
            weights=weights,
        )
        query = Query(self.store, self.manifest, request)
        answers = query.answers()
        remarks = query.remarks
        if remarks.incomplete:
            raise IncompleteError(remarks.incomplete[0])
        notes = list(dict.fromkeys(remarks.warnings + remarks.notes))
        return labelled_draws(answers, by_birth=request.by_birth).assign_attrs(notes=notes)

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
        request = QueryRequest(
            selection=Selection(population, sex, model, scenario),
            measure=measure,
            options=options,
            year=year,
            age=age,
            cohort=cohort,
            across=across,
            weights=weights,
        )
        query = Query(self.store, self.manifest, request)
        frames = draw_frames(query.answers(), Place(workers, scheduler, backend, cluster))
        return query.remarks.attached(frames)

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
    def headline(self) -> pd.DataFrame:
        """Summarise each finished baseline forecast in its last year, at its first kept age.

        Returns:
            The columns of `query`.

        >>> len(results.headline())
        6
        """
        question = Question.of(self.manifest.default_measure)
        baselines = Selection(scenario=BASELINE).entries(self.manifest)
        table = kept_headline(self.store, self.manifest, baselines, question)
        if table is not None:
            return table
        answers = [
            Answer(forecast, question, forecast.years[-1:], forecast.ages[:1])
            for forecast in self.forecasts(scenario=BASELINE)
        ]
        return pd.concat(summary_frames(answers, Statistics(), Place()), ignore_index=True)
