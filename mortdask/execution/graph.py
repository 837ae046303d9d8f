"""A dask graph, and what its runner needs to know of it."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

Key = tuple[str, int]
Listener = Callable[[Key, Any], None]


@dataclass(frozen=True)
class Observer:
    """`say` gets notes for the user; `advance` the tasks done and their total."""

    say: Callable[[str], None] = lambda text: None
    advance: Callable[[int, int], None] = lambda done, total: None


@dataclass(frozen=True)
class Graph:
    """The results of `reported` tasks come back. Those `on_device` go to GPUs, if they are used."""

    tasks: dict[Key, Any] = field(default_factory=dict)
    reported: list[Key] = field(default_factory=list)
    on_device: set[Key] = field(default_factory=set)
    token: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    def add(
        self, kind: str, task: Any, *needs: Any, on_device: bool = False, reported: bool = True
    ) -> Key:
        key = (f"{kind}-{self.token}", len(self.tasks))
        self.tasks[key] = (task, *needs)
        if reported:
            self.reported.append(key)
        if on_device:
            self.on_device.add(key)
        return key


class Runner(Protocol):
    """`slots` tasks run at once. `remote` workers do not inherit this process's state."""

    slots: int
    remote: bool
    description: str

    def execute(self, graph: Graph, listener: Listener, *, on_gpus: bool) -> None: ...

    def close(self) -> None: ...
