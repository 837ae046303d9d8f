import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import settings

import mortdask
from tests.support import SHARED, job

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data and reference results in ../shared are absent")
    return SHARED


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """One store for the tests that only read."""
    tables = job(
        models={"lc": {"kind": "lee-carter"}, "differences": {}},
        scenarios={"same": {"pace": 1.0}, "solvency": {"stress": -0.2}},
        data={"sexes": ["female", "male"], "years": [1950, 2010]},
        forecast={"until": 2070, "draws": 600, "chunk_size": 250},
        output={"measures": ["ex", "qx"]},
    )
    return mortdask.run(tables, tmp_path_factory.mktemp("read") / "store.zarr", workers=1)
