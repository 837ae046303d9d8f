"""Compile what a curve fit repeats, in float64, for this machine's processor.

A fit evaluates one formula thousands of times, at about a hundred ages. With arrays so short, NumPy
spends its time on starting each operation and not on the arithmetic.

`printer` prints LLVM IR from Python that reads like NumPy, `functions` builds exp and log from
simple instructions, and `formula` makes machine code of a recorded formula. The search that calls
that code is in `mortdask.fitting.compiled_marquardt`.

Vectors have the same length on every processor, and no multiplication is fused with an addition. So
the same inputs give the same bits everywhere.
"""
