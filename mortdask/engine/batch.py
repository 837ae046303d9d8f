"""Batch systems, through dask-jobqueue: worker jobs, and the job that carries the run itself."""

import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask_jobqueue
import psutil
from dask.utils import parse_bytes
from distributed import Security, Status

from mortdask.errors import InputError
from mortdask.job.tables import BATCH_SYSTEMS, Cluster

LOOPBACK = "127.0.0.1"
_GPU_DIRECTIVES = {"slurm": "--gres=gpu:{}", "sge": "-l gpu={}", "lsf": '-gpu "num={}"'}


class _ScriptSecurity(Security):
    """dask-jobqueue pastes the workers' file names into a shell script as they are."""

    __slots__ = Security.__slots__  # Security takes its keywords from these.

    def get_tls_config_for_role(self, role: str) -> dict[str, Any]:
        config: dict[str, Any] = super().get_tls_config_for_role(role)  # type: ignore[no-untyped-call]
        return {k: shlex.quote(v) if v and role == "worker" else v for k, v in config.items()}


def _security(folder: Path) -> Security:
    files = {"tls_ca_file": str(folder / "certificate.pem")}
    for role in ("client", "scheduler", "worker"):
        files |= {
            f"tls_{role}_cert": files["tls_ca_file"],
            f"tls_{role}_key": str(folder / "key.pem"),
        }
    return _ScriptSecurity(require_encryption=True, **files)  # type: ignore[no-untyped-call]


@contextmanager
def _temporary_security(logs: Path) -> Iterator[Security]:
    """A new key for each run, in a folder that only this user can read."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix="tls-", dir=logs) as name:
        for file, text in (("certificate.pem", made.tls_ca_file), ("key.pem", made.tls_worker_key)):
            Path(name, file).touch(0o600)
            Path(name, file).write_text(text)
        yield _security(Path(name))


def log_folder(cluster: Cluster, folder: Path) -> Path:
    return (folder / Path(cluster.logs).expanduser()).absolute()


def _cluster_class(cluster: Cluster) -> Any:
    if cluster.kind not in BATCH_SYSTEMS:
        raise InputError(
            f"this needs a batch system: set kind to one of {', '.join(BATCH_SYSTEMS)} "
            "in [cluster], or pass --cluster FILE"
        )
    return getattr(dask_jobqueue, f"{cluster.kind.upper()}Cluster")


def _job_options(cluster: Cluster, folder: Path, name: str) -> dict[str, Any]:
    stem = shlex.quote(str(log_folder(cluster, folder) / name))
    log = f"{stem}-$(date +%Y%m%dT%H%M%S)-$(hostname)-$$.log"
    threads = "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1"
    options: dict[str, Any] = {
        "job_name": f"mortdask-{name}",
        "cores": cluster.cores,
        "processes": cluster.gpus or cluster.cores,
        "memory": cluster.memory,
        "walltime": cluster.walltime,
        "queue": cluster.queue,
        "project" if cluster.kind in ("sge", "lsf") else "account": cluster.account,
        "python": shlex.quote(cluster.python or sys.executable),
        "job_script_prologue": [f"exec >>{log} 2>&1", threads, *cluster.prologue],
        "job_extra_directives": ["-o /dev/null", "-e /dev/null", *cluster.directives],
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"],
    }
    if any(line.startswith("--mem") for line in cluster.directives):
        options["job_directives_skip"] = ["--mem"]
    if cluster.kind == "lsf":
        options["use_stdin"] = True
    if cluster.gpus:
        options |= {"worker_command": "dask_cuda.cli", "cores": max(cluster.cores, cluster.gpus)}
        options["worker_extra_args"] += ["--resources", "GPU=1"]
        if cluster.kind == "pbs":
            memory = dask_jobqueue.pbs.pbs_format_bytes_ceil(parse_bytes(cluster.memory))
            options["resource_spec"] = (
                f"select=1:ncpus={options['cores']}:mem={memory}:ngpus={cluster.gpus}"
            )
        elif not any(
            re.search("gres|gpus|gpu[= ]", line)
            for line in cluster.directives
            if "--mem" not in line
        ):
            options["job_extra_directives"].append(
                _GPU_DIRECTIVES[cluster.kind].format(cluster.gpus)
            )
    return options


def _interface(cluster: Cluster) -> str | None:
    """On a machine with no network, dask would guess an address that cannot be reached."""
    up = [name for name, state in psutil.net_if_stats().items() if state.isup]
    return cluster.interface or (up[0] if len(up) == 1 else None)


@contextmanager
def start_batch_cluster(cluster: Cluster, folder: Path) -> Iterator[Any]:
    logs, jobs = log_folder(cluster, folder), cluster.workers or 1
    logs.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            started = _cluster_class(cluster)(
                security=stack.enter_context(_temporary_security(logs)) if cluster.tls else None,
                interface=_interface(cluster),
                scheduler_options={"dashboard_address": f"{LOOPBACK}:0", "dashboard": False},
                **_job_options(cluster, folder, "worker"),
            )
            stack.enter_context(started)
            # Awaiting the first job's submission brings a refusal to light at once.
            started.sync(_submit_first, started)
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"{cluster.kind} did not start the workers: {error}") from None
        # Unlike a fixed size, this replaces jobs that are pre-empted or run out of time.
        started.adapt(minimum_jobs=jobs, maximum_jobs=jobs)
        yield started


async def _submit_first(cluster: Any) -> None:
    cluster.worker_spec.update(cluster.new_worker_spec())
    try:
        await cluster
    except Exception:
        # dask cannot close a cluster whose job never started, unless that job is marked.
        cluster.worker_spec.clear()
        for job in cluster._created:
            job.status = Status.failed
        raise


def worker_script(cluster: Cluster, folder: Path) -> str:
    """As it will be submitted, but for the scheduler's address and the credentials' folder."""
    scheme = "tls" if cluster.tls else "tcp"
    job = _cluster_class(cluster).job_cls(
        f"{scheme}://SCHEDULER:PORT",
        "NAME",
        security=_security(log_folder(cluster, folder) / "tls-TEMPORARY") if cluster.tls else None,
        protocol="tls://" if cluster.tls else None,
        interface=cluster.interface,
        **_job_options(cluster, folder, "worker"),
    )
    return str(job.job_script())


def driver_script(cluster: Cluster, folder: Path, arguments: Sequence[str]) -> str:
    """A job of one core that runs `mortdask` with these arguments."""
    own = {
        "cores": 1,
        "gpus": 0,
        "directives": [],
        "memory": cluster.driver_memory,
        "walltime": cluster.driver_walltime or cluster.walltime,
        "queue": cluster.driver_queue or cluster.queue,
    }
    options = _job_options(cluster.model_copy(update=own), folder, "run")
    job = _cluster_class(cluster).job_cls("", "", **options)
    command = f"exec {options['python']} -m mortdask {shlex.join(arguments)}"
    return "\n".join(
        [job.shebang, job.job_header, "", *options["job_script_prologue"], command, ""]
    )


def submit_script(cluster: Cluster, folder: Path, script: str) -> str:
    """What the batch system answers, which names the job."""
    log_folder(cluster, folder).mkdir(parents=True, exist_ok=True)
    command = _cluster_class(cluster).job_cls.submit_command.split()[0]
    try:
        answer = subprocess.run(
            [command], input=script, capture_output=True, text=True, check=False
        )
    except OSError as error:
        raise InputError(f"{command} cannot be run here: {error.strerror}") from None
    if answer.returncode:
        raise InputError(f"{command} refused the job: {answer.stderr.strip()}")
    return answer.stdout.strip()
