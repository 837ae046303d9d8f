"""Turn random numbers into life-table measures, for very many draws at a time.

NumPy would hold every draw's rates, by year and age, in memory. This package instead writes a
small program for each law, called a *kernel*, that takes one draw all the way from random numbers
to life tables and keeps only what was asked for. Since it does all steps in one go, it is *fused*.

How a law becomes numbers:

1. **It is recorded.** The law's NumPy formula is called with *symbols* in place of arrays
   (`symbols`). They compute nothing and note each operation, which gives a graph (`law`). With its
   dynamics and its tables by age, a law is a *projection* (`projection`, checked by `validation`).
2. **A recipe is made.** `recipe` decides which parts of the graph are tabulated beforehand, which
   are computed once a year, and which at every age. `tables` makes those tables.
3. **The program is printed.** `program` describes one draw in Python, again on symbols. Running it
   computes nothing: a *builder* (`builder`) prints a line of source for each operation. For a
   processor that source is LLVM IR, a portable assembly language (`llvm`). For a GPU it is CUDA C,
   the C of NVIDIA's devices (`cuda`).
4. **It is compiled.** `compiler` makes machine code of LLVM IR and keeps it on disk. CuPy does the
   same for CUDA C. Sizes and fitted values are arguments, so many forecasts share one kernel.
5. **It is launched.** `fused` is where callers begin. It makes a *launch*, a request for some
   draws of some cells (`launch`). Those of one fit's scenarios form a `family`, which shares its
   work, and goes to a *back end*: `cpu` or `gpu`.
6. **The draws are summarised,** if only their mean, SD and quantiles are wanted (`reduction`).
   On a processor, very many draws are summarised as they come (`streaming`).

Kernels compute in float32. `reference` does the same steps with plain NumPy in float64: it gives
the central path, and the kernels are tested against it. It is the place to start reading. The
steps that both share are in `formulas` and in `mortdask.lifetable.intervals`.

`float64` compiles formulas that some fits use, and is no part of the simulation.
"""
