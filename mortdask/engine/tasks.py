"""A task: some steps, carried out in order on one worker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol

from mortdask.engine.orders import ForecastOrder
from mortdask.engine.outcome import Outcome, Run
from mortdask.engine.patience import await_fence, patiently
from mortdask.engine.workspace import Findings, Workspace
from mortdask.stopwatch import numerical_seconds
from mortdask.store.store import Store


class Step(Protocol):
    """A step of the life cycle, for some fits or forecasts. It skips what the store has intact."""

    @property
    def name(self) -> str:
        """What a scheduler calls it."""

    @property
    def orders(self) -> Sequence[ForecastOrder]:
        """The forecasts that it works on. A step that fits has none."""

    @property
    def needs_device(self) -> bool:
        """Whether it runs kernels, and so belongs on a GPU if the run uses them."""

    def carry_out(self, space: Workspace) -> None:
        """Do the work. A failure of a fit or a forecast is recorded, and is not raised."""


@dataclass(frozen=True)
class Join:
    """A step that does nothing. Its task only hands on the findings of several others."""

    orders: tuple[ForecastOrder, ...]

    name: ClassVar[str] = "join"
    needs_device: ClassVar[bool] = False

    def carry_out(self, space: Workspace) -> None:
        pass


class Report(NamedTuple):
    """What a task returns: its `outcome` for the run, and its `findings` for later tasks."""

    outcome: Outcome
    findings: Findings


@dataclass(frozen=True)
class Task:
    """Steps that run together, after the tasks whose reports they are called with."""

    run: Run
    steps: tuple[Step, ...]

    def __call__(self, earlier: Sequence[Report]) -> Report:
        if self.run.remote:
            await_fence(self.run.store)
        # Its own store object has its own memory of records, which goes when the task ends.
        run = replace(self.run, store=Store(self.run.store.files))
        busy_before = numerical_seconds()
        report = patiently(lambda: self._attempt(run, earlier))
        report.outcome.busy = numerical_seconds() - busy_before
        return report

    def _attempt(self, run: Run, earlier: Sequence[Report]) -> Report:
        run.store.files.check_fence()
        forecasts = {order.entry for step in self.steps for order in step.orders}
        findings = Findings()
        for report in earlier:
            findings.add(report.findings, forecasts)
        pools_received = list(findings.pools)

        space = Workspace(run, findings)
        for step in self.steps:
            step.carry_out(space)
        # Hundreds of tasks may have been sent the same pool, and no later one needs it back.
        for name in pools_received:
            del findings.pools[name]
        return Report(space.outcome, findings)
