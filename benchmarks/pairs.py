"""Time two things side by side, and run the earlier version that some targets refer to.

A machine's speed drifts. So the two sides take turns, each turn gives a ratio, and the median of
those ratios is the figure.
"""

import compileall
import io
import os
import subprocess
import tarfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.common import ROOT, scratch

# The commit that the targets call "before".
BEFORE = "f7f6075"
PAIRS = int(os.environ.get("MORTDASK_PAIRS", "5"))


@dataclass(frozen=True)
class Comparison:
    """The median seconds of each side, and the median over the pairs of `theirs / ours`."""

    ours: float
    theirs: float
    speedup: float

    def __str__(self) -> str:
        return f"{self.ours:.3g} s against {self.theirs:.3g} s"


def timed(work: Callable[[], Any]) -> Callable[[], float]:
    """Return a function that does the work, and returns the seconds that it took."""

    def seconds_taken() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return seconds_taken


def compare(
    ours: Callable[[], float], theirs: Callable[[], float], pairs: int = PAIRS
) -> Comparison:
    """Call the two functions in turn. Each does its side's work, and returns its seconds."""
    our_times = []
    their_times = []
    for _ in range(pairs):
        their_times.append(theirs())
        our_times.append(ours())
    ratios = [their / our for our, their in zip(our_times, their_times, strict=True)]
    return Comparison(median(our_times), median(their_times), median(ratios))


@contextmanager
def earlier_version() -> Iterator[Path]:
    """Give a folder in which `python -m mortdask` runs the commit `BEFORE`."""
    command = ["git", "archive", BEFORE, "mortdask"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    with scratch() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)
        yield folder
