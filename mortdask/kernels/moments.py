"""The mean and SD of float32 draws, summed in float64.

With d = x - centre for each of n draws x,

    mean = centre + Σd / n        SD² = (Σd² - n (Σd / n)²) / (n - 1)

The centre is the first draw. It is near the mean, so the subtraction in the SD loses few digits.

NumPy would need a float64 copy of the draws for these sums, which takes longer than finding their
quantiles. So a few lines of LLVM IR do them, which `mortdask.kernels.llvm` introduces.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.compiler import address_of

# The same on every processor, so that the sums are added up in the same order.
_LANES = 32
_SINGLE = f"<{_LANES} x float>"
_DOUBLE = f"<{_LANES} x double>"

# In NumPy, with `values` by (block, lane), this function would read:
#     offset = values.astype(float) - centre
#     out[0] += offset.sum(axis=0)
#     out[1] += (offset * offset).sum(axis=0)
_SUMS_SOURCE = f"""
define void @sums(ptr %values, i64 %blocks, double %centre, ptr %out) nounwind {{
entry:
  %one = insertelement {_DOUBLE} poison, double %centre, i32 0
  %all = shufflevector {_DOUBLE} %one, {_DOUBLE} poison, <{_LANES} x i32> zeroinitializer
  %second = getelementptr {_DOUBLE}, ptr %out, i64 1
  %old_sum = load {_DOUBLE}, ptr %out, align 8
  %old_squares = load {_DOUBLE}, ptr %second, align 8
  br label %block
block:
  %i = phi i64 [0, %entry], [%next, %block]
  %sum = phi {_DOUBLE} [%old_sum, %entry], [%new_sum, %block]
  %squares = phi {_DOUBLE} [%old_squares, %entry], [%new_squares, %block]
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
  store {_DOUBLE} %new_sum, ptr %out, align 8
  store {_DOUBLE} %new_squares, ptr %second, align 8
  ret void
}}
"""


class Moments:
    """Adds up the draws of `n_rows` cells, which may come in several blocks.

    The result has the same bits however they are cut, if that is at multiples of 32 draws.
    """

    def __init__(self, n_rows: int) -> None:
        self.count = 0
        self._centres = np.zeros(n_rows)
        # Σd and Σd²: by (row, which sum, lane), and by (row, which sum) for draws left over.
        self._by_lane = np.zeros((n_rows, 2, _LANES))
        self._left_over = np.zeros((n_rows, 2))

    def add(self, rows: Array) -> None:
        """Take the next draws, as a contiguous array by (row, draw)."""
        if self.count == 0:
            self._centres = rows[:, 0].astype(float)
        self.count += rows.shape[1]
        n_blocks = rows.shape[1] // _LANES if rows.dtype == np.float32 else 0
        if n_blocks:
            self._add_by_lane(rows, n_blocks)
        with np.errstate(all="ignore"):
            offsets = rows[:, n_blocks * _LANES :] - self._centres[:, None]
            self._left_over[:, 0] += offsets.sum(axis=1)
            self._left_over[:, 1] += (offsets**2).sum(axis=1)

    def _add_by_lane(self, rows: Array, n_blocks: int) -> None:
        add_up = _compiled_sums()
        row_address = rows.ctypes.data
        sums_address = self._by_lane.ctypes.data
        for centre in self._centres.tolist():
            add_up(row_address, n_blocks, centre, sums_address)
            row_address += rows.strides[0]
            sums_address += self._by_lane.strides[0]

    def mean_and_sd(self) -> Array:
        """Return the mean and the SD of each row, side by side."""
        # A single draw, or an infinite one, rightly gives NaN.
        with np.errstate(all="ignore"):
            sum_of_offsets, sum_of_squares = (self._by_lane.sum(axis=2) + self._left_over).T
            mean_offset = sum_of_offsets / self.count
            squares_about_mean = sum_of_squares - self.count * mean_offset**2
            sd = np.sqrt(np.maximum(squares_about_mean, 0) / (self.count - 1))
        return np.column_stack([self._centres + mean_offset, sd])


def moments(rows: Array) -> Array:
    """Return the mean and the SD, side by side, of each row of a contiguous array of draws."""
    sums = Moments(len(rows))
    sums.add(rows)
    return sums.mean_and_sd()


@cache
def _compiled_sums() -> Callable[[int, int, float, int], None]:
    pointer = ctypes.c_void_p
    function_type = ctypes.CFUNCTYPE(None, pointer, ctypes.c_int64, ctypes.c_double, pointer)
    return function_type(address_of("sums", _SUMS_SOURCE))
