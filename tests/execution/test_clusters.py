"""A run on a scheduler, on several hosts, under Slurm or into S3 gives the store of a local run."""

import os
import shutil
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
import xarray as xr

import mortdask
from tests.support import ROOT, cli, contents, job, local_cluster, write_job

JOB = job(
    {"lee-carter": {}, "jam-jar": {}},
    forecast={"draws": 12_000, "chunk_size": 500},
    output={"ages": [65]},
)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    mortdask.run(JOB, folder, workers=1)
    return contents(folder)


def test_a_scheduler_gives_the_same_store_though_a_worker_is_killed(tmp_path, local):
    with local_cluster(n_workers=2) as cluster:
        victim, done = psutil.Process(cluster.workers[0].pid), threading.Event()

        def kill():
            while not list(tmp_path.glob("forecasts/*/*/*/*/ex/c.*")) and not done.is_set():
                time.sleep(0.005)
            victim.kill()

        killer = threading.Thread(target=kill)
        killer.start()
        try:
            mortdask.run(JOB, tmp_path, scheduler=cluster.scheduler_address)
        finally:
            done.set()
            killer.join()
        with pytest.raises(mortdask.InputError, match="no worker declares a GPU"):
            mortdask.run(JOB, tmp_path, scheduler=cluster.scheduler_address, backend="gpu")
    assert contents(tmp_path) == local


def test_a_scheduler_that_does_not_answer_is_an_error_and_leaves_no_store(tmp_path, monkeypatch):
    monkeypatch.setattr("mortdask.execution.scheduler._CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(mortdask.InputError, match="no dask scheduler answers"):
            mortdask.run(
                JOB, tmp_path / "store", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}"
            )
    assert not (tmp_path / "store").exists()


@pytest.mark.slow
def test_a_store_on_s3_answers_resumes_and_verifies_like_a_local_one(tmp_path, monkeypatch):
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        settings = {
            "ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
            "ACCESS_KEY_ID": "test",
            "SECRET_ACCESS_KEY": "test",
            "EC2_METADATA_DISABLED": "true",
            "DEFAULT_REGION": "us-east-1",
        }
        for name, value in settings.items():
            monkeypatch.setenv(f"AWS_{name}", value)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        s3fs.S3FileSystem().mkdir("forecasts")
        url, tables = "s3://forecasts/us.zarr", job(forecast={"chunk_size": 150})
        remote, here = mortdask.run(tables, url), mortdask.run(tables, tmp_path, workers=1)
        assert remote.query(age=67).equals(here.query(age=67))
        assert (
            "0 computed, 2 kept"
            in cli("run", write_job(tmp_path / "job.toml", tables), "--out", url).stderr
        )
        assert cli("status", url, "--verify").exit_code == 0
        draws = xr.open_zarr(
            url, group="forecasts/USA/female/lee-carter/baseline", consolidated=False
        )["ex"]
        assert np.array_equal(draws, here.draws())
    finally:
        server.stop()


HOSTS_SCRIPT = """
set -e
mkdir -p /run/netns && mount -t tmpfs none /run/netns
ip link add switch type bridge && ip link set switch up
for n in 1 2 3; do
  ip netns add host$n
  ip link add port$n type veth peer name eth0 netns host$n
  ip link set port$n master switch up
  ip -n host$n addr add 192.0.2.$n/24 dev eth0
  ip -n host$n link set eth0 up && ip -n host$n link set lo up
done
quiet="--no-dashboard --dashboard-address 127.0.0.1:0"
ip netns exec host1 "$0" -m distributed.cli.dask_scheduler --host 192.0.2.1 $quiet 2>scheduler.log &
started=$!
# A worker that is only asked to stop may wait for its scheduler for ever.
trap 'kill -9 $started 2>/dev/null || true' EXIT
for n in 2 3; do
  ip netns exec host$n "$0" -m distributed.cli.dask_worker 192.0.2.1:8786 --host 192.0.2.$n \\
    --no-nanny --nthreads 1 $quiet 2>worker$n.log &
  victim=$! started="$started $!"
done
until [ "$(grep -c 'Register worker' scheduler.log)" = 2 ]; do sleep 0.1; done
ip netns exec host1 "$0" -m mortdask run job.toml --scheduler tcp://192.0.2.1:8786 &
run=$!
until ls job.zarr/forecasts/*/*/*/*/ex/c.0.0.0 >/dev/null 2>&1; do sleep 0.01; done
kill -9 $victim
test ! -e job.zarr/summary
wait $run
"""


