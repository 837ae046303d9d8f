"""Each batch system gets scripts that say what the job says, and its queue's listing is read."""

import shlex
import subprocess

import pytest

import mortdask
from mortdask.execution.worker_jobs import queue_states
from tests.support import cli, job, write_job


@pytest.mark.parametrize(
    ("kind", "mark", "gpus"),
    [
        ("slurm", "#SBATCH", "--gres=gpu:2"),
        ("pbs", "#PBS", "ngpus=2"),
        ("sge", "#$", "gpu=2"),
        ("lsf", "#BSUB", "num=2"),
    ],
)
def test_scripts_quote_what_the_job_file_says(tmp_path, kind, mark, gpus):
    folder = tmp_path / "my $(jobs) 'here'"
    folder.mkdir()
    cluster = {
        "kind": kind,
        "gpus": 2,
        "queue": "long",
        "walltime": "01:00",
        "python": "/opt/my python",
    }
    path = write_job(folder / "job.toml", job(cluster=cluster))
    scripts = mortdask.submit(path, dry_run=True)
    run, worker = (
        shlex.split(scripts[name].strip().splitlines()[-1]) for name in ("run", "worker")
    )
    assert run == [
        "exec",
        "/opt/my python",
        "-m",
        "mortdask",
        "run",
        str(path),
        "--out",
        str(folder / "job.zarr"),
    ]
    assert worker[:4] == ["/opt/my python", "-m", "dask_cuda.cli", "tls://SCHEDULER:PORT"]
    assert worker[worker.index("--tls-key") + 1].startswith(str(folder))
    assert worker[worker.index("--dashboard-address") + 1] == "127.0.0.1:0"
    assert f"{mark} -" in scripts["run"]
    assert gpus in scripts["worker"]
    assert gpus not in scripts["run"]
    assert all(
        subprocess.run(["bash", "-n"], input=text, text=True, check=False).returncode == 0
        for text in scripts.values()
    )
    assert scripts["run"] in cli("submit", path, "--dry-run").stdout
    assert list(folder.iterdir()) == [path]


def test_submit_needs_a_batch_system(tmp_path):
    done = cli("submit", write_job(tmp_path / "job.toml", job()))
    assert (done.exit_code, "needs a batch system" in done.stderr) == (2, True)


def test_lsf_gets_hours_and_minutes_and_sge_its_cores_and_memory(tmp_path):
    def worker(kind):
        cluster = {"kind": kind, "cores": 4, "memory": "8GiB", "walltime": "26:30:10"}
        return mortdask.submit(write_job(tmp_path / "j.toml", job(cluster=cluster)), dry_run=True)[
            "worker"
        ]

    assert "#BSUB -W 26:31\n" in worker("lsf")
    assert "#$ -pe smp 4\n#$ -l mem_free=2048M\n" in worker("sge")


@pytest.mark.parametrize(
    ("kind", "command", "listing"),
    [
        ("slurm", "squeue", "11 PENDING\n12 RUNNING\n13 COMPLETING"),
        (
            "pbs",
            "qstat",
            "Job ID User S Time\n11.pbs me q n -- 1 2 4gb 01:00 Q --\n"
            "12.pbs me q n 7 1 2 4gb 01:00 R 00:01\n"
            "13.pbs me q n 7 1 2 4gb 01:00 E 00:09",
        ),
        (
            "sge",
            "qstat",
            "job-ID prior name user state\n----\n 11 0.5 n me qw 01/01\n"
            " 12 0.5 n me r 01/01\n 13 0.5 n me Eqw 01/01",
        ),
        ("lsf", "bjobs", "JOBID USER STAT QUEUE\n11 me PEND q\n12 me RUN q\n13 me EXIT q"),
    ],
)
def test_each_queues_listing_is_understood(tmp_path, monkeypatch, kind, command, listing):
    (tmp_path / command).write_text(f"#!/bin/sh\necho '{listing}'\n")
    (tmp_path / command).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert queue_states(kind) == {"11": "waiting", "12": "running"}
