"""The tasks that fit a model, and refit it for a bootstrap."""

import time
from contextlib import suppress
from functools import cache

from threadpoolctl import threadpool_limits

from mortdask.engine.outcome import Outcome, cause_of
from mortdask.job.plan import FitGroup
from mortdask.kernels.projection import refit_key
from mortdask.models.base import Fit
from mortdask.models.fitting.bootstrap import refits
from mortdask.models.fitting.projecting import plausibility, project
from mortdask.models.fitting.tabulating import fit_variables
from mortdask.store.arrays import DamageError, Variable
from mortdask.store.store import Store

_REFITS_PER_TASK = 25


def refit_batches(group: FitGroup) -> list[range]:
    count = group.choice.options.bootstrap
    return [range(count)[start:][:_REFITS_PER_TASK] for start in range(0, count, _REFITS_PER_TASK)]


@cache
def _use_one_blas_thread() -> None:
    """On a worker. Threads would compete with other tasks, and could change the last digits."""
    threadpool_limits(1)


def _fits(store: Store, group: FitGroup, on_worker: bool) -> list[Fit]:
    if on_worker:
        _use_one_blas_thread()
    return group.choice.fit([store.series(unit.population, unit.sex) for unit in group.units])


def fit_task(store: Store, group: FitGroup, on_worker: bool) -> Outcome:
    units, options = group.units, group.choice.options
    pending = [unit for unit in units if not store.fit_is_whole(unit)]
    failures, busy = {}, 0.0
    try:
        busy -= time.thread_time()
        fits = dict(zip(units, _fits(store, group, on_worker), strict=True)) if pending else {}
    except Exception as error:
        fits, failures = {}, dict.fromkeys(pending, cause_of(error))
    busy += time.thread_time()
    for unit in pending if fits else ():
        try:
            fit, started = fits[unit], time.thread_time()
            projection, warnings = project(fit, group.until, options.jump_off)
            warnings = [*fit.warnings, *warnings, *plausibility(fit, projection)]
            variables = {name: Variable(*value) for name, value in fit_variables(fit).items()}
            busy += time.thread_time() - started
            store.write_record(unit, "projection", projection)
            store.write_fit(
                unit, variables, {"status": "done", "kind": group.choice.kind, "warnings": warnings}
            )
        except Exception as error:
            failures[unit] = cause_of(error)
    for unit, cause in failures.items():
        store.write_fit(unit, {}, {"status": "failed", "kind": group.choice.kind, "error": cause})
    notes = [
        (str(unit), text) for unit in units for text in store.fit_attrs(unit).get("warnings", [])
    ]
    return Outcome(
        "fit", bool(pending), {str(u): cause for u, cause in failures.items()}, notes, busy
    )


def refit_task(
    store: Store, group: FitGroup, seed: int, batch: int, on_worker: bool, fitted: Outcome
) -> Outcome:
    (unit,), name = group.units, f"refits-{batch}"
    if fitted.failures:
        return Outcome("", failures=fitted.failures)
    with suppress(DamageError):
        store.record(unit, name)
        return Outcome("refit")
    started, key = time.thread_time(), refit_key(seed, unit)
    try:
        (fit,) = _fits(store, group, on_worker)
        found = list(refits(group.choice, fit, key, refit_batches(group)[batch]))
        projections = [project(one, group.until, group.choice.options.jump_off)[0] for one in found]
    except Exception as error:
        return Outcome("refit", True, {str(unit): f"a bootstrap refit failed: {cause_of(error)}"})
    busy, unconverged = time.thread_time() - started, sum(not one.converged for one in found)
    store.write_record(unit, name, {"projections": projections, "unconverged": unconverged})
    return Outcome("refit", True, busy=busy)
