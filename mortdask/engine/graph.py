"""One dask graph for a whole job: fit → refits → prepare → chunks → summary."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from mortdask.engine.fitting import fit_task, refit_batches, refit_task
from mortdask.engine.simulating import Run, chunk_task, prepare_task, summary_task
from mortdask.job.plan import Plan
from mortdask.kernels.projection import draw_key
from mortdask.store.manifest import Entry

Key = tuple[str, int]


@dataclass(frozen=True)
class Graph:
    """Chunks are a layer of their own, so that they alone can be sent to GPU workers."""

    others: dict[Key, Any]
    chunks: dict[Key, Any]

    @property
    def tasks(self) -> dict[Key, Any]:
        return self.others | self.chunks


def count_tasks(plan: Plan, entries: list[Entry]) -> int:
    fits = sum(1 + len(refit_batches(group)) for group in plan.groups)
    return fits + sum(2 + entry.chunks for entry in entries)


def build_graph(
    plan: Plan, entries: Mapping[tuple[str, ...], Entry], run: Run, *, on_workers: bool
) -> Graph:
    """Tasks read their inputs from the store, so they carry names and settings only."""
    graph = Graph({}, {})

    def add(kind: str, task: Any, *needs: Any) -> Key:
        layer = graph.chunks if kind == "chunk" else graph.others
        key = (f"{kind}-{run.token}", len(layer))
        layer[key] = (task, *needs)
        return key

    for group in plan.groups:
        fit = add("fit", partial(fit_task, run.store, group, on_workers))
        refits = [
            add("refit", partial(refit_task, run.store, group, run.seed, batch, on_workers), fit)
            for batch in range(len(refit_batches(group)))
        ]
        key = draw_key(run.seed, group.label, [unit[:2] for unit in group.units])
        for unit in group.units:
            for label, scenario in plan.scenarios.items():
                entry = entries[(*unit, label)]
                ready = add(
                    "prepare", partial(prepare_task, run, entry, scenario, key), [fit, *refits]
                )
                chunks = [
                    add("chunk", partial(chunk_task, run, entry, i), ready)
                    for i in range(entry.chunks)
                ]
                add("summary", partial(summary_task, run, entry, group.origin is not None), chunks)
    return graph
