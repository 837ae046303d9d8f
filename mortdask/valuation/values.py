"""The values of a book on many draws, and the statistics that only a valuation has.

    expected shortfall at level p    the mean of the highest share 1 - p of the values
    capital                          the values' 99.5% quantile / their mean - 1

Where deaths are simulated, a draw's value is its expected value on that draw's rates, plus the luck
of who dies. The two are uncorrelated, so the variance splits into the trend's and the lives'.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.fused import Backend
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality.basis import Basis, drawn_rates
from mortdask.valuation.mortality.cohorts import Rates
from mortdask.valuation.sums.deaths import simulated_payments
from mortdask.valuation.sums.probes import Probes
from mortdask.valuation.sums.valuer import Valuer

# Solvency II asks for the capital that suffices in 199 years of 200.
CAPITAL_LEVEL = 0.995
# This bounds the memory of the curves. Another number would give other simulated deaths.
_DRAWS_AT_ONCE = 250
# A book's cash flows are kept until all draws stay below this share of the largest.
_NOTHING_LEFT = 1e-14
# This keeps a value that is certain from dividing by zero.
_LEAST_VARIANCE = 1e-300


def _with_rows(values: Array, rows: int) -> Array:
    """Return so many rows of cash flows. Nothing is paid in the years that they lack."""
    if len(values) >= rows:
        return values[:rows]
    nothing = np.zeros((rows - len(values), *values.shape[1:]))
    return np.concatenate([values, nothing])


class VarianceSplit(NamedTuple):
    """The standard deviations from the trend and from who dies, and the latter's share."""

    sd_trend: Array
    sd_lives: Array
    lives_share: Array


@dataclass(frozen=True, eq=False)
class Values:
    """The values of one book on one basis. A present value has one row, and cash flows one a year.

    Attributes:
        central: The value on the central path, by row.
        duration: The mean time of the payments on the central path.
        draws: The value by (row, draw).
        expected: The same without the luck of who dies. Unless that is simulated, it is `draws`.
    """

    central: Array
    duration: float
    draws: Array
    expected: Array

    def less(self, reference: "Values") -> "Values":
        """Return the differences in the draws that both have. Rows that one lacks count as 0."""
        rows = max(len(self.central), len(reference.central))
        count = min(self.draws.shape[1], reference.draws.shape[1])

        def difference(ours: Array, theirs: Array) -> Array:
            return np.asarray(_with_rows(ours, rows) - _with_rows(theirs, rows))

        return Values(
            central=difference(self.central, reference.central),
            duration=np.nan,
            draws=difference(self.draws[:, :count], reference.draws[:, :count]),
            expected=difference(self.expected[:, :count], reference.expected[:, :count]),
        )

    def shortfall(self, level: float) -> Array:
        """Return the expected shortfall of each row. The draw at the level counts in part."""
        count = self.draws.shape[-1]
        weights = np.clip(np.arange(1, count + 1) - level * count, 0, 1)
        return np.asarray(np.sort(self.draws) @ weights / weights.sum())

    def variance_split(self) -> VarianceSplit:
        """Return how much of each row's variance comes from the trend, and from who dies."""
        of_trend = self.expected.var(axis=1)
        of_lives = (self.draws - self.expected).var(axis=1)
        share = of_lives / np.maximum(of_lives + of_trend, _LEAST_VARIANCE)
        return VarianceSplit(np.sqrt(of_trend), np.sqrt(of_lives), share)


def joined(batches: Sequence[Sequence[Values]]) -> list[Values]:
    """Return each book's values on all draws, given them by batch of draws and then by book."""
    by_book = []
    for book_batches in zip(*batches, strict=True):
        # The batch in which lives last longest has the most years of cash flows.
        longest = max(book_batches, key=lambda values: len(values.central))
        rows = len(longest.central)
        draws = np.hstack([_with_rows(values.draws, rows) for values in book_batches])
        # Unless deaths are simulated, the two are one array, and a copy would double the memory.
        expected = draws
        if longest.expected is not longest.draws:
            expected = np.hstack([_with_rows(values.expected, rows) for values in book_batches])
        by_book.append(replace(longest, draws=draws, expected=expected))
    return by_book


def batches_of(indices: range, size: int) -> list[range]:
    """Return the indices of draws, cut into batches of at most `size`."""
    return [indices[start : start + size] for start in range(0, len(indices), size)]


@dataclass(frozen=True, eq=False)
class Valuation:
    """Some books that are to be valued on one basis. Without a `discount`, it gives cash flows."""

    basis: Basis
    books: Sequence[Book]
    discount: Discount | None
    simulates_lives: bool = False

    def valuer(self) -> Valuer:
        """Sum the books. This is done once, and serves all draws."""
        first_draws = range(min(self.basis.draw_count, _DRAWS_AT_ONCE))
        # The processor makes the sample, so that the grouping is the same on every back end.
        (sample,) = drawn_rates([self.basis], first_draws, "cpu")
        return Valuer.of(self.books, Probes.around(self.basis.central, sample), self.discount)

    def values_on(self, rates: Rates, indices: range, valuer: Valuer) -> list[Values]:
        """Return each book's values on the rates of the draws with these indices."""
        seed = [*self.basis.seed, indices.start]
        by_book = []
        for place, by_row in enumerate(valuer.on_draws(self.books, rates)):
            central = valuer.central[place]
            largest = np.fmax(_with_rows(central, len(by_row)), by_row.max(axis=1))
            is_paid = largest > _NOTHING_LEFT * central.max()
            rows = int(np.flatnonzero(is_paid).max(initial=0)) + 1
            expected = by_row[:rows]
            draws = expected
            if self.simulates_lives:
                years = max(valuer.years, rows)
                payments = simulated_payments(self.books[place], rates, self.discount, years, seed)
                draws = payments[:rows]
            central = _with_rows(central, rows)
            by_book.append(Values(central, valuer.durations[place], draws, expected))
        return by_book


def values_together(
    valuations: Sequence[Valuation], indices: range, backend: Backend, *valuers: Valuer
) -> list[list[Values]]:
    """Return the values on these draws, by valuation and then by book.

    The valuations are on scenarios of one model, whose rates are made in one pass. `valuers` has
    what `Valuation.valuer` gave for each.
    """
    bases = [valuation.basis for valuation in valuations]
    batches: list[list[list[Values]]] = [[] for _ in valuations]
    for batch in batches_of(indices, _DRAWS_AT_ONCE):
        for place, rates in enumerate(drawn_rates(bases, batch, backend)):
            batches[place].append(valuations[place].values_on(rates, batch, valuers[place]))
    return [joined(of_valuation) for of_valuation in batches]


class Capital(NamedTuple):
    """The `mean` and the 99.5% `quantile` of some values, and the capital as a `share`."""

    mean: float
    quantile: float
    share: float


def capital_of(values: Array) -> Capital:
    """Return the capital that these values of a book call for. A mean of 0 gives NaN."""
    mean = values.mean()
    quantile = np.quantile(values, CAPITAL_LEVEL)
    share = quantile / mean - 1 if mean else np.nan
    return Capital(mean, quantile, share)
