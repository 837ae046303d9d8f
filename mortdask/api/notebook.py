"""One model with no job file: a fit, and then the same run as a job's, on a store in memory."""

import pickle
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from mortdask.api.data import series_of
from mortdask.api.jobs import run_remarks
from mortdask.api.pickling import pickled
from mortdask.conventions import BASELINE, SEXES
from mortdask.data.reading import default_sexes
from mortdask.data.series import Series
from mortdask.errors import FitError, InputError, Note, ResultWarning, grouped
from mortdask.execution.graph import Observer
from mortdask.fitting.model import Fit
from mortdask.fitting.tabulating import fit_remarks, fit_variables
from mortdask.job.choice import Choice
from mortdask.job.definition import Job
from mortdask.job.document import Document
from mortdask.job.loading import scenarios_of
from mortdask.job.plan import plan_job
from mortdask.job.schema import Cluster, Data, Forecast, Output
from mortdask.kernels import fused
from mortdask.measures.evaluation import invalid_draws
from mortdask.measures.question import questions_of
from mortdask.results.answer import answers
from mortdask.results.query import check_basis
from mortdask.results.remarks import Remarks
from mortdask.results.results import Results
from mortdask.results.selection import chosen_names
from mortdask.settings import validated
from mortdask.store.files import MemoryFiles
from mortdask.store.store import Store

_LIVES_PER_TASK = 100_000
_CHECKED_DRAWS = 1000
Ages = int | Sequence[int] | str | None


