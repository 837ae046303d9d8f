"""Six scenarios in one pass of the kernel, against hand-tuned C that does only the life tables."""

import subprocess
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, report, scratch
from benchmarks.kernels import DRAWS, us_projection
from benchmarks.pairs import compare
from benchmarks.plain import BLOCK
from mortdask.kernels import fused
from mortdask.kernels.llvm.vectors import AVX512
from mortdask.kernels.projection import Draws, Projection
from mortdask.scenarios.change import change_of
from mortdask.scenarios.scenario import Scenario

_YARDSTICK = DATA.parent / "tools" / "life_table_limit.c"
# The number of terms b(x) k(t) in each model's law.
_FACTORS = {"lee-carter": 1, "ensemble": 7}
# Those of the shipped sweep.
_SCENARIOS = (
    Scenario(),
    Scenario(pace=0.5),
    Scenario(pace=1.5),
    Scenario(long_term_rate=0.015, taper=(85, 110)),
    Scenario(shock=0.3, start=2030, ages=(50, 110)),
    Scenario(stress=-0.2),
)


def _compiled_yardstick(folder: Path) -> Path:
    source = _YARDSTICK.read_text()
    if not AVX512:
        # Its vectors of 16 floats would be split badly, and it would be no yardstick.
        source = source.replace("WIDTH = 16", "WIDTH = 8")
    program = folder / "limit"
    command = ["cc", "-O3", "-march=native", "-x", "c", "-", "-o", str(program), "-lm"]
    subprocess.run(command, input=source, text=True, check=True)
    return program


def _seconds_in_c(program: Path, factors: int) -> float:
    command = [str(program), str(factors), str(len(_SCENARIOS))]
    answer = subprocess.run(command, capture_output=True, text=True, check=True)
    return float(answer.stdout.split()[0])


def _seconds_in_kernel(projections: list[Projection]) -> float:
    """Return the CPU time for e0 and e65, with the random numbers and paths that C leaves out."""
    started = time.process_time()
    for start in range(0, DRAWS, BLOCK):
        draws = Draws((1, 2), range(start, start + BLOCK))
        launches = [
            fused.life_tables([projection], draws, ["ex"], np.array([0, 65]))
            for projection in projections
        ]
        list(fused.run(launches))
    return time.process_time() - started


def run() -> None:
    with scratch() as folder:
        program = _compiled_yardstick(folder)
        for kind, factors in _FACTORS.items():
            baseline = us_projection(kind)
            changes = [change_of(scenario, baseline, "USA") for scenario in _SCENARIOS]
            ours = partial(_seconds_in_kernel, [change.applied_to(baseline) for change in changes])
            ours()  # This compiles the kernel.
            times = compare(ours, partial(_seconds_in_c, program, factors))
            report(f"{kind}: times the time of C ({times})", 1 / times.speedup, most=1.5)
