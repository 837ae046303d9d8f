"""Keep a number of worker jobs alive in a batch queue, and notice when they cannot be."""

import getpass
import re
import subprocess
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import psutil

from mortdask.errors import IncompleteError, InputError
from mortdask.execution import batch
from mortdask.job.schema import Cluster

# The command that lists a user's jobs, the column of their state, and the states of waiting ones.
_LISTINGS = {
    "slurm": (["squeue", "-h", "-o", "%i %T", "-u"], 1, "PENDING|CONFIGURING|REQUEUE.*"),
    "pbs": (["qstat", "-u"], -2, "[QHWT]"),
    "sge": (["qstat", "-u"], 4, "h?R?qw"),
    "lsf": (["bjobs", "-w", "-u"], 2, "PEND|PSUSP|WAIT"),
}
_ENDED = "COMPLETING|[CEFX]|DONE|EXIT|Eqw"
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 20.0
_REMINDER_SECONDS = 600.0
_MOST_STILLBORN = 3
_LOG_LINES = 15


def queue_states(kind: str) -> dict[str, str] | None:
    """`waiting` or `running` by job number. None if the batch system does not answer."""
    command, column, waiting = _LISTINGS[kind]
    try:
        answer = subprocess.run(
            [*command, getpass.getuser()], capture_output=True, text=True, timeout=60, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    if answer.returncode and "No unfinished job" not in answer.stderr:
        return None
    rows = [row for row in map(str.split, answer.stdout.splitlines()) if len(row) > abs(column)]
    return {
        number[0]: "waiting" if re.fullmatch(waiting, row[column]) else "running"
        for row in rows
        if (number := re.match(r"\d+", row[0])) and not re.fullmatch(_ENDED, row[column])
    }


@dataclass
class _Job:
    number: str
    connected: bool = False
    # A job that was just submitted may not be listed yet, so it must be missed twice.
    missed: int = 0


class WorkerJobs:
    """dask's own scaling looks workers up by their jobs' names, and so misses jobs of several."""

    def __init__(
        self, scheduler: Any, cluster: Cluster, folder: Path, say: Callable[[str], None]
    ) -> None:
        self.scheduler, self.cluster, self.folder, self.say = scheduler, cluster, folder, say
        self.jobs: dict[str, _Job] = {}
        run = uuid.uuid4().hex[:6]
        self._names = (f"{run}n{number}" for number in count())
        self._stillborn, self._any_connected = 0, False
        self._pause, self._next_look, self._next_reminder = _FIRST_PAUSE, 0.0, time.monotonic() + 5

    def fill(self) -> None:
        scheduler = self.scheduler
        while len(self.jobs) < (self.cluster.workers or 1):
            name, security = next(self._names), scheduler.security if self.cluster.tls else None
            job = batch.worker_job(
                self.cluster, self.folder, scheduler.scheduler_address, name, security
            )
            answer = batch.submit_script(self.cluster, self.folder, job.job_script())
            self.jobs[name] = _Job(job._job_id_from_submit_output(answer))

    def cancel(self) -> None:
        command = batch.cluster_class(self.cluster).job_cls.cancel_command
        if numbers := [job.number for job in self.jobs.values()]:
            with suppress(OSError):
                subprocess.run([*command.split(), *numbers], capture_output=True, check=False)

    def _ended(self, name: str) -> None:
        job = self.jobs.pop(name)
        if job.connected:
            self.say(f"worker job {job.number} has ended, and is replaced")
            return
        logs = sorted(batch.log_folder(self.cluster, self.folder).glob(f"worker-{name}-*.log"))
        lines = logs[-1].read_text(errors="replace").splitlines()[-_LOG_LINES:] if logs else []
        self._stillborn += 1
        # One that got as far as announcing itself was more likely pre-empted than wrong.
        broken = lines and not self._any_connected and not any("Start " in line for line in lines)
        if broken or self._stillborn >= _MOST_STILLBORN:
            log = f"Its log, {logs[-1]}, ends: {' | '.join(lines)}" if logs else "It left no log"
            raise IncompleteError(f"worker job {job.number} ended before it connected. {log}")

    def watch(self) -> None:
        """Call it often. It asks the batch system only while some job has no worker connected."""
        names = [str(worker.name) for worker in list(self.scheduler.scheduler.workers.values())]
        present = {name.partition("-")[0] for name in names} & self.jobs.keys()
        for name in present:
            if not self.jobs[name].connected:
                self.jobs[name].connected, self._any_connected, self._stillborn = True, True, 0
        now = time.monotonic()
        if len(present) == len(self.jobs):
            self._pause = _FIRST_PAUSE
        if len(present) == len(self.jobs) or now < self._next_look:
            return
        self._next_look, self._pause = now + self._pause, min(1.2 * self._pause, _LONGEST_PAUSE)
        if (states := queue_states(self.cluster.kind)) is None:
            return
        for name in self.jobs.keys() - present:
            job = self.jobs[name]
            job.missed = 0 if job.number in states else job.missed + 1
            if job.missed > 1:
                self._ended(name)
        waiting = [job.number for job in self.jobs.values() if states.get(job.number) == "waiting"]
        if waiting and not present and now >= self._next_reminder:
            self.say(f"no worker yet: {len(waiting)} job(s) wait in the queue ({waiting[0]}, ...)")
            self._next_reminder = now + _REMINDER_SECONDS
        try:
            self.fill()
        except InputError as error:
            raise IncompleteError(f"a worker job cannot be replaced: {error}") from None


def _interface(cluster: Cluster) -> str | None:
    """On a machine with no network, dask would guess an address that cannot be reached."""
    up = [name for name, state in psutil.net_if_stats().items() if state.isup]
    return cluster.interface or (up[0] if len(up) == 1 else None)


@contextmanager
def started_jobs(
    cluster: Cluster, folder: Path, say: Callable[[str], None]
) -> Iterator[WorkerJobs]:
    """A scheduler in this process, and its worker jobs in the queue."""
    logs = batch.log_folder(cluster, folder)
    logs.mkdir(parents=True, exist_ok=True)
    cluster = cluster.model_copy(update={"interface": _interface(cluster)})
    with ExitStack() as stack:
        try:
            security = stack.enter_context(batch.temporary_security(logs)) if cluster.tls else None
            scheduler = batch.cluster_class(cluster)(
                security=security,
                interface=cluster.interface,
                scheduler_options={"dashboard_address": f"{batch.LOOPBACK}:0", "dashboard": False},
                **batch.job_options(cluster, folder, "worker"),
            )
            jobs = WorkerJobs(stack.enter_context(scheduler), cluster, folder, say)
            stack.callback(jobs.cancel)
            jobs.fill()
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"{cluster.kind} did not start the workers: {error}") from None
        yield jobs
