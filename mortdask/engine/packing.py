"""Group a run's steps into the tasks of one dask graph. No result depends on how that is done.

Small fits go through their whole life cycle in one task, beside others. Larger work is cut:

    a fit in stages          survey ... → pool → fit of some members ...
    a bootstrap              fit → refits ...
    a large forecast         fit and project → simulate ... → summarise ... → commit

where `...` stands for several tasks side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import NamedTuple, TypeVar

from mortdask.engine.committing import Commit
from mortdask.engine.costs import (
    Size,
    fit_seconds,
    project_seconds,
    refit_seconds,
    scenarios_per_pass,
    size_of,
)
from mortdask.engine.fitting import FitInPool, FitModel, MakePool, Refit, SurveyMembers
from mortdask.engine.orders import (
    FitOrder,
    ForecastOrder,
    GroupOrders,
    OrderBook,
    shares,
)
from mortdask.engine.outcome import Run
from mortdask.engine.projecting import Project
from mortdask.engine.simulating import Simulate
from mortdask.engine.summarising import Summarise
from mortdask.engine.tasks import Join, Step, Task
from mortdask.execution.graph import Graph, Key
from mortdask.job.plan import Plan
from mortdask.store.growth import Extension

Item = TypeVar("Item")
Scenarios = tuple[ForecastOrder, ...]

_SHORTEST_TASK_SECONDS = 0.1
_LONGEST_TASK_SECONDS = 4.0
_TASKS_PER_SLOT = 8
# Three times what a scheduler and its client spend on one task, so that they keep ahead.
_SCHEDULING_SECONDS = 0.008
# Small work is bundled into about this many tasks, so that workers which join later find some.
_BUNDLES_WANTED = 1000
_SHORTEST_BUNDLE_SECONDS = 0.4
# A GPU is taken to be this many times as fast as a core.
_DEVICE_SPEED = 30
# About this part of a fit in stages is spent on surveys.
_PART_FOR_SURVEYS = 0.3


@dataclass(frozen=True)
class _Limits:
    """How long tasks should be, in seconds on a core.

    Attributes:
        longest: Forecasts that take longer are cut. That repeats some work, and so is avoided.
        bundle: Shorter work is put together until it takes this long.
        fitting: Fits in stages, and bootstraps, are cut into parts that take this long.
    """

    longest: float
    bundle: float
    fitting: float

    @classmethod
    def of(cls, total_seconds: float, slots: int, *, on_gpus: bool) -> "_Limits":
        if slots == 1:
            longest = bundle = _LONGEST_TASK_SECONDS
        else:
            # Enough tasks to even out the slots, and no more than a scheduler can hand out.
            even = total_seconds / (_TASKS_PER_SLOT * slots)
            even = min(max(even, _SHORTEST_TASK_SECONDS), _LONGEST_TASK_SECONDS)
            schedulable = min(_SCHEDULING_SECONDS * slots, total_seconds / slots / 2)
            longest = max(even, schedulable)
            wanted = max(total_seconds / _BUNDLES_WANTED, _SHORTEST_BUNDLE_SECONDS, schedulable)
            bundle = min(wanted, longest)
        if on_gpus:
            on_device = longest * _DEVICE_SPEED
            return cls(longest=on_device, bundle=on_device, fitting=bundle)
        return cls(longest=longest, bundle=bundle, fitting=bundle)


class _Forecasts(NamedTuple):
    """The scenarios of one fit, and the size of each."""

    scenarios: Scenarios
    size: Size


@dataclass
class _Bundle:
    """Steps that are being gathered for one task.

    Attributes:
        name: What the task is called.
        most_seconds: The task is closed when it takes about this long.
        steps: Its steps so far.
        needs: The tasks that it must wait for.
        seconds: The time of its steps.
        projected: The forecasts that it only projects. Their draws are left to further tasks.
    """

    name: str
    most_seconds: float
    steps: list[Step] = field(default_factory=list)
    needs: dict[Key, None] = field(default_factory=dict)
    seconds: float = 0.0
    projected: list[_Forecasts] = field(default_factory=list)


def _split(items: Sequence[Item], n_parts: int) -> list[tuple[Item, ...]]:
    """Return the items in nearly equal parts, none of which is empty."""
    n_parts = min(max(n_parts, 1), len(items))
    return [tuple(items[index] for index in share.of(len(items))) for share in shares(n_parts)]


def _in_passes(scenarios: Scenarios) -> list[Scenarios]:
    """Return a fit's scenarios in the groups that share a pass of the kernel."""
    most = scenarios_per_pass(scenarios[0].n_refits)
    return _split(scenarios, ceil(len(scenarios) / most))


def _steps_on_draws(scenarios: Scenarios) -> list[Step]:
    return [Simulate(scenarios, summary_follows=True), Summarise(scenarios), Commit(scenarios)]


