"""A book of many groups is valued in parts, one after another."""

import weakref

import numpy as np
import pandas as pd
import pytest

from mortdask.valuation.values import Valuation
from tests.valuation.by_hand import random_book

# With parts of 10 rows, these groups make four: (a, b), (c), (d, e) and (f).
SIZES = {"a": 4, "b": 6, "c": 14, "d": 1, "e": 5, "f": 5}
BOOK = random_book(sum(SIZES.values())).assign(section=np.repeat(list(SIZES), list(SIZES.values())))
ASKED = {"year": 2015, "interest": 0.03, "model": "ensemble", "by": "section"}


@pytest.mark.parametrize(
    "options",
    [{"show": "draws"}, {"show": "cash-flows"}, {"versus": "baseline"}, {"lives": True}],
    ids=["draws", "cash flows", "versus", "lives"],
)
def test_parts_give_the_table_that_the_groups_give_together(store, monkeypatch, options):
    together = store.value(BOOK, **ASKED, **options)
    monkeypatch.setattr("mortdask.results.book.tasks._ROWS_PER_PART", 10)
    in_parts = store.value(BOOK, **ASKED, **options)
    pd.testing.assert_frame_equal(in_parts, together, rtol=1e-5, atol=1e-4)


def test_the_weights_of_one_part_are_gone_before_those_of_the_next_are_made(store, monkeypatch):
    in_memory = weakref.WeakSet()
    counts_in_memory = []
    make_valuer = Valuation.valuer

    def counting(valuation):
        valuer = make_valuer(valuation)
        in_memory.add(valuer)
        counts_in_memory.append(len(in_memory))
        return valuer

    monkeypatch.setattr(Valuation, "valuer", counting)
    monkeypatch.setattr("mortdask.results.book.tasks._ROWS_PER_PART", 10)
    store.value(BOOK, scenario="baseline", workers=2, **ASKED)
    assert counts_in_memory == [1, 1, 1, 1]
