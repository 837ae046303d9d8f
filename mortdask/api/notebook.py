"""One model with no job file: a fit, and then the same run as a job's, on a store in memory."""

import pickle
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from mortdask.api.jobs import failure_warnings, run_remarks
from mortdask.api.pickling import pickled
from mortdask.api.simulation import simulated_dataset
from mortdask.conventions import BASELINE, SeriesKey
from mortdask.data.series import Series
from mortdask.errors import FitError, InputError, Note, ResultWarning
from mortdask.execution.graph import Observer
from mortdask.fitting.model import Fit
from mortdask.fitting.tabulating import fit_remarks, fit_variables
from mortdask.job.choice import Choice
from mortdask.job.definition import Job
from mortdask.job.document import Document
from mortdask.job.loading import LabelledTables, scenarios_of
from mortdask.job.plan import JobData, Plan, plan_job
from mortdask.job.schema import Cluster, Data, Forecast, Output
from mortdask.measures.question import questions_of
from mortdask.results.request import check_basis
from mortdask.results.results import Results
from mortdask.settings import validated
from mortdask.store.files import MemoryFiles
from mortdask.store.store import Store

_LIVES_PER_TASK = 100_000
# `simulate` first runs a forecast of at most this many draws, for its checks and warnings.
_CHECKED_DRAWS = 1000
Ages = int | Sequence[int] | str | None


@dataclass(frozen=True)
class _Run:
    """A notebook's results, and the warnings that making them gave."""

    results: Results
    warnings: list[str]


