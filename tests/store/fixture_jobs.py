"""The jobs of the stores in `tests/fixtures`.

`python -m tests.store.fixture_jobs` adds the stores of the present format, once it is final.
"""

import mortdask
from mortdask.store.manifest import FORMAT_VERSION
from tests.support import ROOT

FIXTURES = ROOT / "tests/fixtures"
KEEPS = ("draws", "summary")
_DATA = {"source": "sample", "populations": ["USA"], "sexes": ["female"], "years": [2000, 2010]}
FORMAT_1_JOB = {
    "data": _DATA,
    "models": {"lee-carter": {"ages": [60, 90]}, "jam-jar": {}},
    "scenarios": {"lower": {"stress": -0.2}},
    "forecast": {"until": 2013, "draws": 12, "seed": 1},
    "output": {"ages": [65]},
    "backtest": {"origins": [2008], "horizon": 2},
}


def fixture_job(version, keep):
    """Return the job of the store `format-{version}-{keep}.zarr`, from format 2 on."""
    scenarios = {"wider": {"stress": -0.2, "volatility": 2.0, "start": 2013}}
    if version >= 3:
        # Its change is kept as it is, and that of `wider` is deflated.
        scenarios["slower"] = {"pace": 0.5}
    return {
        "data": _DATA,
        "models": {"ensemble": {}, "lee-carter": {"ages": [60, 90]}},
        "scenarios": scenarios,
        "forecast": {"until": 2015, "draws": 12, "seed": 1},
        "output": {"ages": [65], "keep": keep},
    }


def add_fixtures():
    for keep in KEEPS:
        store = FIXTURES / f"format-{FORMAT_VERSION}-{keep}.zarr"
        if store.exists():
            raise SystemExit(f"{store} exists, and a released store is never made again")
        mortdask.run(fixture_job(FORMAT_VERSION, keep), store, workers=1)


if __name__ == "__main__":
    add_fixtures()
