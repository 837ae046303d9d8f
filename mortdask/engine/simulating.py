"""The tasks of one forecast: lay out its group, simulate its chunks, and summarise them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from mortdask.engine.outcome import Outcome, cause_of
from mortdask.engine.summarising import summary_of
from mortdask.errors import spans
from mortdask.kernels import fused, reference
from mortdask.kernels.projection import Draws
from mortdask.measures.evaluation import kept_ages, simulate_measures
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.scenarios import Scenario, change_of
from mortdask.store.arrays import DamageError, Variable, make_parents
from mortdask.store.forecast import Simulation, StoredForecast, load_simulation
from mortdask.store.manifest import Entry
from mortdask.store.packing import projection_of
from mortdask.store.store import Store


@dataclass(frozen=True)
class Run:
    """What all forecasts of a run share. `token` tells this run from others in a worker's cache."""

    store: Store
    token: str
    seed: int
    measures: tuple[str, ...]
    ages: tuple[int, ...] | str | None
    backend: fused.Backend


def _scenario_simulation(
    store: Store, entry: Entry, scenario: Scenario, batches: int
) -> Simulation:
    try:
        return load_simulation(store, entry, batches)
    except DamageError:
        baseline = projection_of(store.record(entry.unit, "projection")[0])
        change = change_of(scenario, baseline, entry.population)
        store.write_record(entry.unit, f"scenario-{entry.scenario}", change)
        return load_simulation(store, entry, batches)


def _begin(
    run: Run, entry: Entry, simulation: Simulation, key: tuple[int, int], batches: int
) -> None:
    central = simulation.central
    ages, warnings = kept_ages(run.ages, central.ages), []
    if isinstance(run.ages, tuple) and (uncovered := set(run.ages) - set(ages.tolist())):
        warnings.append(
            f"ages {spans(uncovered)} are not kept: the model covers {spans(central.ages)}"
        )
    records = [run.store.record(entry.unit, f"refits-{batch}")[0] for batch in range(batches)]
    if unconverged := sum(record["unconverged"] for record in records):
        warnings.append(
            f"{unconverged} of {len(simulation.mixture)} bootstrap refits did not converge"
        )
    coords = {
        "year": central.years[1:],
        "age": ages,
        "parameter": central.law.parameters,
        "statistic": statistic_names(),
    }
    variables = {name: Variable((name,), values) for name, values in coords.items()}
    parameters = reference.central_parameters(central)[1:, :, 0]
    variables["central_parameters"] = Variable(("year", "parameter"), parameters)
    attrs: dict[str, Any] = {
        "draws": entry.draws,
        "jump_off_year": int(central.years[0]),
        "until": int(central.years[-1]),
        "first_age": int(central.ages[0]),
        "last_age": int(central.ages[-1]),
        "kept_ages": ages.tolist(),
        "measures": run.measures,
        "parameter_count": len(central.law.parameters),
        "random_key": key,
        "refit_batches": batches,
        "digest": simulation.digest,
        "warnings": warnings,
    }
    units = {name: Question.of(name).measure.units for name in run.measures}
    StoredForecast(run.store, entry).begin(variables, attrs, units)


def _failed(run: Run, entry: Entry, kind: str, cause: str) -> Outcome:
    forecast = StoredForecast(run.store, entry)
    make_parents(run.store.files, forecast.path)
    forecast.update(status="failed", error=cause)
    return Outcome(kind, True, {str(entry): cause})


def prepare_task(
    run: Run, entry: Entry, scenario: Scenario, key: tuple[int, int], before: Sequence[Outcome]
) -> Outcome:
    """`before` are the fit's outcome, then those of its refits."""
    name, batches = str(entry.unit), len(before) - 1
    if name in before[0].failures:
        return Outcome("", failures={name: before[0].failures[name]})
    if causes := [one.failures[name] for one in before if name in one.failures]:
        return _failed(run, entry, "", causes[0])
    try:
        simulation = _scenario_simulation(run.store, entry, scenario, batches)
        forecast = StoredForecast(run.store, entry)
        current = forecast.attrs.get("digest") == simulation.digest
        if not (current and forecast.done and forecast.is_described()):
            _begin(run, entry, simulation, key, batches)
    except Exception as error:
        return _failed(run, entry, "", cause_of(error))
    return Outcome("")


@lru_cache(maxsize=4)
def _prepared(location: str, token: str, entry: Entry) -> StoredForecast:
    return StoredForecast(Store(location), entry)


def chunk_task(run: Run, entry: Entry, index: int, prepared: Outcome) -> Outcome:
    if prepared.failures:
        return Outcome("", failures=prepared.failures)
    forecast = _prepared(run.store.location, run.token, entry)
    if forecast.receipt(index) and forecast.chunk_is_whole(index, verify=True):
        return Outcome("chunk")
    started = time.thread_time()
    try:
        central, mixture = forecast.simulation.central, forecast.simulation.mixture
        draws = Draws(tuple(forecast.attrs["random_key"]), entry.indices(index))
        questions = [Question.of(name) for name in run.measures]
        paths, values, invalid = simulate_measures(
            central, mixture, draws, questions, forecast.ages, run.backend
        )
    except Exception as error:
        return Outcome("chunk", True, {str(entry): cause_of(error)})
    busy = time.thread_time() - started
    forecast.write_chunk(index, paths, values, invalid=invalid, backend=run.backend)
    return Outcome("chunk", True, busy=busy)


def summary_task(run: Run, entry: Entry, scored: bool, chunks: Sequence[Outcome]) -> Outcome:
    if failures := next((chunk.failures for chunk in chunks if chunk.failures), None):
        cause = failures.get(str(entry))
        return _failed(run, entry, "", cause) if cause else Outcome("", failures=failures)
    forecast = _prepared(run.store.location, run.token, entry)
    computed = not forecast.done or any(chunk.computed for chunk in chunks)
    if computed:
        try:
            forecast.finish(*summary_of(forecast, scored))
        except Exception as error:
            return _failed(run, entry, "summary", cause_of(error))
    warnings = StoredForecast(run.store, entry).attrs["warnings"]
    return Outcome("summary", computed, warnings=[(str(entry), text) for text in warnings])
