"""Books that are summed once, and can then be valued on any draws. The package's text says how."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality.cohorts import Rates, draw_count
from mortdask.valuation.sums.bound import Bound
from mortdask.valuation.sums.grouping import Grouper
from mortdask.valuation.sums.kernel import in_blocks
from mortdask.valuation.sums.pieces import Piece
from mortdask.valuation.sums.probes import Probes
from mortdask.valuation.sums.weights import weights_of

# A stray draw may use up some of the room that the tolerance leaves below the promised 0.01%.
_TOLERANCE_OF_A_STRAY = 8.5e-5


@dataclass(frozen=True, eq=False)
class Valuer:
    """Some books' values on the central path, and the means to find them on draws.

    Attributes:
        central: By (book, row): one row with the present value, or each year's cash flow.
        durations: The mean time of each book's payments, weighted by their present values.
        years: The number of years in which something may be paid.
        discount: Without one, the values are cash flows.
        pieces: The weights.
        probes: The rates for which the weights were made.
        bound: The bound on their error, if they make one.
    """

    central: Array
    durations: Array
    years: int
    discount: Discount | None
    pieces: list[Piece]
    probes: Probes
    bound: Bound | None

    @classmethod
    def of(cls, books: Sequence[Book], probes: Probes, discount: Discount | None) -> "Valuer":
        """Sum the books, for draws like the probes. Without a `discount`, it gives cash flows."""
        sizes = [len(book) for book in books]
        group_of_row = np.arange(len(books)).repeat(sizes)
        grouper = Grouper(Book.joined(books), group_of_row, probes, discount)
        grouping = grouper.grouping()
        weights = weights_of(grouper, grouping)

        values = weights.central.sum(axis=1)
        durations = np.full(len(books), np.nan)
        np.divide(weights.timed, values, out=durations, where=values != 0)
        return cls(
            central=weights.central if discount is None else values[:, None],
            durations=durations,
            years=grouper.years,
            discount=discount,
            pieces=weights.pieces,
            probes=probes,
            bound=grouping.bound,
        )

    def on_draws(self, books: Sequence[Book], rates: Rates) -> Array:
        """Return the values by (book, row, draw), of the books that this was made of.

        If the weights do not serve for some of these draws, the books are summed again for them.
        Their cash flows may then go on for more years than `central` has.
        """
        strays = self.probes.strays_among(rates)
        if not draw_count(strays) or self._serves_for(strays):
            return self._weighed(rates)
        finer = Valuer.of(books, self.probes.with_strays(strays), self.discount)
        return finer._weighed(rates)

    def _serves_for(self, strays: Rates) -> bool:
        """Return whether the error stays within its bound on these draws, which pass the probes."""
        if self.probes.are_outlived_on(strays):
            return False
        if self.bound is None:
            return True
        return bool(self.bound.verdict(strays).by_group.max() <= _TOLERANCE_OF_A_STRAY)

    def _weighed(self, rates: Rates) -> Array:
        """Return the sum of all pieces on these draws."""
        totals = np.zeros((*self.central.shape, draw_count(rates)))
        mx = {owner: in_blocks(cells.mx) for owner, cells in rates.items()}
        for piece in self.pieces:
            piece.add_to(totals, mx)
        return totals
