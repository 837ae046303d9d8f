"""A store to value on, its rates, and a reader of books."""

import pytest

import mortdask
from mortdask.cli.hints import valuation_hints
from mortdask.valuation.book_file.reading import read_book
from mortdask.valuation.file_hints import HintedFile, share_out
from tests.support import counts


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("valued")
    counts(2e7).to_csv(folder / "counts.csv", index=False)
    tables = {
        "data": {"source": str(folder / "counts.csv"), "years": [1985, 2010]},
        "models": {"ensemble": {}, "poisson-lee-carter": {"ages": [40, 100]}},
        "scenarios": {"lighter": {"stress": -0.2}},
        "forecast": {"until": 2085, "draws": 300, "seed": 3},
    }
    return mortdask.run(tables, folder / "store.zarr", workers=1)


@pytest.fixture(scope="session")
def rates(store):
    """The ensemble's mx by sex, from 2015."""
    drawn = store.draws("mx", model="ensemble", scenario="baseline", age="all", year="2015:")
    return {sex: drawn.sel(sex=sex).values for sex in ("female", "male")}


@pytest.fixture
def early_sharing(monkeypatch):
    """Lets lives share their curves in books that are small enough to value by hand."""
    monkeypatch.setattr("mortdask.valuation.sums.grouping._MOST_ROWS_NEVER_SHARED", 300)


@pytest.fixture
def read(tmp_path):
    """A function that reads a book from its text or bytes, with hints as `--set` takes them."""

    def read(content, *pairs, by=()):
        path = tmp_path / "book"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        book = HintedFile("book", path)
        share_out(valuation_hints(list(pairs)), [book])
        return read_book(path, 2025, ["X"], by, book.hints)

    return read
