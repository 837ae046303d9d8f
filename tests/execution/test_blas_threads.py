"""Linear algebra has one thread inside mortdask, and the user's setting afterwards."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from mortdask.blas import one_blas_thread

ROOT = Path(__file__).parents[2]
SLOW_ENTRIES = ["forked", "backtest", "spawned", "one-year", "scheduler"]


def fresh_python(*arguments, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=ROOT, env=environment | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    "entry",
    ["threads", "fit", "query"]
    + [pytest.param(entry, marks=pytest.mark.slow) for entry in SLOW_ENTRIES],
)
def test_every_blas_has_one_thread_inside_and_the_users_threads_afterwards(entry, tmp_path):
    log = tmp_path / "log"
    report = fresh_python("-m", "tests.execution.blas_probe", entry, tmp_path, PROBE_LOG=str(log))
    inside = [json.loads(line) for line in log.read_text().splitlines()]
    assert inside
    assert all(set(threads) == {1} for threads in inside)
    # NumPy's library keeps the user's choice, and SciPy's, if it has its own, gets its default.
    assert report["after"].count(report["chosen"]) == 1
    assert set(report["after"]) <= {report["chosen"], report["default"]}
    assert report["variables"] == []


def test_a_run_that_needs_no_scipy_loads_none(tmp_path):
    code = (
        "import json, sys, mortdask; from tests.support import job;"
        "mortdask.run(job(), sys.argv[1]); print(json.dumps('scipy.linalg' in sys.modules))"
    )
    assert fresh_python("-c", code, tmp_path / "a.zarr") is False


def test_the_limit_lasts_until_its_last_holder_leaves(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1"
    assert os.environ["OPENBLAS_NUM_THREADS"] == "7"
