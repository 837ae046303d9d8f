"""`python -m benchmarks [NAME ...]`; by default all that need no GPU."""

import compileall
import os
import sys
from importlib import import_module

NAMES = (
    "kernels",
    "scenarios",
    "command",
    "fits",
    "stmomo",
    "sweep",
    "small",
    "scale",
    "cluster",
    "remote",
    "host",
    "queries",
    "valuation",
    "reading",
    "old_ages",
    "robustness",
    "backtest",
    "ensemble",
)

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    from benchmarks.common import HMD, ROOT

    if unknown := set(sys.argv[1:]) - {*NAMES, "gpu"}:
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}, gpu")
    if not HMD.is_dir():
        sys.exit(
            f"{HMD} is missing; set MORTDASK_DATA to the data folder (see docs/performance.md)"
        )
    # As an installed package has it.
    compileall.compile_dir(ROOT / "mortdask", quiet=1)
    for name in sys.argv[1:] or NAMES:
        module = import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__}", flush=True)
        module.run()
