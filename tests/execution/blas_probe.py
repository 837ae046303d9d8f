"""Run one entry of mortdask in a fresh process, and record BLAS's threads inside and after it.

Usage: python -m tests.execution.blas_probe ENTRY FOLDER
"""

import json
import os
import sys
import threading
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import dask
import pandas as pd
from threadpoolctl import threadpool_info, threadpool_limits

import mortdask
from mortdask.models.registry import find_model
from mortdask.results.computing import Place


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def record(backend=None):
    """Load SciPy's BLAS as late as a fit does, and note the threads of every library."""
    import_module("scipy.linalg")
    with Path(os.environ["PROBE_LOG"]).open("a") as log:
        log.write(json.dumps(blas_threads()) + "\n")


def recording_fit(series, options):
    record()
    return find_model("lee-carter").fit(series, options)


def enter(entry, folder):
    from tests.execution import blas_probe as probe  # Workers import it by this name.

    mortdask.register("probe", replace(find_model("lee-carter"), fit=probe.recording_fit))
    job = {
        "data": {"source": "sample", "populations": ["USA"], "years": [1990, 2010]},
        "models": {"probe": {}},
        "forecast": {"until": 2060, "draws": 20},
        "backtest": {"origins": [2005], "horizon": 2},
    }
    store = folder / "store.zarr"
    if entry == "fit":
        mortdask.fit("sample", "probe", "USA", "male", years=[1990, 2010])
    elif entry == "backtest":
        mortdask.backtest(job, store, workers=1)
    elif entry == "query":
        Place().map("probe", [probe.record])
    elif entry == "one-year":
        model = mortdask.fit("sample", "probe", "USA", "male", years=[1990, 2010])
        Path(os.environ["PROBE_LOG"]).unlink()
        book = pd.DataFrame({"sex": ["male"], "age": [80], "amount": [1.0]})
        model.forecast(2060, draws=20).value(
            book, year=2010, interest=0.02, one_year=True, refits=100
        )
    elif entry == "scheduler":
        from distributed import LocalCluster

        options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
        # Left alone, dask would limit its workers itself, and this process with them.
        unlimited = dask.config.set({"distributed.nanny.pre-spawn-environ": {}})
        with unlimited, LocalCluster(**options) as cluster:
            Place(scheduler=cluster.scheduler_address).map("probe", [probe.record])
    else:
        if entry == "spawned":
            threading.Thread(target=threading.Event().wait, daemon=True).start()
        kind = "threads" if entry == "threads" else "processes"
        mortdask.run(job, store, cluster={"kind": kind, "workers": 1})


def main(entry, folder):
    default = blas_threads()[0]
    chosen = default + 1
    threadpool_limits(chosen)
    enter(entry, folder)
    import_module("scipy.linalg")
    variables = [name for name in os.environ if name.endswith("_NUM_THREADS")]
    after = {"default": default, "chosen": chosen, "after": blas_threads(), "variables": variables}
    print(json.dumps(after))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
