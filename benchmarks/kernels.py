"""The fused kernel on one core, against plain NumPy and against its own bare exp calls."""

import ctypes
import re
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import HMD, report, seconds
from benchmarks.plain import BLOCK, plain_simulation
from mortdask.conventions import Array
from mortdask.data.reading import read_series
from mortdask.fitting.projecting import project
from mortdask.job.choice import Choice
from mortdask.kernels import compiler, fused, reference
from mortdask.kernels.builder import ARGUMENTS
from mortdask.kernels.llvm import LANES, LlvmBuilder
from mortdask.kernels.program import build
from mortdask.kernels.projection import Draws, Projection
from mortdask.kernels.recipe import drawn_parameters, make_recipe
from mortdask.lifetable.table import life_table
from mortdask.measures.evaluation import kept_ages
from mortdask.models.registry import model_names

DRAWS = 100_000
TARGETS = {"ch": 30, "ch as published": 30, "lee-carter": 60}


def us_projection(kind: str, **options: Any) -> Projection:
    both = read_series(HMD, populations=["USA"], sexes=["female", "male"])
    choice = Choice.of(kind, {"years": [1950, 2005], **options})
    return project(choice.fit(both if choice.joint != "none" else both[:1])[0], 2050, "fitted")[0]


def in_chunks(
    projection: Projection, ages: Array, backend: fused.Backend = "cpu", size: int = BLOCK
) -> None:
    for start in range(0, DRAWS, size):
        fused.simulate(projection, Draws((1, 2), range(start, start + size)), ["ex"], ages, backend)


def largest_error(projection: Projection, ages: Array, backend: fused.Backend = "cpu") -> float:
    draws, first = Draws((1, 2), range(1000)), int(projection.ages[0])
    paths = reference.parameters(
        projection.law, reference.states(projection.process, draws), projection.terms
    )
    exact = life_table(reference.rates(projection, paths)[1:], first, projection.sex)["ex"]
    found = fused.simulate(projection, draws, ["ex"], ages, backend).measures[0]
    return float(np.abs(found - exact[..., ages - first].transpose(0, 2, 1)).max())


def _seconds_per_exp() -> float:
    """A kernel that does nothing but the same vector exp, on values that stay in the cache."""
    builder, rows, rounds = LlvmBuilder(), 100, 200
    with builder.loop(rounds), builder.loop(rows) as row:
        builder.store("scratch", rows + row, np.exp(builder.load("scratch", row) * 0.0 + 1.0))
    kinds = [ctypes.c_int64 if kind == "index" else ctypes.c_void_p for kind in ARGUMENTS.values()]
    kernel = ctypes.CFUNCTYPE(None, *kinds)(compiler.address_of("simulate", builder.source()))
    count, memory = 100 * LANES, np.zeros((2 * rows + 1) * LANES, np.float32)
    aligned = memory.ctypes.data + -memory.ctypes.data % 64
    values = {name: 0 if kind == "index" else aligned for name, kind in ARGUMENTS.items()}
    return seconds(partial(kernel, *(values | {"count": count}).values())) / (count * rows * rounds)


def _vector_share(projection: Projection) -> float:
    """Of the float multiplications, additions and divisions in the assembly, those on vectors."""
    text = compiler.assembly(build(LlvmBuilder(), make_recipe(projection, ["ex"])))
    kinds = re.findall(r"^\s*v?(?:mul|add|sub|div|fn?m(?:add|sub)\d*)([ps])s\b", text, re.MULTILINE)
    return kinds.count("p") / len(kinds) if kinds else float("nan")


def run() -> None:
    per_exp = _seconds_per_exp()
    cases = {kind: partial(us_projection, kind) for kind in model_names()}
    cases["ch as published"] = partial(us_projection, "ch", as_published=True)
    for kind, make in cases.items():
        projection = make()
        ages, plan = kept_ages(None, projection.ages), make_recipe(projection, ["ex"])
        ours = seconds(partial(in_chunks, projection, ages), 3)
        plain = (
            seconds(partial(plain_simulation, projection, BLOCK, ages), 2 if kind in TARGETS else 1)
            * DRAWS
            / BLOCK
        )
        rate = plan.law.rate
        inner = rate.depending_on({*drawn_parameters(plan.law), *plan.picks}) - {*plan.per_year}
        calls = sum(rate.nodes[node][0] in ("exp", "exp2", "expm1", "log") for node in inner)
        bare = per_exp * calls * DRAWS * (len(projection.years) - 1) * len(projection.ages)
        report(
            f"{kind}: times as fast as NumPy ({ours:.2f} s, {plain:.1f} s)",
            plain / ours,
            TARGETS.get(kind, 15),
        )
        report("    share of the rate of its bare exp calls", bare / ours)
        report(
            "    share of float arithmetic that is vectorised (x86)",
            _vector_share(projection),
            0.99,
        )
        report(
            "    largest error of ex against float64, years",
            largest_error(projection, ages),
            most=0.001,
        )
