"""The step `fit`: fit a model, and keep the fit with its projection. A bootstrap adds refits.

A joint model may have *stages*, so that a large pool is not one long task. Then `SurveyMembers`
looks at each series, `MakePool` joins the surveys, and `FitInPool` fits each series by itself.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from mortdask.engine.orders import FitOrder, ForecastOrder, Member, Share
from mortdask.engine.outcome import cause_or_raise
from mortdask.engine.workspace import Workspace
from mortdask.errors import Note
from mortdask.fitting.model import Fit
from mortdask.fitting.plausibility import central_path_warnings, outlook
from mortdask.fitting.projecting import project
from mortdask.fitting.tabulating import fit_remarks, fit_variables
from mortdask.job.choice import Choice, Pool, Survey
from mortdask.kernels.projection import refit_key
from mortdask.stopwatch import numerics
from mortdask.store.arrays import DamageError, Variable
from mortdask.store.manifest import Entry
from mortdask.store.packing import projection_of
from mortdask.store.records import PROJECTION, refits_name
from mortdask.store.store import Store

logger = logging.getLogger(__name__)


class _FitStep:
    """What the steps of this module have in common."""

    orders: ClassVar[Sequence[ForecastOrder]] = ()
    needs_device: ClassVar[bool] = False


def _pending_members(space: Workspace, order: FitOrder) -> list[Member]:
    """Return the members whose fit the store lacks, or holds damaged or out of date."""
    pending = []
    for member in order.members:
        unit = member.entry.unit
        if unit not in space.fits_checked:
            space.fits_checked[unit] = space.store.fit_is_whole(member.entry, order.horizons)
        if not space.fits_checked[unit]:
            pending.append(member)
    return pending


def _survey(space: Workspace, choice: Choice, member: Member) -> Survey:
    series = member.series(space.store)
    with numerics():
        return choice.survey(series)


@dataclass(frozen=True)
class SurveyMembers(_FitStep):
    """Survey some members of a fit in stages, unless the store has all their fits."""

    order: FitOrder

    name: ClassVar[str] = "survey"

    def carry_out(self, space: Workspace) -> None:
        if not _pending_members(space, self.order):
            return
        space.findings.pending_pools.add(self.order.name)
        try:
            for member in self.order.members:
                survey = _survey(space, self.order.choice, member)
                space.findings.surveys[member.entry.unit] = survey
        except Exception as error:
            cause = cause_or_raise(error)
            # `MakePool` makes the surveys that are lacking, and so reports the same error.
            logger.debug("a survey for %s failed: %s", self.order.name, cause)


@dataclass(frozen=True)
class MakePool(_FitStep):
    """Join the surveys of all the members of a fit in stages, if any is still to be fitted."""

    order: FitOrder

    name: ClassVar[str] = "pool"

    def carry_out(self, space: Workspace) -> None:
        is_pending = self.order.name in space.findings.pending_pools
        space.outcome.count("fit", computed=is_pending)
        if not is_pending:
            return
        try:
            space.findings.pools[self.order.name] = self._pool(space)
        except Exception as error:
            space.findings.failed_pools[self.order.name] = cause_or_raise(error)

    def _pool(self, space: Workspace) -> Pool:
        choice = self.order.choice
        surveys = []
        for member in self.order.members:
            if member.entry.unit in space.findings.surveys:
                surveys.append(space.findings.surveys.pop(member.entry.unit))
            else:
                # An earlier run fitted this member, but the others still depend on it.
                surveys.append(_survey(space, choice, member))
        with numerics():
            return choice.pool(surveys)


@dataclass(frozen=True)
class FitInPool(_FitStep):
    """Fit those members of a fit in stages that the store lacks, each by itself."""

    order: FitOrder

    name: ClassVar[str] = "fit"

    def carry_out(self, space: Workspace) -> None:
        order = self.order
        _make_parents(space.store, order)
        if order.name not in space.findings.pending_pools:
            return  # The surveys found every fit whole.
        for member in _pending_members(space, order):
            if order.name in space.findings.failed_pools:
                _fail(space, order, member, space.findings.failed_pools[order.name])
                continue
            try:
                _write_fit(space.store, order, member, self._fit(space, member))
            except Exception as error:
                _fail(space, order, member, cause_or_raise(error))

    def _fit(self, space: Workspace, member: Member) -> Fit:
        series = member.series(space.store)
        pool = space.findings.pools[self.order.name]
        with numerics():
            return self.order.choice.member_fit(series, pool, member.row)


@dataclass(frozen=True)
class FitModel(_FitStep):
    """Fit all members at once if the store lacks any, and keep the fits that it lacks."""

    order: FitOrder

    name: ClassVar[str] = "fit"

    def carry_out(self, space: Workspace) -> None:
        order = self.order
        _make_parents(space.store, order)
        pending = _pending_members(space, order)
        space.outcome.count("fit", computed=bool(pending))
        if not pending:
            return
        try:
            fits = order.fits or self._fit_all(space.store)
        except Exception as error:
            cause = cause_or_raise(error)
            for member in pending:
                _fail(space, order, member, cause)
            return
        for member in pending:
            try:
                _write_fit(space.store, order, member, fits[member.row])
            except Exception as error:
                _fail(space, order, member, cause_or_raise(error))

    def _fit_all(self, store: Store) -> Sequence[Fit]:
        all_series = [member.series(store) for member in self.order.members]
        with numerics():
            return self.order.choice.checked_fit(all_series)


def _make_parents(store: Store, order: FitOrder) -> None:
    for member in order.members:
        store.make_parents(member.entry.unit)


def _write_fit(store: Store, order: FitOrder, member: Member, fit: Fit) -> None:
    entry = member.entry
    choice = order.choice
    with numerics():
        projection, of_projection = project(fit, entry.until, choice.options.jump_off)
        remarks = [*fit_remarks(fit), *of_projection, *central_path_warnings(fit, projection)]
        variables = {name: Variable(*table) for name, table in fit_variables(fit).items()}
    attrs = {
        "status": "done",
        "kind": choice.kind,
        "revision": choice.model.revision,
        "warnings": [text for text in remarks if not isinstance(text, Note)],
        "notes": [text for text in remarks if isinstance(text, Note)],
        "outlook": {"year": entry.until, "log_rates": outlook(projection)},
    }
    store.write_record(entry, PROJECTION, projection)
    if not store.fit_is_current(entry, order.horizons):
        store.write_fit(entry, variables, attrs)


def _fail(space: Workspace, order: FitOrder, member: Member, cause: str) -> None:
    attrs = {"status": "failed", "kind": order.choice.kind, "error": cause}
    space.store.write_fit(member.entry, {}, attrs)
    space.fail_fit(member.entry.unit, cause)


@dataclass(frozen=True)
class Refit(_FitStep):
    """Make a share of the batches of a bootstrap's refits. The order has just one member."""

    order: FitOrder
    share: Share

    name: ClassVar[str] = "refits"

    @property
    def _member(self) -> Member:
        (member,) = self.order.members
        return member

    def carry_out(self, space: Workspace) -> None:
        entry = self._member.entry
        if entry.unit in space.findings.failed_fits:
            return
        pending = []
        for batch in self.share.of(len(self.order.refit_batches)):
            is_whole = _refits_are_whole(space.store, entry, batch)
            space.outcome.count("refit", computed=not is_whole)
            if not is_whole:
                pending.append(batch)
        if not pending:
            return
        try:
            fit = self._original_fit(space.store)
            for batch in pending:
                self._write_batch(space, fit, batch)
        except Exception as error:
            cause = cause_or_raise(error)
            space.fail_fit(entry.unit, f"a bootstrap refit failed: {cause}")

    def _original_fit(self, store: Store) -> Fit:
        if self.order.fits:
            return self.order.fits[0]
        series = self._member.series(store)
        with numerics():
            return self.order.choice.fit([series])[0]

    def _write_batch(self, space: Workspace, fit: Fit, batch: int) -> None:
        entry = self._member.entry
        choice = self.order.choice
        key = refit_key(space.seed, entry.unit)
        projections = []
        unconverged = 0
        with numerics():
            for refit in choice.refits(fit, key, self.order.refit_batches[batch]):
                projection, _ = project(refit, entry.until, choice.options.jump_off)
                projections.append(projection)
                unconverged += not refit.converged
        record = {"projections": projections, "unconverged": unconverged}
        space.store.write_record(entry, refits_name(batch), record)


def _refits_are_whole(store: Store, entry: Entry, batch: int) -> bool:
    try:
        records = store.record(entry, refits_name(batch)).value["projections"]
        return all(projection_of(record, None, "").years[-1] == entry.until for record in records)
    except (DamageError, TypeError, KeyError):
        return False  # It is missing or damaged, and is made again.
