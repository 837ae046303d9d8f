"""The one form that all dynamics take: a central path plus a linear Gaussian deviation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array


@dataclass(frozen=True, eq=False)
class Process:
    """state[t] = central[t] + loading @ x[t], for t = 0 (the jump-off year) to the horizon.

    x[0] = initial @ z[0], and x[t] = transition @ x[t-1] + noise @ z[t], for standard normal z.
    Column j of `initial` and `noise` reads random stream `streams[j]`. Populations that are
    simulated jointly are correlated through the streams that they share.

    `scale`, by (step, column), multiplies z. After the first, step t reads its stream at t +
    `clock`, which lines up processes that start in different years. Both are set last: functions
    that combine processes do not keep them.
    """

    central: Array
    loading: Array
    transition: Array
    noise: Array
    initial: Array
    streams: Array
    scale: Array | None = None
    clock: int = 0

    @property
    def shock_scale(self) -> Array:
        return np.ones((len(self.central), len(self.streams))) if self.scale is None else self.scale

    @classmethod
    def of(
        cls, central: Array, loading: Array, transition: Array, noise: Array, initial: Array
    ) -> "Process":
        count = max(noise.shape[1], initial.shape[1])
        noise, initial = (np.pad(m, ((0, 0), (0, count - m.shape[1]))) for m in (noise, initial))
        return cls(central, loading, transition, noise, initial, np.arange(count))

    @classmethod
    def fixed(cls, central: Array) -> "Process":
        """States that follow `central` in every draw."""
        empty = np.zeros((0, 0))
        return cls.of(central, np.zeros((central.shape[1], 0)), empty, empty, empty)

    def select(self, columns: Sequence[int] | Array) -> "Process":
        """Some of the states, with only the hidden states and streams that they depend on."""
        loading = self.loading[columns]
        needed = (loading != 0).any(axis=0)
        while (more := (self.transition[needed] != 0).any(axis=0) & ~needed).any():
            needed |= more
        noise, initial = self.noise[needed], self.initial[needed]
        used = (noise != 0).any(axis=0) | (initial != 0).any(axis=0)
        return Process(
            self.central[:, columns],
            loading[:, needed],
            self.transition[needed][:, needed],
            noise[:, used],
            initial[:, used],
            self.streams[used],
            None if self.scale is None else self.scale[:, used],
            self.clock,
        )

    def covariance(self) -> Array:
        """The exact covariance of the states, by (step, state, state)."""
        hidden, steps = np.zeros_like(self.transition), []
        for step, scale in enumerate(self.shock_scale):
            root = (self.noise if step else self.initial) * scale
            hidden = self.transition @ hidden @ self.transition.T + root @ root.T
            steps.append(self.loading @ hidden @ self.loading.T)
        return np.array(steps)

    def advanced(self, steps: int) -> "Process":
        """The same process from `steps` years on, with the shocks of those years behind it."""
        initial = self.initial
        for _ in range(steps):
            initial = np.hstack([self.transition @ initial, self.noise])
        return Process.of(self.central[steps:], self.loading, self.transition, self.noise, initial)

    def with_lags(self, lags: int) -> "Process":
        """One state, and as further states its values 1 to `lags` years earlier."""
        loading = _diagonal([self.loading, np.eye(lags)])
        transition = np.vstack([np.pad(self.transition, ((0, 0), (0, lags))), loading[:-1]])
        rows = np.maximum(np.arange(len(self.central))[:, None] - np.arange(lags + 1), 0)
        noise, initial = (np.pad(m, ((0, lags), (0, 0))) for m in (self.noise, self.initial))
        return Process.of(self.central[rows, 0], loading, transition, noise, initial)


def _diagonal(blocks: Sequence[Array]) -> Array:
    whole = np.zeros(np.sum([block.shape for block in blocks], axis=0))
    row = column = 0
    for block in blocks:
        whole[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return whole


def side_by_side(*parts: Process) -> Process:
    """Independent processes as one, with the states of each in turn."""
    names = ("loading", "transition", "noise", "initial")
    matrices = [_diagonal([getattr(part, name) for part in parts]) for name in names]
    return Process.of(np.hstack([part.central for part in parts]), *matrices)


def summed(*parts: Process) -> Process:
    """The sum of independent processes that have the same states."""
    return replace(
        side_by_side(*parts),
        central=np.sum([part.central for part in parts], axis=0),
        loading=np.hstack([part.loading for part in parts]),
    )


def covariance_root(covariance: Array) -> Array:
    """The symmetric root, which is unique, and exists for singular matrices too.

    Directions of negative variance, which estimates by subtraction can have, get none.
    """
    values, vectors = np.linalg.eigh(np.atleast_2d(covariance))
    root: Array = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    return root


def thin_root(rows: Array) -> Array:
    """A root of `rows.T @ rows` with no more columns than `rows` has rows, and many zeros."""
    upper = np.asarray(np.linalg.qr(rows, mode="r"))
    root: Array = upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0)
    return root
