"""Every model with its defaults on every population and sex, from 1960 to 2070."""

import re
import warnings
from collections import Counter

import mortdask
from benchmarks.common import HMD, report, scratch

_KINDS = {
    "not converge": "did not converge",
    "jumps off": "jump off",
    "moves by": "race",
    "interval": "too wide",
}


def run() -> None:
    job = {
        "data": {"source": str(HMD), "years": [1960, 2030]},
        "models": {name: {} for name in mortdask.model_names()},
        "forecast": {"until": 2070, "draws": 2000},
    }
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        results = mortdask.run(job, folder / "all.zarr")
        status, stored = results.status(), results.warnings()
    report(
        f"share of {len(status)} forecasts with valid life tables in every draw",
        (status["state"] == "done").mean(),
        0.98,
    )
    for row in status[status["state"] != "done"].itertuples():
        print(f"    {row.population}/{row.sex}/{row.model}: {row.reason}")
    for model, texts in stored.groupby("model", sort=False)["warning"]:
        counts = Counter(
            kind for text in texts for word, kind in _KINDS.items() if re.search(word, text)
        )
        listed = ", ".join(f"{count} {kind}" for kind, count in sorted(counts.items()))
        print(f"    {model}: {listed or 'no doubts'}")