@dataclass(frozen=True, eq=False)
class FittedModel:
    """What `mortdask.fit` returns. Its draws equal a job's that labels the model by its kind.

    It can be copied and pickled. A pickle is for the same versions of Python and mortdask.

    >>> model = mortdask.fit("sample", "lee-carter", "USA", "female", years=[1980, 2010])
    >>> model.dataset["b1"].sum().round(6).item()
    1.0
    """

    _choice: Choice
    _fits: tuple[Fit, ...]
    _pool: list[Series]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled_model, (pickled((self._choice, self._fits, self._pool)),)

    @property
    def _fit(self) -> Fit:
        if len(self._fits) > 1:
            raise InputError("this needs one population and sex; name them in `mortdask.fit`")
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
        return f"{self._choice.kind} fitted to {names}" + (
            "" if self._fits[1:] else f"\n{self.dataset}"
        )

    def _run(
        self, forecast: Forecast, output: Output, scenarios: Any, *, alone: bool = False
    ) -> tuple[Results, list[str]]:
        """With `alone`, the baseline is left out."""
        from mortdask.engine.running import run_plan

        choice, cluster = self._choice, Cluster(kind="threads")
        tables = {choice.kind: choice}, scenarios_of(scenarios), forecast, output
        job = Job(Data(source="<memory>"), *tables, None, cluster, Document())
        plan = plan_job(job, series=self._pool)
        fits = {(fit.data.population, fit.data.sex): fit for fit in self._fits}
        (group,) = plan.groups
        units = tuple(unit for unit in group.units if unit.series_key in fits)
        plan = replace(
            plan,
            groups=[
                replace(group, units=units, fits=tuple(fits[unit.series_key] for unit in units))
            ],
            scenarios={k: v for k, v in plan.scenarios.items() if k != BASELINE or not alone},
        )
        outcome = run_plan(plan, store := Store(MemoryFiles()), cluster, Observer())
        if not outcome.done:
            raise FitError(next(iter(outcome.failures.values())))
        results = Results(store)
        failures = [f"{name} failed: {cause}" for name, cause in outcome.failures.items()]
        remarks = [*plan.notes, *failures, *run_remarks(plan, results, "warnings")]
        for text in remarks:
            warnings.warn(text, ResultWarning, stacklevel=3)
        return results, remarks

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
            draws: Their number, for each series and scenario.
            seed: Of all random numbers.
            measures: Those whose statistics are made at once. Any other can be asked for later.
            ages: Likewise; a list, or "all".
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
        return self._run(forecast, output, scenarios or {})[0]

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
        """The draws of one series and scenario, as arrays.

        Args:
            until: The last year.
            draws: Their number.
            seed: Of all random numbers.
            measures: Any that `Results.query` takes.
            ages: A list, or "all"; by default 0, 20, 40, 65 and 80, where covered.
            scenario: The keys of a job's `[scenarios.LABEL]`.
            options: Those of the measures, such as `interest`.

        Returns:
            Each measure by (year, age, draw), its central path, and the `parameters`' paths.

        >>> model = mortdask.fit("sample", "lee-carter", "USA", "male", years=[1980, 2010])
        >>> drawn = model.simulate(2020, 100, measures="annuity_due", ages=65, interest=0.02)
        >>> drawn["annuity_due"].shape
        (10, 1, 100)
        """
        _ = self._fit
        questions = questions_of(measures, options)
        check_basis(questions, options)
        if options.get("second_age") is not None:
            raise InputError("`simulate` follows one life; for two, use `forecast(...).draws`")
        output = validated(Output, {"ages": ages, "keep": "summary"})
        # Statistics are not returned, so a few draws are enough for the run and its warnings.
        asked = validated(Forecast, {"until": until, "draws": draws, "seed": seed})
        few = asked.model_copy(update={"draws": min(draws, _CHECKED_DRAWS)})
        changes = {"scenario": scenario} if scenario else {}
        results, remarks = self._run(few, output, changes, alone=bool(scenario))
        (forecast,) = results.forecasts()
        if isinstance(output.ages, list) and output.ages != forecast.ages.tolist():
            covered = f"{forecast.grid[0]}-{forecast.grid[-1]}"
            raise InputError(f"the model covers ages {covered}, not all of {ages}")
        simulation, numbers = forecast.simulation, forecast.draws(range(draws))
        names = [question.name for question in questions if question.fused] or ["ex"]
        made = next(
            fused.run([fused.life_tables(simulation.mixture, numbers, names, forecast.ages)])
        )
        invalid_draws(len(made.invalid), draws, simulation.central)
        variables: dict[str, Any] = {"parameters": (("year", "parameter", "draw"), made.paths)}
        for question in questions:
            (answer,) = answers([forecast], question, None, forecast.ages.tolist(), None, Remarks())
            units, label = {"units": question.measure.units}, question.label
            cube = (
                made.measures[names.index(label)] if question.fused else answer.draws(range(draws))
            )
            # Cohorts that outlive the forecast have no value.
            missing = [(0, len(forecast.years) - len(answer.years)), (0, 0)]
            if missing[0][1]:
                cube = np.pad(cube, [*missing, (0, 0)], constant_values=np.nan)
            variables[label] = (("year", "age", "draw"), cube, units)
            central = np.pad(answer.central(), missing, constant_values=np.nan)
            variables[f"{label}_central"] = (("year", "age"), central, units)
        parameters = [*simulation.central.law.parameters]
        coords = {"year": forecast.years, "age": forecast.ages, "parameter": parameters}
        return xr.Dataset(variables, coords, {"warnings": remarks})

    def simulate_lives(self, lives: int, seed: int = 0) -> xr.DataArray:
        """Simulate individual lives under the last year's parameters, for a model that has them.

        Args:
            lives: Their number.
            seed: Of all random numbers.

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
        tasks: Any = {
            ("lives", start): (
                self._fit.lives,
                min(_LIVES_PER_TASK, lives - start),
                np.random.default_rng([seed, start]),
            )
            for start in range(0, lives, _LIVES_PER_TASK)
        }
        parts = dask.threaded.get(tasks, list(tasks))
        deaths = np.sum([[*part.values()] for part in parts], axis=0)
        return xr.DataArray(
            deaths, {"pattern": [*parts[0]], "age": np.arange(deaths.shape[1])}, name="deaths"
        )


def _unpickled_model(content: bytes) -> FittedModel:
    return FittedModel(*pickle.loads(content))


def fit(
    source: Any, model: str, population: str | None = None, sex: str | None = None, **options: Any
) -> FittedModel:
    """Fit one model.

    Args:
        source: Anything that `read` takes, or what it returns.
        model: One of `model_names()`.
        population: Which to fit, where the source has several.
        sex: Likewise. A model that fits series jointly uses the source's others too, and may be
            left with several.
        options: The keys of a job's `[models.LABEL]`.

    Returns:
        The fit, which can `forecast`.

    >>> model = mortdask.fit("sample", "lee-carter", "JPN", "female", years=[1955, 2010])
    >>> model.dataset.sizes["year"]
    12
    """
    choice = Choice.of(model, options).within(None, None, ())
    own_population = population if choice.joint in ("none", "sexes") else None
    wants_total = bool(sex) and chosen_names("sex", sex, SEXES) == ["total"]
    held = series_of(source, own_population, "total" if wants_total else None, {})
    held = held if wants_total else default_sexes(held)
    names = chosen_names("population", population, (one.population for one in held))
    chosen = [one for one in held if one.population in names]
    sexes = chosen_names("sex", sex, (one.sex for one in chosen))
    chosen = [one for one in chosen if one.sex in sexes]
    groups = {choice.group(one.population, one.sex) for one in chosen}
    if len(groups) != 1:
        raise InputError(f"name one population and sex of {', '.join(s.name for s in held[:20])}")
    pool = [one for one in held if choice.group(one.population, one.sex) in groups]
    problems = {one: choice.problem(one) for one in pool}
    if len(chosen) == 1 or all(problems.values()):
        choice.select(chosen[0])
        if problem := problems[chosen[0]]:
            raise FitError(problem)
    pool = sorted((s for s in pool if not problems[s]), key=lambda s: (s.population, s.sex))
    fits = tuple(f for f, s in zip(choice.checked_fit(pool), pool, strict=True) if s in chosen)
    remarks = [(f.data.name, t) for f in fits for t in fit_remarks(f) if not isinstance(t, Note)]
    left_out = [(one.name, f"left out: {problem}") for one, problem in problems.items() if problem]
    for text in grouped(remarks + left_out):
        warnings.warn(text, ResultWarning, stacklevel=2)
    return FittedModel(choice, fits, pool)
