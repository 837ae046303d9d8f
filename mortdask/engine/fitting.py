"""The steps that fit a model, and refit it for a bootstrap."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from mortdask.engine.outcome import Outcome, Run, cause_of
from mortdask.errors import Note
from mortdask.fitting.model import Fit
from mortdask.fitting.plausibility import central_path_warnings, outlook
from mortdask.fitting.projecting import project
from mortdask.fitting.tabulating import fit_remarks, fit_variables
from mortdask.job.groups import FitGroup
from mortdask.kernels.projection import refit_key
from mortdask.stopwatch import numerics
from mortdask.store.arrays import DamageError, Variable
from mortdask.store.manifest import Entry
from mortdask.store.packing import projection_of
from mortdask.store.records import PROJECTION, refits_name
from mortdask.store.store import Store

_REFITS_PER_RECORD = 25


@dataclass(frozen=True)
class FitOrder:
    """`entries` has a forecast of each of the group's units, and `checksums` its pool's data.

    `horizons` are the last years of all the store's forecasts of these units.
    """

    group: FitGroup
    entries: tuple[Entry, ...]
    checksums: tuple[str, ...]
    horizons: frozenset[int]

    def fits(self, store: Store, *, checked: bool) -> Sequence[Fit]:
        if self.group.fits:
            return self.group.fits
        choice, owners = self.group.choice, zip(self.group.pool, self.checksums, strict=True)
        members = [store.checked_series(*owner, checksum) for owner, checksum in owners]
        with numerics():
            return choice.checked_fit(members) if checked else choice.fit(members)


def refit_batches(group: FitGroup) -> list[range]:
    refits = range(group.choice.options.bootstrap)
    return [refits[start:][:_REFITS_PER_RECORD] for start in refits[::_REFITS_PER_RECORD]]


def _write_fit(store: Store, entry: Entry, fit: Fit, order: FitOrder) -> None:
    group = order.group
    with numerics():
        projection, own = project(fit, group.until, group.choice.options.jump_off)
        remarks = [*fit_remarks(fit), *own, *central_path_warnings(fit, projection)]
        variables = {name: Variable(*value) for name, value in fit_variables(fit).items()}
    attrs = {
        "status": "done",
        "kind": group.choice.kind,
        "revision": group.choice.model.revision,
        "warnings": [text for text in remarks if not isinstance(text, Note)],
        "notes": [text for text in remarks if isinstance(text, Note)],
        "outlook": {"year": group.until, "log_rates": outlook(projection)},
    }
    store.write_record(entry, PROJECTION, projection)
    if not store.fit_is_current(entry, order.horizons):
        store.write_fit(entry, variables, attrs)


def fit_step(run: Run, outcome: Outcome, order: FitOrder) -> None:
    store, group = run.store, order.group
    for unit in group.units:
        store.make_parents(unit)
    pending = {entry for entry in order.entries if not store.fit_is_whole(entry, order.horizons)}
    outcome.count("fit", computed=bool(pending))
    fits, failures = {}, {}
    try:
        if pending:
            fits = dict(zip(order.entries, order.fits(store, checked=True), strict=True))
    except Exception as error:
        failures = dict.fromkeys(pending, cause_of(error))
    for entry in [entry for entry in fits if entry in pending]:
        try:
            _write_fit(store, entry, fits[entry], order)
        except Exception as error:
            failures[entry] = cause_of(error)
    for entry, cause in failures.items():
        store.write_fit(entry, {}, {"status": "failed", "kind": group.choice.kind, "error": cause})
        outcome.failures[str(entry.unit)] = cause


def _refits_are_whole(store: Store, entry: Entry, batch: int) -> bool:
    with suppress(DamageError, TypeError, KeyError):
        records = store.record(entry, refits_name(batch)).value["projections"]
        return all(projection_of(one, None, "").years[-1] == entry.until for one in records)
    return False


def refit_step(
    run: Run, outcome: Outcome, order: FitOrder, batches: range, fitted: tuple[Outcome, None]
) -> None:
    (entry,), group, fit = order.entries, order.group, None
    if str(entry.unit) in fitted[0].failures:
        return
    key, choice = refit_key(run.seed, entry.unit), group.choice
    for batch in batches:
        whole = _refits_are_whole(run.store, entry, batch)
        outcome.count("refit", computed=not whole)
        if whole:
            continue
        try:
            fit = fit or order.fits(run.store, checked=False)[0]
            with numerics():
                found = list(choice.refits(fit, key, refit_batches(group)[batch]))
                paths = [project(one, group.until, choice.options.jump_off)[0] for one in found]
        except Exception as error:
            outcome.failures[str(entry.unit)] = f"a bootstrap refit failed: {cause_of(error)}"
            return
        record = {"projections": paths, "unconverged": sum(not one.converged for one in found)}
        run.store.write_record(entry, refits_name(batch), record)
