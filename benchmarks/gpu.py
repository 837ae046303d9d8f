"""The CUDA kernel against the CPU's on one core. It needs a device and the extra `gpu`."""

import sys
from functools import partial

from benchmarks.common import report, seconds
from benchmarks.kernels import DRAWS, in_chunks, largest_error, us_projection
from mortdask.kernels.gpu import device_problem
from mortdask.measures.evaluation import kept_ages
from mortdask.models.registry import model_names


def run() -> None:
    if problem := device_problem():
        sys.exit(problem)
    for kind in model_names():
        projection = us_projection(kind)
        ages = kept_ages(None, projection.ages)
        cpu, gpu = (
            seconds(partial(in_chunks, projection, ages)),
            seconds(partial(in_chunks, projection, ages, "gpu", DRAWS)),
        )
        report(f"{kind}: times as fast as one core, copies included ({gpu:.3f} s)", cpu / gpu)
        report(
            "    largest error of ex against float64, years",
            largest_error(projection, ages, "gpu"),
            most=0.001,
        )