def _steps_after_fit(scenarios: Scenarios) -> list[Step]:
    steps: list[Step] = [Project(scenarios)]
    for together in _in_passes(scenarios):
        steps += _steps_on_draws(together)
    return steps


def _merged(steps: Sequence[Step]) -> list[Step]:
    """Return one step of each kind for all the forecasts, since a GPU wants much work at once."""
    orders = tuple(order for step in steps if isinstance(step, Commit) for order in step.orders)
    to_project = [order for step in steps if isinstance(step, Project) for order in step.orders]
    return [Project(tuple(to_project)), *_steps_on_draws(orders)]


class _Packer:
    """Adds the tasks of one group of fits after another to a graph."""

    def __init__(self, run: Run, limits: _Limits) -> None:
        self.run = run
        self.limits = limits
        self.on_gpus = run.backend == "gpu"
        self.graph = Graph()
        # By the task's name, and whether it has to wait. Work that can begin at once should not.
        self.open_bundles: dict[tuple[str, bool], _Bundle] = {}

    def add_group(self, orders: GroupOrders, size: Size) -> None:
        fit = orders.fit
        if not fit.has_stages:
            self._add_fits([FitModel(fit)], fit, orders, size, needs=[])
            return
        group_seconds = _seconds_of(fit, orders, size)
        if len(fit.members) == 1 or group_seconds <= self.limits.fitting:
            self._add_fits(
                [SurveyMembers(fit), MakePool(fit), FitInPool(fit)], fit, orders, size, needs=[]
            )
            return
        fitting_seconds = fit_seconds(orders.group) * len(fit.members)
        surveys = [
            self._add_task([SurveyMembers(part)], needs=[])
            for part in self._parts_of(fit, fitting_seconds * _PART_FOR_SURVEYS)
        ]
        pooled = self._add_task([MakePool(fit)], needs=surveys)
        for part in self._parts_of(fit, fitting_seconds if self.on_gpus else group_seconds):
            self._add_fits([FitInPool(part)], part, orders, size, needs=[pooled])

    def finish(self) -> Graph:
        # Closing one bundle may open another, for the draws of what it projects.
        while self.open_bundles:
            self._close(self.open_bundles.pop(next(iter(self.open_bundles))))
        return self.graph

    def _parts_of(self, fit: FitOrder, seconds: float) -> list[FitOrder]:
        """Return a fit in stages as orders for some members each, for work that takes so long."""
        parts = _split(fit.members, ceil(seconds / self.limits.fitting))
        return [replace(fit, members=members) for members in parts]

    def _add_fits(
        self, steps: list[Step], fit: FitOrder, orders: GroupOrders, size: Size, needs: list[Key]
    ) -> None:
        """Add the `steps` that fit some members, and then all their forecasts."""
        by_member = [orders.forecasts[member.entry.unit] for member in fit.members]
        by_member = [scenarios for scenarios in by_member if scenarios]
        seconds = _seconds_of(fit, orders, size)

        is_small = seconds <= 2 * self.limits.longest
        has_large_forecasts = any(self._is_large(scenarios, size) for scenarios in by_member)
        if has_large_forecasts and not fit.refit_batches:
            fitting_seconds = fit_seconds(orders.group) * len(fit.members)
            self._add_large(steps, fitting_seconds, by_member, size, needs)
            return
        if is_small and not (fit.refit_batches or self.on_gpus):
            for scenarios in by_member:
                steps += _steps_after_fit(scenarios)
            self._bundle(steps, seconds, needs)
            return

        fitted = self._add_task(steps, needs)
        needs = [fitted, *self._add_refits(fit, refit_seconds(orders.group), fitted)]
        for scenarios in by_member:
            if self._is_large(scenarios, size):
                self._add_large([], 0.0, [scenarios], size, needs)
            else:
                self._bundle(_steps_after_fit(scenarios), size.seconds(len(scenarios)), needs)

    def _add_refits(self, fit: FitOrder, seconds: float, fitted: Key) -> list[Key]:
        """Add the tasks of a bootstrap, if the fit has one."""
        n_wanted = max(ceil(seconds / self.limits.fitting), 1)
        n_shares = min(n_wanted, len(fit.refit_batches))
        return [self._add_task([Refit(fit, share)], [fitted]) for share in shares(n_shares)]

    def _is_large(self, scenarios: Scenarios, size: Size) -> bool:
        return size.seconds(len(scenarios)) > self.limits.longest

    def _add_large(
        self,
        steps: list[Step],
        seconds: float,
        by_member: list[Scenarios],
        size: Size,
        needs: list[Key],
    ) -> None:
        """Add `steps` that fit, and the projecting of forecasts whose draws need other tasks."""
        for scenarios in by_member:
            steps = [*steps, Project(scenarios)]
            seconds += project_seconds(len(scenarios))
        # Much work waits for this task, so it is kept short.
        most_seconds = min(self.limits.fitting, _SHORTEST_BUNDLE_SECONDS)
        bundle = self._add_to_bundle(_Bundle("project", most_seconds), steps, seconds, needs)
        bundle.projected += [_Forecasts(scenarios, size) for scenarios in by_member]

    def _add_draws(self, forecasts: _Forecasts, projected: Key) -> None:
        """Add the steps that follow `project`."""
        size = forecasts.size
        for together in _in_passes(forecasts.scenarios):
            if self._is_large(together, size):
                self._add_in_shares(together, size, projected)
            else:
                self._bundle(_steps_on_draws(together), size.seconds(len(together)), [projected])

    def _add_in_shares(self, scenarios: Scenarios, size: Size, projected: Key) -> None:
        """Add tasks that each simulate some chunks, and then others that summarise some years."""
        limit = self.limits.longest
        n_chunks = max(order.entry.chunks for order in scenarios)
        seconds = size.seconds(len(scenarios))
        ready = projected
        if n_chunks:
            n_shares = min(ceil(seconds / limit), n_chunks)
            simulated = [
                self._add_task([Simulate(scenarios, share)], [projected])
                for share in shares(n_shares)
            ]
            # Without this join, each of the next tasks would have an edge to each of the last.
            ready = self._add_task([Join(scenarios)], simulated)
        seconds_to_summarise = seconds
        if all(order.entry.chunks for order in scenarios):
            seconds_to_summarise = size.statistics_seconds(len(scenarios))
        # A share that makes its own draws must walk their paths from the start, so few are better.
        n_shares = min(ceil(seconds_to_summarise / limit), ceil(size.years / 2))
        summarised = [
            self._add_task([Summarise(scenarios, share)], [ready]) for share in shares(n_shares)
        ]
        self._add_task([Commit(scenarios)], summarised)

    def _bundle(self, steps: list[Step], seconds: float, needs: list[Key]) -> None:
        """Add steps that finish some forecasts."""
        self._add_to_bundle(_Bundle("forecasts", self.limits.bundle), steps, seconds, needs)

    def _add_to_bundle(
        self, empty: _Bundle, steps: list[Step], seconds: float, needs: list[Key]
    ) -> _Bundle:
        """Add steps to the open bundle of the kind of `empty`, and return the one that got them."""
        kind = (empty.name, bool(needs))
        bundle = self.open_bundles.setdefault(kind, empty)
        if bundle.steps and bundle.seconds + seconds / 2 > bundle.most_seconds:
            self._close(bundle)
            bundle = self.open_bundles[kind] = empty
        bundle.steps += steps
        bundle.needs |= dict.fromkeys(needs)
        bundle.seconds += seconds
        return bundle

    def _close(self, bundle: _Bundle) -> None:
        """Make a task of a bundle's steps, and add those that follow it."""
        steps = bundle.steps
        if self.on_gpus and not bundle.projected:
            steps = _merged(steps)
        key = self._add_task(steps, list(bundle.needs), name=bundle.name)
        for forecasts in bundle.projected:
            self._add_draws(forecasts, key)

    def _add_task(self, steps: list[Step], needs: list[Key], name: str | None = None) -> Key:
        task = Task(self.run, tuple(steps))
        on_device = any(step.needs_device for step in steps)
        return self.graph.add(name or steps[-1].name, task, needs, on_device=on_device)


def _seconds_of(fit: FitOrder, orders: GroupOrders, size: Size) -> float:
    """Return the time of the fits of an order's members, and of all their forecasts."""
    seconds = refit_seconds(orders.group)
    for member in fit.members:
        n_scenarios = len(orders.forecasts[member.entry.unit])
        seconds += fit_seconds(orders.group) + size.seconds(n_scenarios)
    return seconds


def build_graph(plan: Plan, extension: Extension, run: Run, slots: int) -> Graph:
    """Return the graph of a whole run, for a runner that has so many tasks going at once."""
    book = OrderBook(plan, extension)
    # The longest fits come first, so that none of them is left to run alone at the end.
    groups = sorted(plan.groups, key=lambda group: -fit_seconds(group) * len(group.units))
    all_orders = [book.orders_of(group) for group in groups]
    sizes = [size_of(plan, group) for group in groups]
    total_seconds = 0.0
    for orders, size in zip(all_orders, sizes, strict=True):
        total_seconds += _seconds_of(orders.fit, orders, size)

    packer = _Packer(run, _Limits.of(total_seconds, slots, on_gpus=run.backend == "gpu"))
    for orders, size in zip(all_orders, sizes, strict=True):
        packer.add_group(orders, size)
    return packer.finish()
