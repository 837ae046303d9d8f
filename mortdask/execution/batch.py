"""Batch scripts, through dask-jobqueue: of worker jobs, and of the job that carries the run."""

import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask_jobqueue
from dask.utils import parse_bytes
from distributed import Security

from mortdask.errors import InputError
from mortdask.job.schema import BATCH_SYSTEMS, Cluster

LOOPBACK = "127.0.0.1"
GPU = "GPU"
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
def temporary_security(logs: Path) -> Iterator[Security]:
    """A new key for each run, in a folder that only this user can read."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix="tls-", dir=logs) as name:
        for file, text in (("certificate.pem", made.tls_ca_file), ("key.pem", made.tls_worker_key)):
            Path(name, file).touch(0o600)
            Path(name, file).write_text(text)
        yield _security(Path(name))


def log_folder(cluster: Cluster, folder: Path) -> Path:
    return (folder / Path(cluster.logs).expanduser()).absolute()


def cluster_class(cluster: Cluster) -> Any:
    if cluster.kind not in BATCH_SYSTEMS:
        raise InputError(
            f"this needs a batch system: set kind to one of {', '.join(BATCH_SYSTEMS)} "
            "in [cluster], or pass --cluster FILE"
        )
    return getattr(dask_jobqueue, f"{cluster.kind.upper()}Cluster")


def _walltime(cluster: Cluster) -> str:
    """LSF takes [hour:]minute."""
    if cluster.kind != "lsf" or not re.fullmatch(r"\d+:\d+:\d+", cluster.walltime):
        return cluster.walltime
    hours, minutes, seconds = map(int, cluster.walltime.split(":"))
    return "{}:{:02}".format(*divmod(60 * hours + minutes + (seconds > 0), 60))


def _sge_directives(cluster: Cluster, cores: int) -> list[str]:
    """SGE counts memory by slot. A site's own names, given as `directives`, replace these."""
    given, per_slot = (
        " ".join(cluster.directives),
        -(-parse_bytes(cluster.memory) // cores // 2**20),
    )
    slots = [f"-pe smp {cores}"] * (cores > 1 and "-pe " not in given)
    return slots + [f"-l mem_free={per_slot}M"] * (not re.search(r"mem\w*=|h_data=|h_rss=", given))


def job_options(cluster: Cluster, folder: Path, name: str, label: str = "") -> dict[str, Any]:
    """The log's name begins with `name` and `label`."""
    stem = shlex.quote(str(log_folder(cluster, folder) / f"{name}{label}"))
    log = f"{stem}-$(date +%Y%m%dT%H%M%S)-$(hostname)-$$.log"
    threads = "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1"
    options: dict[str, Any] = {
        "job_name": f"mortdask-{name}",
        "cores": cluster.cores,
        "processes": cluster.gpus or cluster.cores,
        "memory": cluster.memory,
        "walltime": _walltime(cluster),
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
    if cluster.kind == "sge":
        options["job_extra_directives"] += _sge_directives(
            cluster, max(cluster.cores, cluster.gpus)
        )
    if cluster.gpus:
        options |= {"worker_command": "dask_cuda.cli", "cores": max(cluster.cores, cluster.gpus)}
        options["worker_extra_args"] += ["--resources", f"{GPU}=1"]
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


def worker_job(
    cluster: Cluster, folder: Path, address: str, name: str, security: Security | None
) -> Any:
    """Its workers' names and its log's begin with `name`."""
    return cluster_class(cluster).job_cls(
        address,
        name,
        security=security,
        protocol="tls://" if cluster.tls else None,
        interface=cluster.interface,
        **job_options(cluster, folder, "worker", f"-{name}"),
    )


def worker_script(cluster: Cluster, folder: Path) -> str:
    """As it will be submitted, but for the scheduler's address and the credentials' folder."""
    address = f"{'tls' if cluster.tls else 'tcp'}://SCHEDULER:PORT"
    security = _security(log_folder(cluster, folder) / "tls-TEMPORARY") if cluster.tls else None
    return str(worker_job(cluster, folder, address, "NAME", security).job_script())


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
    options = job_options(cluster.model_copy(update=own), folder, "run")
    job = cluster_class(cluster).job_cls("", "", **options)
    command = f"exec {options['python']} -m mortdask {shlex.join(arguments)}"
    return "\n".join(
        [job.shebang, job.job_header, "", *options["job_script_prologue"], command, ""]
    )


def submit_script(cluster: Cluster, folder: Path, script: str) -> str:
    """What the batch system answers, which names the job."""
    log_folder(cluster, folder).mkdir(parents=True, exist_ok=True)
    command = cluster_class(cluster).job_cls.submit_command.split()[0]
    try:
        answer = subprocess.run(
            [command], input=script, capture_output=True, text=True, check=False
        )
    except OSError as error:
        raise InputError(f"{command} cannot be run here: {error.strerror}") from None
    if answer.returncode:
        raise InputError(f"{command} refused the job: {answer.stderr.strip()}")
    return answer.stdout.strip()
