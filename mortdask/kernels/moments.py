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
#     out[0] = offset.sum(axis=0)
#     out[1] = (offset * offset).sum(axis=0)
_SUMS_SOURCE = f"""
define void @sums(ptr %values, i64 %blocks, double %centre, ptr %out) nounwind {{
entry:
  %one = insertelement {_DOUBLE} poison, double %centre, i32 0
  %all = shufflevector {_DOUBLE} %one, {_DOUBLE} poison, <{_LANES} x i32> zeroinitializer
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


def moments(rows: Array) -> Array:
    """Return the mean and the SD, side by side, of each row of a contiguous array of draws."""
    count = rows.shape[1]
    centres = rows[:, 0].astype(float)
    n_blocks = count // _LANES if rows.dtype == np.float32 else 0
    by_lane = _sums_by_lane(rows, centres, n_blocks)
    # A single draw, or an infinite one, rightly gives NaN.
    with np.errstate(all="ignore"):
        left_over = rows[:, n_blocks * _LANES :] - centres[:, None]
        sum_of_offsets = by_lane[:, 0].sum(axis=1) + left_over.sum(axis=1)
        sum_of_squares = by_lane[:, 1].sum(axis=1) + (left_over**2).sum(axis=1)
        mean_offset = sum_of_offsets / count
        squares_about_mean = sum_of_squares - count * mean_offset**2
        sd = np.sqrt(np.maximum(squares_about_mean, 0) / (count - 1))
    return np.column_stack([centres + mean_offset, sd])


def _sums_by_lane(rows: Array, centres: Array, n_blocks: int) -> Array:
    """Return Σd and Σd² over the first blocks of each row, by (row, which sum, lane)."""
    sums = np.zeros((len(rows), 2, _LANES))
    if n_blocks == 0:
        return sums
    add_up = _compiled_sums()
    row_address = rows.ctypes.data
    sums_address = sums.ctypes.data
    for centre in centres.tolist():
        add_up(row_address, n_blocks, centre, sums_address)
        row_address += rows.strides[0]
        sums_address += sums.strides[0]
    return sums


@cache
def _compiled_sums() -> Callable[[int, int, float, int], None]:
    pointer = ctypes.c_void_p
    function_type = ctypes.CFUNCTYPE(None, pointer, ctypes.c_int64, ctypes.c_double, pointer)
    return function_type(address_of("sums", _SUMS_SOURCE))
