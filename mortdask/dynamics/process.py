"""The one form that all dynamics take: a central path plus a linear Gaussian deviation.

For steps t from 0, the jump-off year, to the horizon, and independent standard normal z[t]:

    state[t] = central[t] + loading @ x[t]
    x[t]     = transition @ x[t-1] + noise @ z[t]
    x[0]     = initial @ z[0]

The *states* are what a law reads, such as Lee-Carter's k. The *hidden states* x are whatever it
takes to carry their deviations forward, such as the sum of the shocks so far and the drift's error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mortdask.conventions import Array


@dataclass(frozen=True, eq=False)
class Process:
    """The future of some states, in the form that the top of this file gives.

    central: The states' path without shocks, by (step, state).
    loading: How the hidden states move the states, by (state, hidden state).
    transition: How the hidden states pass from one year to the next. It is square.
    noise: The effect of each year's shocks, by (hidden state, shock).
    initial: The uncertainty that there is at the jump-off already, by (hidden state, shock).
    streams: The number of the random stream that each shock reads. Populations that are simulated
        jointly are correlated through the streams that they share.
    scale: A factor on z by (step, shock), or None for 1.
    clock: After the first, step t reads its streams at t + `clock`. This lines up processes that
        start in different years.

    Set `scale` and `clock` last, since the functions that combine processes do not keep them.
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
        """Return the factor on z by (step, shock), also where no `scale` is set."""
        if self.scale is None:
            return np.ones((len(self.central), len(self.streams)))
        return self.scale

    @classmethod
    def of(
        cls, central: Array, loading: Array, transition: Array, noise: Array, initial: Array
    ) -> "Process":
        """Return a process whose shocks read the streams 0, 1, 2 and so on.

        If `noise` and `initial` differ in width, the narrower is filled up with zeros.
        """
        n_shocks = max(noise.shape[1], initial.shape[1])
        noise = with_zeros(noise, columns=n_shocks - noise.shape[1])
        initial = with_zeros(initial, columns=n_shocks - initial.shape[1])
        return cls(central, loading, transition, noise, initial, streams=np.arange(n_shocks))

    @classmethod
    def fixed(cls, central: Array) -> "Process":
        """Return a process without shocks, whose states follow `central` in every draw."""
        n_states = central.shape[1]
        empty = np.zeros((0, 0))
        return cls.of(central, np.zeros((n_states, 0)), empty, empty, empty)

    def select(self, columns: Sequence[int] | Array) -> "Process":
        """Return some of the states, with only the hidden states and shocks that move them."""
        loading = self.loading[columns]
        needed = self._hidden_states_behind(loading)
        noise = self.noise[needed]
        initial = self.initial[needed]
        used_shocks = (noise != 0).any(axis=0) | (initial != 0).any(axis=0)
        return Process(
            central=self.central[:, columns],
            loading=loading[:, needed],
            transition=self.transition[needed][:, needed],
            noise=noise[:, used_shocks],
            initial=initial[:, used_shocks],
            streams=self.streams[used_shocks],
            scale=None if self.scale is None else self.scale[:, used_shocks],
            clock=self.clock,
        )

    def _hidden_states_behind(self, loading: Array) -> Array:
        """Return a mask of the hidden states that `loading` reads, and of all that feed those."""
        needed: Array = np.any(loading != 0, axis=0)
        while True:
            feeding = (self.transition[needed] != 0).any(axis=0)
            if not (feeding & ~needed).any():
                return needed
            needed |= feeding

    def covariance(self) -> Array:
        """Return the exact covariance of the states, by (step, state, state)."""
        of_hidden = np.zeros_like(self.transition)
        of_states = []
        for step, scale in enumerate(self.shock_scale):
            shocks = self.initial if step == 0 else self.noise
            root = shocks * scale
            of_hidden = self.transition @ of_hidden @ self.transition.T + root @ root.T
            of_states.append(self.loading @ of_hidden @ self.loading.T)
        return np.array(of_states)

    def advanced(self, steps: int) -> "Process":
        """Return the same process, starting `steps` years later.

        The shocks of the years that are passed over become uncertainty at the new start.
        """
        initial = self.initial
        for _ in range(steps):
            initial = np.hstack([self.transition @ initial, self.noise])
        return Process.of(self.central[steps:], self.loading, self.transition, self.noise, initial)

    def with_lags(self, lags: int) -> "Process":
        """Return this process of one state, with its values 1 to `lags` years earlier as states.

        A lag that reaches back before the jump-off has the central value of the jump-off year.
        """
        # Each lag is a new hidden state, which takes over last year's value of the state before it.
        loading = _block_diagonal([self.loading, np.eye(lags)])
        transition = np.vstack([with_zeros(self.transition, columns=lags), loading[:-1]])
        steps = np.arange(len(self.central))[:, None]
        lagged_steps = np.maximum(steps - np.arange(lags + 1), 0)
        return Process.of(
            central=self.central[lagged_steps, 0],
            loading=loading,
            transition=transition,
            noise=with_zeros(self.noise, rows=lags),
            initial=with_zeros(self.initial, rows=lags),
        )


