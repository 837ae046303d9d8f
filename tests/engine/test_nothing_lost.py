"""A run that is killed, stopped or cut off resumes to the bytes of an undisturbed one."""

import errno
import os
import resource
import shutil
import signal
import time

import psutil
import pytest

import mortdask
from mortdask.store import lock
from mortdask.store.files import Files
from tests.support import cli, contents, job, stamps, start, write_job

JOB = job(
    {"a": {"kind": "lee-carter"}, "b": {"kind": "simple-projection"}},
    forecast={"draws": 160_000, "chunk_size": 2000},
    output={"ages": [65]},
)
SMALL = job(forecast={"draws": 100, "chunk_size": 50})


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    mortdask.run(JOB, folder, workers=1)
    return contents(folder)


def run_until(tmp_path, chunks):
    """A real run, paused once `chunks` more are done."""
    chunks += len(list(tmp_path.glob("job.zarr/forecasts/*/*/*/*/ex/c.*")))
    process = start(
        "run", write_job(tmp_path / "job.toml", JOB), "--workers", 2, start_new_session=True
    )
    store, deadline = tmp_path / "job.zarr", time.monotonic() + 120
    while (
        not (store / "zarr.json").exists()
        or len(list(store.glob("forecasts/*/*/*/*/ex/c.*"))) < chunks
    ):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)
    os.killpg(process.pid, signal.SIGSTOP)
    return process, psutil.Process(process.pid).children()


@pytest.mark.slow
def test_a_run_that_is_stopped_again_and_again_ends_as_an_undisturbed_one(tmp_path, undisturbed):
    store = tmp_path / "job.zarr"
    for chunks, stop in (
        (0, signal.SIGKILL),
        (3, signal.SIGKILL),
        (4, signal.SIGTERM),
        (4, signal.SIGINT),
        (4, signal.SIGKILL),
    ):
        process, workers = run_until(tmp_path, chunks)
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        os.killpg(process.pid, signal.SIGCONT)
        errors = process.communicate(timeout=60)[1]
        psutil.wait_procs(workers, timeout=0.3)
        assert process.returncode == (-stop if stop == signal.SIGKILL else 128 + stop)
        assert "Traceback" not in errors
        assert "pending" in cli("status", store).stdout
    asked = cli("query", store)
    assert asked.exit_code == 1
    assert "unfinished" in asked.stderr
    finished = {
        path: stamp
        for path, stamp in stamps(store).items()
        if (path.parents[1] / "ex" / path.name).exists()
    }
    mortdask.run(JOB, store, workers=1)
    assert finished.items() <= stamps(store).items()
    assert contents(store) == undisturbed


def test_a_killed_worker_is_replaced_and_a_second_run_is_refused(tmp_path, undisturbed):
    process, workers = run_until(tmp_path, 5)
    second = cli("run", tmp_path / "job.toml", "--workers", 1)
    workers[0].kill()
    os.killpg(process.pid, signal.SIGCONT)
    errors = process.communicate(timeout=120)[1]
    assert second.exit_code == 2
    assert f"in use by another run (process {process.pid}" in second.stderr
    assert process.returncode == 0, errors
    assert contents(tmp_path / "job.zarr") == undisturbed


@pytest.mark.slow
def test_a_run_cut_off_at_every_other_write_resumes_to_the_same_bytes(tmp_path, monkeypatch):
    write, budget = Files.write, [10**6]

    def failing(self, key, parts):
        budget[0] -= key != lock.LOCK
        if budget[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, key, parts)

    monkeypatch.setattr(Files, "write", failing)
    mortdask.run(SMALL, tmp_path / "whole", workers=1)
    expected, store = contents(tmp_path / "whole"), tmp_path / "cut"
    for allowed in range(0, 10**6 - budget[0], 2):
        budget[0] = allowed
        with pytest.raises(mortdask.IncompleteError, match="No space left"):
            mortdask.run(SMALL, store, workers=1)
        budget[0] = 10**6
        mortdask.run(SMALL, store, workers=1)
        assert contents(store) == expected, allowed
        shutil.rmtree(store)


def test_a_write_that_the_system_cuts_short_is_reported_and_resumed(tmp_path, undisturbed):
    path = write_job(tmp_path / "job.toml", JOB)
    process = start(
        "run", path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (150_000,) * 2)
    )
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert "run the same command again" in errors
    assert "Traceback" not in errors
    mortdask.run(path, workers=1)
    assert contents(tmp_path / "job.zarr") == undisturbed
