import pytest

import mortdask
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