def _run_in_memory(plan: Plan) -> _Run:
    """Carry out a plan into a store in memory, and give its warnings."""
    from mortdask.engine.running import run_plan

    store = Store(MemoryFiles())
    outcome = run_plan(plan, store, plan.job.cluster, Observer())
    if not outcome.done:
        first_cause = next(iter(outcome.failures.values()))
        raise FitError(first_cause)
    results = Results(store)
    texts = plan.notes + failure_warnings(outcome) + run_remarks(plan, results, "warnings")
    for text in texts:
        warnings.warn(text, ResultWarning, stacklevel=3)
    return _Run(results, texts)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """What `mortdask.fit` returns. Its draws equal a job's that labels the model by its kind.

    It can be copied and pickled. A pickle is for the same versions of Python and mortdask.

    >>> model = mortdask.fit("sample", "lee-carter", "USA", "female", years=[1980, 2010])
    >>> model.dataset["b1"].sum().round(6).item()
    1.0
    """

    _choice: Choice
    # The fits of the series that were asked for, and all the series that were fitted together.
    _fits: tuple[Fit, ...]
    _pool: list[Series]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled_model, (pickled((self._choice, self._fits, self._pool)),)

    def _check_is_one_series(self) -> None:
        if len(self._fits) > 1:
            raise InputError("this needs one population and sex; name them in `mortdask.fit`")

    @property
    def _fit(self) -> Fit:
        self._check_is_one_series()
        return self._fits[0]

    @property
    def dataset(self) -> xr.Dataset:
        """Parameters, age terms, observed and fitted rates, and the fit's statistics."""
        remarks = fit_remarks(self._fit)
        attrs = {
            "warnings": [text for text in remarks if not isinstance(text, Note)],
            "notes": [text for text in remarks if isinstance(text, Note)],
        }
        return xr.Dataset(fit_variables(self._fit), attrs=attrs)

    def __repr__(self) -> str:
        names = ", ".join(fit.data.name for fit in self._fits)
        heading = f"{self._choice.kind} fitted to {names}"
        if len(self._fits) > 1:
            return heading
        return f"{heading}\n{self.dataset}"

    def _plan(self, forecast: Forecast, output: Output, scenarios: LabelledTables) -> Plan:
        """Return the plan of a job that has this model alone, and whose fits are made already."""
        job = Job(
            data=Data(source="<memory>"),
            models={self._choice.kind: self._choice},
            scenarios=scenarios_of(scenarios),
            forecast=forecast,
            output=output,
            backtest=None,
            cluster=Cluster(kind="threads"),
            document=Document(),
        )
        plan = plan_job(job, data=JobData(self._pool))
        (group,) = plan.groups
        fits = {SeriesKey(fit.data.population, fit.data.sex): fit for fit in self._fits}
        units = tuple(unit for unit in group.units if unit.series_key in fits)
        group = replace(group, units=units, fits=tuple(fits[unit.series_key] for unit in units))
        return replace(plan, groups=[group])

    def forecast(
        self,
        until: int,
        draws: int = 10_000,
        seed: int = 0,
        measures: str | Sequence[str] = "ex",
        ages: Ages = None,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        keep: Literal["draws", "summary"] = "summary",
    ) -> Results:
        """Forecast as a job would, into a store in memory.

        Args:
            until: The last year.
            draws: The number of draws, for each series and scenario.
            seed: The seed of all random numbers.
            measures: The measures to summarise at once. Any other can be asked for later.
            ages: The ages to summarise at once: a list, or "all".
            scenarios: By label, the keys of a job's `[scenarios.LABEL]`.
            keep: "draws" holds the draws in memory, which otherwise are made again when needed.

        Returns:
            The same `Results` as a job's, for every query, plot and report.

        >>> model = mortdask.fit("sample", "li-lee", "USA", years=[1970, 2017])
        >>> results = model.forecast(2050, draws=1000)
        >>> results.query(year=2050, age=0, versus="male")["draws"].item()
        'paired'
        """
        forecast = validated(Forecast, {"until": until, "draws": draws, "seed": seed})
        output = validated(Output, {"measures": measures, "ages": ages, "keep": keep})
        return _run_in_memory(self._plan(forecast, output, scenarios or {})).results

    def simulate(
        self,
        until: int,
        draws: int = 10_000,
        seed: int = 0,
        measures: str | Sequence[str] = "ex",
        ages: Ages = None,
        scenario: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Get the draws of one series and scenario, as arrays.

        Args:
            until: The last year.
            draws: The number of draws.
            seed: The seed of all random numbers.
            measures: Any that `Results.query` takes.
            ages: A list, or "all"; by default 0, 20, 40, 65 and 80, where covered.
            scenario: The keys of a job's `[scenarios.LABEL]`.
            options: The measures' own options, such as `interest`.

        Returns:
            Each measure by (year, age, draw), its central path, and the `parameters`' paths.

        >>> model = mortdask.fit("sample", "lee-carter", "USA", "male", years=[1980, 2010])
        >>> drawn = model.simulate(2020, 100, measures="annuity_due", ages=65, interest=0.02)
        >>> drawn["annuity_due"].shape
        (10, 1, 100)
        """
        self._check_is_one_series()
        questions = questions_of(measures, options)
        check_basis(questions, options)
        if options.get("second_age") is not None:
            raise InputError("`simulate` follows one life; for two, use `forecast(...).draws`")
        output = validated(Output, {"ages": ages, "keep": "summary"})
        asked = validated(Forecast, {"until": until, "draws": draws, "seed": seed})
        # The run only sets the forecast up. `simulated_dataset` then makes all the draws from it.
        trial = asked.model_copy(update={"draws": min(draws, _CHECKED_DRAWS)})
        plan = self._plan(trial, output, {"scenario": scenario} if scenario else {})
        if scenario:
            without_baseline = dict(plan.scenarios)
            del without_baseline[BASELINE]
            if len(without_baseline) > 1:
                raise InputError(
                    f"`simulate` follows one scenario, and these lists make {len(without_baseline)}"
                    "; give one value for each key, or use `forecast(scenarios=...)`"
                )
            plan = replace(plan, scenarios=without_baseline)
        run = _run_in_memory(plan)
        (forecast,) = run.results.forecasts()
        if isinstance(output.ages, list) and output.ages != forecast.ages.tolist():
            covered = f"{forecast.grid[0]}-{forecast.grid[-1]}"
            raise InputError(f"the model covers ages {covered}, not all of {ages}")
        return simulated_dataset(forecast, questions, draws, run.warnings)

    def simulate_lives(self, lives: int, seed: int = 0) -> xr.DataArray:
        """Simulate individual lives under the last year's parameters, for a model that has them.

        Args:
            lives: The number of lives.
            seed: The seed of all random numbers.

        Returns:
            Deaths by (pattern, age).

        >>> model = mortdask.fit("sample", "vitality", "USA", "male", years=[2005, 2010])
        >>> model.simulate_lives(1000).sum().item()
        1000
        """
        import dask.threaded

        if not self._fit.lives:
            raise InputError(f"{self._choice.kind} is not a model of individual lives")
        if lives < 1:
            raise InputError(f"expected one or more lives, not {lives}")
        tasks: dict[Any, Any] = {}
        for start in range(0, lives, _LIVES_PER_TASK):
            count = min(_LIVES_PER_TASK, lives - start)
            generator = np.random.default_rng([seed, start])
            # To dask, a task is a function followed by its arguments.
            tasks["lives", start] = (self._fit.lives, count, generator)
        # Each task returns its deaths by age, under the name of each pattern of dying.
        batches = dask.threaded.get(tasks, list(tasks))
        deaths = np.sum([list(batch.values()) for batch in batches], axis=0)
        coordinates = {"pattern": list(batches[0]), "age": np.arange(deaths.shape[1])}
        return xr.DataArray(deaths, coordinates, name="deaths")


def _unpickled_model(content: bytes) -> FittedModel:
    return FittedModel(*pickle.loads(content))
