"""A book that is summed once, and can then be valued on any draws. The package's text says how."""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality.cohorts import Rates, draw_count
from mortdask.valuation.sums.matrices import Matrices
from mortdask.valuation.sums.weights import weights_of

# In a book up to this size each life has its own curve. A larger book is grouped by age.
_MOST_EXACT_ROWS = 256
# Joint weights grow with the square of the curves, so such a book is summed in pieces.
EXACT_ROWS_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Valuer:
    """A book's value on the central path, and the means to find it on draws.

    Attributes:
        central: The present value, as an array of one; or if `by_year`, each year's cash flow.
        duration: The mean time of the payments, weighted by their present values.
        by_year: Whether it gives cash flows.
        years: The number of years in which something may be paid.
        pieces: The weights of each piece of the book.
    """

    central: Array
    duration: float
    by_year: bool
    years: int
    pieces: list[Matrices]

    @classmethod
    def of(cls, book: Book, central: Rates, discount: Discount | None) -> "Valuer":
        """Sum a book, given the central path's rates. Without a `discount`, it gives cash flows."""
        exact = len(book) <= _MOST_EXACT_ROWS
        books = book.pieces(EXACT_ROWS_AT_ONCE) if exact else [book]
        pieces = [weights_of(piece, central, discount, exact=exact) for piece in books]

        years = max(len(piece.central) for piece in pieces)
        padded = [np.pad(piece.central, (0, years - len(piece.central))) for piece in pieces]
        yearly = np.sum(padded, axis=0)
        duration = np.nan
        if yearly.any():
            duration = sum(piece.timed for piece in pieces) / yearly.sum()

        by_year = discount is None
        return cls(
            central=yearly if by_year else yearly.sum(keepdims=True),
            duration=duration,
            by_year=by_year,
            years=years,
            pieces=[Matrices.of(piece, by_year=by_year) for piece in pieces],
        )

    def on_draws(self, rates: Rates) -> Array:
        """Return the cash flows by (year, draw), or the present values by (1, draw)."""
        totals = np.zeros((self.years, draw_count(rates)))
        for piece in self.pieces:
            piece.add_to(totals, rates)
        if self.by_year:
            return totals
        return np.asarray(totals.sum(axis=0, keepdims=True))
