"""The step `fit`: fit a model, and keep the fit with its projection. A bootstrap adds refits.

A joint model may have *stages*, so that a large pool is not one long task. Then `SurveyMembers`
looks at each series, `MakePool` joins the surveys, and `FitModel` fits each series by itself.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from mortdask.engine.orders import FitOrder, Member, Share, refit_batches
from mortdask.engine.outcome import cause_of
from mortdask.engine.workspace import Workspace
from mortdask.errors import FitError, Note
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
class SurveyMembers:
    """Survey some members of a fit in stages, unless the store has all their fits."""

    order: FitOrder

    name: ClassVar[str] = "survey"
    needs_device: ClassVar[bool] = False

    def carry_out(self, space: Workspace) -> None:
        if not _pending_members(space, self.order):
            return
        space.findings.pending_pools.add(self.order.name)
        try:
            for member in self.order.members:
                survey = _survey(space, self.order.choice, member)
                space.findings.surveys[member.entry.unit] = survey
        except Exception as error:
            # `MakePool` makes the surveys that are lacking, and so reports the same error.
            logger.debug("a survey for %s failed: %s", self.order.name, cause_of(error))


@dataclass(frozen=True)
class MakePool:
    """Join the surveys of all the members of a fit in stages, if any is still to be fitted."""

    order: FitOrder

    name: ClassVar[str] = "pool"
    needs_device: ClassVar[bool] = False

    def carry_out(self, space: Workspace) -> None:
        is_pending = self.order.name in space.findings.pending_pools
        space.outcome.count("fit", computed=is_pending)
        if not is_pending:
            return
        try:
            space.findings.pools[self.order.name] = self._pool(space)
        except Exception as error:
            space.findings.failed_pools[self.order.name] = cause_of(error)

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
class FitModel:
    """Fit those members that the store lacks, and keep each fit or the cause of its failure."""

    order: FitOrder

    name: ClassVar[str] = "fit"
    needs_device: ClassVar[bool] = False

    def carry_out(self, space: Workspace) -> None:
        order = self.order
        for member in order.members:
            space.store.make_parents(member.entry.unit)
        if order.has_stages and order.name not in space.findings.pending_pools:
            return  # The surveys found every fit whole.
        pending = _pending_members(space, order)
        if not order.has_stages:
            space.outcome.count("fit", computed=bool(pending))
        if not pending:
            return
        try:
            fit_of = self._way_to_fit(space)
        except Exception as error:
            for member in pending:
                self._fail(space, member.entry, cause_of(error))
            return
        for member in pending:
            try:
                self._write(space.store, member.entry, fit_of(member))
            except Exception as error:
                self._fail(space, member.entry, cause_of(error))

    def _way_to_fit(self, space: Workspace) -> Callable[[Member], Fit]:
        """Do the work that all members share, and return a function that gives each one's fit."""
        order = self.order
        if not order.has_stages:
            fits = order.fits or _fit_jointly(space.store, order)
            return lambda member: fits[member.row]
        if order.name in space.findings.failed_pools:
            raise FitError(space.findings.failed_pools[order.name])
        pool = space.findings.pools[order.name]

        def fit_in_pool(member: Member) -> Fit:
            series = member.series(space.store)
            with numerics():
                return order.choice.member_fit(series, pool, member.row)

        return fit_in_pool

    def _write(self, store: Store, entry: Entry, fit: Fit) -> None:
        choice = self.order.choice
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
        if not store.fit_is_current(entry, self.order.horizons):
            store.write_fit(entry, variables, attrs)

    def _fail(self, space: Workspace, entry: Entry, cause: str) -> None:
        attrs = {"status": "failed", "kind": self.order.choice.kind, "error": cause}
        space.store.write_fit(entry, {}, attrs)
        space.fail_fit(entry.unit, cause)


def _fit_jointly(store: Store, order: FitOrder) -> Sequence[Fit]:
    all_series = [member.series(store) for member in order.members]
    with numerics():
        return order.choice.checked_fit(all_series)


@dataclass(frozen=True)
class Refit:
    """Make a share of the batches of a bootstrap's refits. The order has just one member."""

    order: FitOrder
    share: Share

    name: ClassVar[str] = "refits"
    needs_device: ClassVar[bool] = False

    @property
    def _member(self) -> Member:
        (member,) = self.order.members
        return member

    def carry_out(self, space: Workspace) -> None:
        entry = self._member.entry
        if entry.unit in space.findings.failed_fits:
            return
        pending = []
        for batch in self.share.of(len(refit_batches(self.order.choice))):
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
            space.fail_fit(entry.unit, f"a bootstrap refit failed: {cause_of(error)}")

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
            for refit in choice.refits(fit, key, refit_batches(choice)[batch]):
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
