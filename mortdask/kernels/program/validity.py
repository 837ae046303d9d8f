"""Keep track of whether a draw is valid, in one row of `lowest` for each scenario.

A draw's value there ends negative if it has an impossible rate, and NaN if a result is not finite.
"""

from mortdask.kernels.builder import Builder
from mortdask.kernels.symbols import Symbol, Value


def begin_validity(builder: Builder) -> None:
    """Start each scenario's row at its least factor, since a negative one makes negative rates."""
    with builder.loop(builder.argument("n_scenarios")) as scenario:
        builder.store("lowest", scenario, builder.load("least_factors", scenario))


def note_validity(
    builder: Builder, scenario: Symbol, result: Value, mx: Value = 1.0, px: Value = 1.0
) -> None:
    """Take note of a result, and of the lowest m and p that the law gave on the way to it."""
    # A law's q above 1 is an error only where no factor stands between it and the life table.
    # `unscaled` is 1 there, and 0 elsewhere.
    px_if_unscaled = px * builder.load("unscaled", scenario)
    lowest = builder.load("lowest", scenario)
    lowest = builder.minimum(lowest, mx)
    lowest = builder.minimum(lowest, px_if_unscaled)
    # x - x is 0 for a finite x and NaN for any other, and `minimum` passes a NaN on.
    builder.store("lowest", scenario, lowest + (result - result))
