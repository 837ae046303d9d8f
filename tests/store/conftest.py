from tests.store.reading_once import read_each_source_once  # noqa: F401