@pytest.mark.slow
def test_three_hosts_give_the_local_store_though_one_dies(tmp_path, local):
    if os.geteuid() or not shutil.which("ip"):
        pytest.skip("it needs root and iproute2, to make network namespaces of its own")
    write_job(tmp_path / "job.toml", JOB)
    command = ["unshare", "-nm", "timeout", "120", "bash", "-c", HOSTS_SCRIPT, sys.executable]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "Remove worker addr: tcp://192.0.2.3" in (tmp_path / "scheduler.log").read_text()
    assert contents(tmp_path / "job.zarr") == local


SLURM_SCRIPT = """
set -e
"$0" -m mortdask run job.toml --cluster refused.toml 2>refusal || echo $? >>refusal
"$0" -m mortdask run job.toml --cluster broken.toml --out b.zarr 2>broken || echo $? >>broken
"$0" -m mortdask run job.toml --cluster pairs.toml --out pairs.zarr 2>pairs &
until grep -q 'wait in the queue' pairs; do sleep 0.2; done
scontrol release "$(squeue -h -o %i)"
until ls pairs.zarr/forecasts/*/*/*/*/ex/c.0.0.0 >/dev/null 2>&1; do sleep 0.02; done
scancel --signal=KILL --full --name=mortdask-worker
until [ -n "$(squeue -h -t PENDING)" ]; do sleep 0.2; done
scontrol release "$(squeue -h -t PENDING -o %i)"
wait $!
"$0" -m mortdask submit job.toml
until ls job.zarr/forecasts/*/*/*/*/ex/c.0.0.0 >/dev/null 2>&1; do sleep 0.05; done
scancel --name=mortdask-worker
while [ -n "$(squeue -h)" ]; do sleep 0.5; done
"""


@pytest.mark.slow
@pytest.mark.slurm
def test_a_submitted_job_survives_preemption_and_equals_a_local_run(shared, tmp_path, local):
    if os.geteuid() or not shutil.which("slurmctld"):
        pytest.skip(
            "it needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2"
        )
    folder = tmp_path / "a folder"
    folder.mkdir()
    write_job(
        folder / "job.toml",
        JOB | {"cluster": {"kind": "slurm", "memory": "2GB", "driver_memory": "2GB"}},
    )
    (folder / "refused.toml").write_text('kind = "slurm"\nqueue = "absent"')
    (folder / "broken.toml").write_text('kind = "slurm"\npython = "/no/such/python"')
    (folder / "pairs.toml").write_text('kind = "slurm"\ncores = 2\ndirectives = ["--hold"]')
    command = [
        "bash",
        shared / "tools/with-slurm",
        "timeout",
        "240",
        "bash",
        "-c",
        SLURM_SCRIPT,
        sys.executable,
    ]
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=False,
    )
    logs = "".join(path.read_text() for path in (folder / "logs").glob("*.log"))
    assert done.returncode == 0, done.stderr + logs
    assert "scheduler at tls://" in logs
    assert contents(folder / "job.zarr") == local, logs
    assert not list((folder / "logs").glob("tls-*"))
    assert "invalid partition" in (folder / "refusal").read_text()
    assert (folder / "refusal").read_text().endswith("2\n")
    assert "/no/such/python: No such file" in (folder / "broken").read_text()
    assert (folder / "broken").read_text().endswith("1\n")
    assert "has ended, and is replaced" in (folder / "pairs").read_text()
    assert contents(folder / "pairs.zarr") == local
