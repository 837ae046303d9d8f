"""One model, fitted and simulated in memory, with no job file and no store."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.threaded
import numpy as np
import xarray as xr

from mortdask.api.data import series_of
from mortdask.conventions import Unit
from mortdask.data.reading import default_sexes
from mortdask.errors import InputError, ResultWarning
from mortdask.job.tables import Forecast, Output
from mortdask.kernels.projection import Draws, Projection, draw_key, refit_key
from mortdask.measures.evaluation import Evaluation, invalid_draws, kept_ages, simulate_measures
from mortdask.measures.question import Question
from mortdask.models.base import Fit
from mortdask.models.choice import Choice
from mortdask.models.fitting.bootstrap import refits
from mortdask.models.fitting.projecting import plausibility, project
from mortdask.models.fitting.tabulating import fit_variables
from mortdask.results.selection import chosen_names
from mortdask.scenarios import Scenario, change_of
from mortdask.settings import validated

_LIVES_PER_TASK = 100_000


@dataclass(frozen=True, eq=False)
class FittedModel:
    """What `mortdask.fit` returns. Its draws equal a job's that labels the model by its kind."""

    _choice: Choice
    _fit: Fit
    _members: Sequence[tuple[str, str]]

    @property
    def dataset(self) -> xr.Dataset:
        """Parameters, age terms, observed and fitted rates, and the fit's statistics."""
        return xr.Dataset(fit_variables(self._fit), attrs={"warnings": [*self._fit.warnings]})

    def __repr__(self) -> str:
        return f"{self._choice.kind} fitted to {self._fit.data.name}\n{self.dataset}"

    def _projections(self, until: int, seed: int) -> tuple[list[Projection], list[str]]:
        choice, fit = self._choice, self._fit
        own, notes = project(fit, until, choice.options.jump_off)
        key = refit_key(seed, Unit(fit.data.population, fit.data.sex, choice.kind))
        others = (
            refits(choice, fit, key, range(choice.options.bootstrap))
            if choice.options.bootstrap
            else ()
        )
        projections = [own, *(project(one, until, choice.options.jump_off)[0] for one in others)]
        return projections, [*notes, *plausibility(fit, own)]

    def simulate(
        self,
        until: int,
        draws: int = 10_000,
        seed: int = 0,
        measures: str | Sequence[str] = "ex",
        ages: int | Sequence[int] | str | None = None,
        scenario: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Each measure by (year, age, draw), its central path, and the parameter paths."""
        validated(Forecast, {"until": until, "draws": draws, "seed": seed})
        output, changes = (
            validated(Output, {"measures": measures, "ages": ages}),
            validated(Scenario, scenario or {}),
        )
        if not changes.neutral and (reason := self._choice.scenario_problem()):
            raise InputError(f"a scenario has no meaning here: {reason}")
        projections, notes = self._projections(until, seed)
        change = change_of(changes, projections[0], self._fit.data.population)
        central, *mixture = map(change.applied_to, projections)
        years, kept = central.years[1:], kept_ages(output.ages, central.ages)
        if isinstance(output.ages, list) and output.ages != kept.tolist():
            raise InputError(
                f"the model covers ages {central.ages[0]}-{central.ages[-1]}, not all of {ages}"
            )
        questions = [Question.of(name) for name in output.measures]
        numbers = Draws(draw_key(seed, self._choice.kind, self._members), range(draws))
        paths, values, invalid = simulate_measures(
            central, mixture or [central], numbers, questions, kept, "cpu"
        )
        notes += invalid_draws(invalid, draws, central)
        variables: dict[str, Any] = {"parameters": (("year", "parameter", "draw"), paths)}
        for question, cube in zip(questions, values, strict=True):
            units, path = (
                {"units": question.measure.units},
                Evaluation.of(question, central, (), years, kept).on_central_path(),
            )
            variables[question.name] = (("year", "age", "draw"), cube, units)
            variables[f"{question.name}_central"] = (("year", "age"), path, units)
        for text in notes:
            warnings.warn(text, ResultWarning, stacklevel=2)
        coords = {"year": years, "age": kept, "parameter": [*central.law.parameters]}
        return xr.Dataset(variables, coords, {"warnings": notes})

    def simulate_lives(self, lives: int, seed: int = 0) -> xr.DataArray:
        """Deaths by (pattern, age) among individual lives, under the last year's parameters."""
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


def fit(
    source: Any, model: str, population: str | None = None, sex: str | None = None, **options: Any
) -> FittedModel:
    """Fit one model, with its options, to one population and sex of anything that `read` takes.

    A model that fits series jointly uses the source's other series too.
    """
    choice = Choice.of(model, options).within(None, None, ())
    held = series_of(source, population if choice.joint in ("none", "sexes") else None, None, {})
    names = chosen_names("population", population, (one.population for one in held))
    chosen = [one for one in held if one.population in names]
    sexes = chosen_names("sex", sex, (one.sex for one in chosen))
    if len(chosen := [one for one in chosen if one.sex in sexes]) != 1:
        raise InputError(
            f"name one population and sex of {', '.join(one.name for one in held[:20])}"
        )
    (own,) = chosen
    pool = (
        default_sexes(held) if own.sex != "total" else [one for one in held if one.sex == "total"]
    )
    group = [
        one
        for one in pool
        if choice.group(one.population, one.sex) == choice.group(own.population, own.sex)
    ]
    group.sort(key=lambda one: (one.population, one.sex))
    result = choice.fit(group)[group.index(own)]
    for text in [*result.warnings, *["the fit did not converge"] * (not result.converged)]:
        warnings.warn(text, ResultWarning, stacklevel=2)
    return FittedModel(choice, result, [(one.population, one.sex) for one in group])
