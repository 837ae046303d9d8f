"""The mean, SD and exact quantiles of draws, by selection and with no full sort."""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.compiler import address_of

_WIDTH = 32
_SINGLE, _DOUBLE = f"<{_WIDTH} x float>", f"<{_WIDTH} x double>"
# Σ(x - centre) and Σ(x - centre)² in float64, as 32 partial sums each. NumPy would need a float64
# copy of the draws, which takes longer than finding their quantiles.
_SUMS = f"""
define void @sums(ptr %values, i64 %blocks, double %centre, ptr %out) nounwind {{
entry:
  %one = insertelement {_DOUBLE} poison, double %centre, i32 0
  %all = shufflevector {_DOUBLE} %one, {_DOUBLE} poison, <{_WIDTH} x i32> zeroinitializer
  br label %block
block:
  %i = phi i64 [0, %entry], [%next, %block]
  %sum = phi {_DOUBLE} [zeroinitializer, %entry], [%new_sum, %block]
  %squares = phi {_DOUBLE} [zeroinitializer, %entry], [%new_squares, %block]
  %address = getelementptr {_SINGLE}, ptr %values, i64 %i
  %narrow = load {_SINGLE}, ptr %address, align 4
  %wide = fpext {_SINGLE} %narrow to {_DOUBLE}
  %offset = fsub {_DOUBLE} %wide, %all
  %square = fmul {_DOUBLE} %offset, %offset
  %new_sum = fadd {_DOUBLE} %sum, %offset
  %new_squares = fadd {_DOUBLE} %squares, %square
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, %blocks
  br i1 %more, label %block, label %done
done:
  %second = getelementptr {_DOUBLE}, ptr %out, i64 1
  store {_DOUBLE} %new_sum, ptr %out, align 8
  store {_DOUBLE} %new_squares, ptr %second, align 8
  ret void
}}
"""


@cache
def _sums() -> Any:
    pointer = ctypes.c_void_p
    signature = ctypes.CFUNCTYPE(None, pointer, ctypes.c_int64, ctypes.c_double, pointer)
    return signature(address_of("sums", _SUMS))


def moments(rows: Array) -> Array:
    """The mean and SD of each row, side by side."""
    count, centres = rows.shape[1], rows[:, 0].astype(float)
    blocks = count // _WIDTH if rows.dtype == np.float32 else 0
    partial = np.zeros((len(rows), 2, _WIDTH))
    source, target, function = rows.ctypes.data, partial.ctypes.data, _sums()
    for row, centre in enumerate(centres.tolist() if blocks else ()):
        function(source + row * rows.strides[0], blocks, centre, target + row * partial.strides[0])
    with np.errstate(all="ignore"):
        rest = rows[:, blocks * _WIDTH :] - centres[:, None]
        mean = (partial[:, 0].sum(axis=1) + rest.sum(axis=1)) / count
        squares = partial[:, 1].sum(axis=1) + (rest**2).sum(axis=1) - count * mean**2
        sd = np.sqrt(np.maximum(squares, 0) / (count - 1))
    return np.column_stack([centres + mean, sd])


def ranks_of(count: int, levels: Sequence[float]) -> tuple[Array, Array]:
    """The two order statistics that each quantile lies between, and its share of the way."""
    position = np.asarray(levels) * (count - 1)
    return np.array([np.floor(position), np.ceil(position)], int), position % 1


def _select(rows: Array, ranks: Sequence[int], start: int, stop: int) -> None:
    """Put each rank in its sorted place. NumPy vectorises only one rank at a time."""
    if ranks:
        middle = len(ranks) // 2
        rows[:, start:stop].partition(ranks[middle] - start)
        _select(rows, ranks[:middle], start, ranks[middle])
        _select(rows, ranks[middle + 1 :], ranks[middle] + 1, stop)


def _order_statistics(rows: Array, ranks: Array) -> Array:
    count, fixed = rows.shape[1], sorted(set(ranks[0].tolist()))
    # A block of rows stays in the cache through all of its selections.
    step, found = max(2**17 // count, 1), np.empty((len(rows), *ranks.shape))
    ends = dict(zip(fixed, [*fixed[1:], count], strict=True))
    for start in range(0, len(rows), step):
        block, target = rows[start : start + step], found[start : start + step]
        _select(block, fixed, 0, count)
        for column, (below, above) in enumerate(ranks.T.tolist()):
            target[:, 0, column] = block[:, below]
            target[:, 1, column] = block[:, above : ends[below] + 1].min(axis=1)
    return found


def assembled(mean_and_sd: Array, neighbours: Array, share: Array) -> Array:
    """Mean, SD and NumPy's default quantiles, by row. Any NaN among the draws makes all NaN."""
    below, above = neighbours[:, 0].astype(float), neighbours[:, 1].astype(float)
    with np.errstate(invalid="ignore"):
        quantiles = below + (above - below) * share
    return np.hstack([mean_and_sd, np.where(np.isnan(mean_and_sd[:, :1]), np.nan, quantiles)])


def reduced(draws: Array, levels: Sequence[float]) -> Array:
    """The mean, SD and quantiles in place of the last axis. It reorders `draws`."""
    rows = np.ascontiguousarray(draws).reshape(-1, draws.shape[-1])
    ranks, share = ranks_of(rows.shape[1], levels)
    table = assembled(moments(rows), _order_statistics(rows, ranks), share)
    return table.reshape(*draws.shape[:-1], -1)
