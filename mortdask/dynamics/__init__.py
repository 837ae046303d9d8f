"""Time-series models that carry a mortality model's yearly parameters into the future.

Each of them gives a `Process`, which is the one form that the kernels simulate.
"""