@dataclass(frozen=True, eq=False)
class NamedProcess(Process):
    """A process that knows its states' names, until it is joined to a law.

    The names are no field of `Process`, since a store keeps all of those. The functions that select
    or combine processes do not keep the names.
    """

    names: tuple[str, ...] = ()

    @classmethod
    def naming(cls, process: Process, names: Sequence[str]) -> "NamedProcess":
        """Return the same process, with one name for each state."""
        return cls(**_fields_of(process), names=tuple(names))

    def in_order_of(self, law_states: Sequence[str]) -> Process:
        """Return a plain process, with its states in the law's order if both have the same names.

        Otherwise the states keep their order.
        """
        process = Process(**_fields_of(self))
        is_reordered = self.names != tuple(law_states) and sorted(self.names) == sorted(law_states)
        if not is_reordered:
            return process
        columns = [self.names.index(name) for name in law_states]
        return replace(process, central=self.central[:, columns], loading=self.loading[columns])


def _fields_of(process: Process) -> dict[str, Any]:
    return {field.name: getattr(process, field.name) for field in fields(Process)}


def with_zeros(matrix: Array, *, rows: int = 0, columns: int = 0) -> Array:
    """Return the matrix with rows of zeros added below it, and columns of zeros to its right."""
    height, width = matrix.shape
    padded = np.zeros((height + rows, width + columns), matrix.dtype)
    padded[:height, :width] = matrix
    return padded


def _block_diagonal(blocks: Sequence[Array]) -> Array:
    """Return the matrix that has these blocks along its diagonal, and zeros elsewhere."""
    heights, widths = zip(*(block.shape for block in blocks), strict=True)
    matrix = np.zeros((sum(heights), sum(widths)))
    row = column = 0
    for block in blocks:
        height, width = block.shape
        matrix[row : row + height, column : column + width] = block
        row += height
        column += width
    return matrix


def side_by_side(*processes: Process) -> Process:
    """Return independent processes as one, which has the states of each in turn."""
    return Process.of(
        central=np.hstack([process.central for process in processes]),
        loading=_block_diagonal([process.loading for process in processes]),
        transition=_block_diagonal([process.transition for process in processes]),
        noise=_block_diagonal([process.noise for process in processes]),
        initial=_block_diagonal([process.initial for process in processes]),
    )


def summed(*processes: Process) -> Process:
    """Return the sum of independent processes that have the same states."""
    return replace(
        side_by_side(*processes),
        central=np.sum([process.central for process in processes], axis=0),
        loading=np.hstack([process.loading for process in processes]),
    )


def covariance_root(covariance: Array) -> Array:
    """Return the symmetric R with R @ R.T = covariance, so that R @ z has that covariance.

    This root is unique, and exists for singular matrices too. A covariance that was estimated by
    subtraction can have directions of negative variance; they get none.
    """
    variances, directions = np.linalg.eigh(np.atleast_2d(covariance))
    root: Array = (directions * np.sqrt(np.maximum(variances, 0.0))) @ directions.T
    return root


def thin_root(rows: Array) -> Array:
    """Return the lower triangular R with R @ R.T = rows.T @ rows.

    R has no more columns than `rows` has rows. So many series that were observed in few years need
    few shocks.
    """
    upper = np.asarray(np.linalg.qr(rows, mode="r"))
    # A positive diagonal makes the root unique.
    signs = np.where(np.diag(upper) < 0, -1.0, 1.0)
    root: Array = upper.T * signs
    return root
